"""`DynamicTSBHB`: TSB-HB with fading memory, a season and covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from tsbhb_pymc import arguments
from tsbhb_pymc.core import dynamics
from tsbhb_pymc.core.effects import Effects
from tsbhb_pymc.core.hierarchy import Hierarchy
from tsbhb_pymc.core.memory import Counts
from tsbhb_pymc.core.posterior import Posterior, Stored
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.inference import dynamic_fit
from tsbhb_pymc.inference.dynamic_fit import DynamicEstimate
from tsbhb_pymc.inference.effects import estimate_effects
from tsbhb_pymc.inference.methods import Method
from tsbhb_pymc.inference.pooling import Pooling
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.messages import InputError, listed, warn
from tsbhb_pymc.models.base import Model, settle_options
from tsbhb_pymc.models.training import Training, begin, conclude
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import SparsePanel, sample_of_items

if TYPE_CHECKING:
    import pymc as pm

    from tsbhb_pymc.inference.by_group import GroupModel

# The shared parameters are few, so a sample of items with this many periods settles them.
_MOST_CELLS = 1_000_000
_SAMPLED = ("p_mean", "concentration", "mu0", "tau", "sigma")
_MEMORY_IN_DOUBT = (
    "The optimiser did not converge, so the memory that the sampler holds may be off."
)


@dataclass(frozen=True)
class DynamicTSBHB(Model):
    """TSB-HB for demand that changes: it forgets, knows the season, and can use covariates.

    How fast it forgets, how strong the season is and how size is tied to occurrence are all
    learned from the training window. Whole-number data get whole-number quantiles.

    Parameters
    ----------
    pooling : str or mapping
        As for `TSBHB`, but one pool by default.
    season_length : int, optional
        By default 7 days, 5 business days, 52 weeks, 12 months or 4 quarters. 1 means no season.
    covariates : list of str
        Numeric columns that are known in advance, such as price or promotion. Forecasts then
        need their future values in ``X_df``.
    priors : mapping of str to Prior, optional
        As for `TSBHB`.
    alias : str
        The name of the forecast columns.
    """

    pooling: Pooling = "global"
    _: KW_ONLY
    season_length: int | None = None
    covariates: Sequence[str] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    alias: str = "DynamicTSBHB"

    def __post_init__(self) -> None:
        settle_options(self, _SAMPLED)
        if isinstance(self.pooling, Hierarchy):
            raise InputError("DynamicTSBHB takes no Hierarchy. Use TSBHB, or pool by a column.")
        if self.season_length is not None:
            arguments.whole_number("season_length", self.season_length, most=limits.MAX_PERIODS)
        names = [self.covariates] if isinstance(self.covariates, str) else self.covariates or ()
        object.__setattr__(self, "covariates", tuple(dict.fromkeys(map(str, names))))

    def build(self, data: Any) -> "pm.Model":
        """Write the groups' priors as a PyMC model, with what items share held at its estimate.

        Parameters
        ----------
        data : Panel or DataFrame

        Returns
        -------
        pymc.Model
        """
        training = Training.of(data, self.pooling, needs_history=True)
        found, _ = estimate(self, training)
        names = training.groups.in_use
        return _program(self, training, found, len(names)).model(names)

    def infer(self, data: Any, method: Method) -> FitRecord:
        """Do the work of `fit`."""
        training = Training.of(data, self.pooling, needs_history=True)
        begin(self, training, method)
        panel, groups = training.panel, training.groups
        found, effects = estimate(self, training)
        inference = found.inference
        if method.name != "eb":
            if not inference.trace["converged"].all():
                warn([_MEMORY_IN_DOUBT])
            inference = _program(self, training, found, len(groups.names)).sample(method)
        posterior = dynamics.DynamicPosterior(
            stats=training.stats,
            group=groups.code,
            draws=inference.draws,
            whole=training.whole,
            plug_in=method.name != "eb",
            shared=found.shared,
            effects=effects,
            counts=Counts.at_end(panel, np.arange(panel.n_items), effects, found.shared.half_life),
            stop=panel.stop,
        )
        return conclude(self, training, method, inference.trace, posterior)


def estimate(model: DynamicTSBHB, training: Training) -> tuple[DynamicEstimate, Effects]:
    """Estimate the effects, the memory and the groups' priors."""
    panel, groups = training.panel, training.groups
    effects = _no_effects(model, panel).centred_on(panel)
    keep = sample_of_items(panel.length, _MOST_CELLS, np.random.default_rng(0))
    sample = panel.take(keep)
    # The products are thin, and idle BLAS threads spin, which makes the fit twice as slow.
    with threadpool_limits(1, "blas"):
        effects = estimate_effects(sample, effects)
        found = dynamic_fit.estimate(
            sample,
            np.flatnonzero(keep),
            effects,
            training.stats,
            groups.code,
            len(groups.names),
            training.whole,
        )
    return found, effects


def _no_effects(model: DynamicTSBHB, panel: SparsePanel) -> Effects:
    if unknown := [name for name in model.covariates if name not in panel.covariates]:
        known = (
            f"Such columns are {listed(panel.covariates)}."
            if panel.covariates
            else (
                "Covariates need a long table with a row for every period; a sales log has no "
                "values for the periods without a sale."
            )
        )
        raise InputError(
            f"covariates= has {listed(unknown)}, which is not a numeric column that "
            f"varies within items. {known}"
        )
    names, length = tuple(model.covariates), model.season_length or panel.calendar.season_length
    logged = np.array([not (panel.covariates[name] <= 0).any() for name in names], bool)
    centre = np.full((panel.n_items, len(names)), np.nan)
    return Effects(
        panel.calendar,
        names,
        np.zeros((2, length)),
        np.zeros((2, len(names))),
        logged,
        centre,
        centre[0],
    )


def _program(
    model: DynamicTSBHB, training: Training, found: DynamicEstimate, n_rows: int
) -> "GroupModel":
    from tsbhb_pymc.inference.dynamic_hierarchy import program

    return program(
        found,
        training.groups.code,
        n_rows,
        _SAMPLED,
        model.priors,
        training.stats.typical_log_size(),
    )


def restore(model: DynamicTSBHB, stored: Stored) -> Posterior:
    """Put a saved posterior together again."""
    return dynamics.restored(stored, tuple(model.covariates))
