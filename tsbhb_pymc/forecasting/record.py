"""`FitRecord`: what a fit knows, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.labels import ids_like, listed_ids
from tsbhb_pymc.panel.sparse import SparsePanel, concatenate
from tsbhb_pymc.posterior.abilities import LooksBack, Posterior, Replicator, offers
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.calibration import Calibration
from tsbhb_pymc.static.hierarchy.design import Design
from tsbhb_pymc.static.pooling import Pooling

# By method, why a user's own model lacks an ability.
_ONLY_DRAWS = {
    "external": "A fit from from_posterior has each item's draws, but not the prior behind them, "
    "so it cannot take in new periods or items, or show a prior. Sample your model on the new "
    "data, and call from_posterior again.",
    "predictive": "A fit from from_predictive has only draws of future demand. It has no "
    "parameters or fitted values, and cannot take in new periods or items. Do that in your own "
    "model, and call from_predictive again.",
}


class Specification(Protocol):
    """The options that every model has."""

    @property
    def pooling(self) -> Pooling:
        """Which items share hyperparameters."""

    @property
    def priors(self) -> Mapping[str, Prior]:
        """Replacements for the default priors."""

    @property
    def covariates(self) -> Sequence[str]:
        """The columns whose future values a forecast needs."""

    @property
    def alias(self) -> str:
        """The name of the forecast columns."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitRecord:
    """Everything that forecasts, updates, stock levels, export, plots and checks work from.

    Attributes
    ----------
    model, method, notices, seconds, calibration
        As in `Fit`.
    parts : tuple of SparsePanel
        The fitted panel and each update's continuation, joined only if the history is asked for.
    groups : tuple of str
        The groups' names. The last is the pool of all items.
    design : Design or None
        The levels and scalings of a `Hierarchy`.
    trace : mapping
        As in `Inference`.
    priors : mapping
        Every prior that NUTS or ADVI used, since a later release's defaults may differ.
    updated : bool
        Whether the items have seen data that the hyperparameters have not.
    """

    model: Specification
    method: str
    parts: tuple[SparsePanel, ...]
    groups: tuple[str, ...]
    posterior: Posterior
    trace: Mapping[str, np.ndarray]
    priors: Mapping[str, Prior]
    design: Design | None = None
    notices: tuple[str, ...] = ()
    seconds: float = 0.0
    updated: bool = False
    calibration: Calibration | None = None

    @property
    def latest(self) -> SparsePanel:
        """The last part, which has every item and where it stops."""
        return self.parts[-1]

    @cached_property
    def joined(self) -> SparsePanel:
        """All parts as one panel. After a fit from Dask it has spans but no sales."""
        return concatenate(self.parts)

    @property
    def history(self) -> SparsePanel:
        """All parts as one panel, for work that needs the sales."""
        if not self.joined.has_history:
            raise InputError(
                "This needs the history, which a fit from Dask does not hold. Fit a sample of "
                "the items in memory for it."
            )
        return self.joined

    def requiring[Ability](self, ability: type[Ability]) -> Ability:
        """Give the posterior as one that has this ability, or say why it does not."""
        if (able := offers(self.posterior, ability)) is None:
            raise InputError(_ONLY_DRAWS.get(self.method, f"{self.model.alias} cannot do that."))
        return able

    @property
    def replicator(self) -> Replicator:
        """The whole posterior, for work that also needs it to look back."""
        return cast(Replicator, self.requiring(LooksBack))


def find_items(record: FitRecord, items: Any) -> np.ndarray:
    """Give the places of items, from their ids or from "all"."""
    known = record.latest.ids
    if isinstance(items, str) and items == "all" and items not in known:
        return np.arange(len(known))
    ids = ids_like(known, listed_ids(record.latest, items).unique())
    places = known.get_indexer(ids)
    if (places < 0).any() or not len(places):
        raise InputError(
            f"The fit has no item {listed(ids[places < 0], 3) or 'in an empty list'}. "
            f"Its items are {listed(known, 3)}."
        )
    return places
