"""The least that a model does: give periods their predictive laws, a piece at a time."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from tsbhb_pymc.laws.predictive import Predictive
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, chunks
from tsbhb_pymc.posterior.targets import Targets


class Forecaster(Protocol):
    """Gives periods their predictive laws."""

    @property
    def n_draws(self) -> int:
        """The number of draws. Empirical Bayes is the case of one."""

    @property
    def varies_in_time(self) -> bool:
        """Whether an item's law differs between periods."""

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""


def laws(posterior: Forecaster, targets: Targets) -> Iterator[tuple[slice, Predictive]]:
    """Give the targets' laws a chunk at a time."""
    n_draws = min(posterior.n_draws, FORECAST_DRAWS)
    for rows in chunks(len(targets), n_draws):
        yield rows, posterior.law(targets[rows])


def summarise(posterior: Forecaster, targets: Targets, quantiles: list[float]) -> np.ndarray:
    """Give rows of means, chances of a sale and each quantile, with a column for each target."""
    if not posterior.varies_in_time:
        asked = np.bincount(targets.item) > 0
        items, place = np.flatnonzero(asked), (np.cumsum(asked) - 1)[targets.item]
        targets = Targets(items, np.zeros_like(items))
    summary = np.empty((2 + len(quantiles), len(targets)))
    for rows, law in laws(posterior, targets):
        summary[:, rows] = [law.mean(), law.probability(), *map(law.quantile, quantiles)]
        # Root finding must not let near-equal levels cross.
        summary[2:, rows] = np.maximum.accumulate(summary[2:, rows], axis=0)
    return summary if posterior.varies_in_time else summary.take(place, axis=1)
