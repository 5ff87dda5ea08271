"""What all models have: the common options, and `fit`."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.models.fit import Fit
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.pooling import Pooling, normalised, with_spreads
from tsbhb_pymc.static.priors import checked


class Model(ABC):
    """An immutable specification."""

    pooling: Pooling
    priors: Mapping[str, Prior]
    alias: str
    covariates: Sequence[str] = ()

    def fit(
        self,
        data: Any,
        method: str = "eb",
        *,
        random_seed: int | None = None,
        progressbar: bool = True,
        **options: Any,
    ) -> Fit:
        """Fit the model.

        Parameters
        ----------
        data : Panel or DataFrame
        method : {"eb", "nuts", "advi"}
            Empirical Bayes, or full Bayes by sampling or by a variational approximation.
        random_seed : int, optional
            The same seed gives the same draws.
        progressbar : bool
            Show the progress of NUTS and ADVI.
        **options
            For NUTS: `draws`, `tune`, `chains`, `target_accept`, `nuts_sampler`, and any other
            option of that sampler. For ADVI: `full_rank`, `n`, `draws` and `learning_rate`.

        Returns
        -------
        Fit

        Warns
        -----
        FitWarning
            If a diagnostic fails, or the panel gives pooling nothing to learn from.
        """
        began = time.perf_counter()
        chosen = Method(name=method, seed=random_seed, progressbar=progressbar, options=options)
        record = self.infer(data, chosen)
        return Fit(replace(record, seconds=time.perf_counter() - began))

    @abstractmethod
    def infer(self, data: Any, method: Method) -> FitRecord:
        """Do the work of `fit`. This is what a model implements, and is not for users to call."""


def settle_options(model: Model, sampled: tuple[str, ...]) -> None:
    """Check and freeze the options that every model has. `sampled` may be given priors."""
    object.__setattr__(model, "pooling", normalised(model.pooling))
    object.__setattr__(
        model, "priors", checked(model.priors or {}, with_spreads(sampled, model.pooling))
    )
    check_alias(model.alias)


def check_alias(alias: Any) -> None:
    """Refuse what cannot name a column."""
    if not isinstance(alias, str) or not alias:
        raise InputError(f"alias must be a name, not {alias!r}.")
