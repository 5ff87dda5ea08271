"""The laws of many targets, and their means and quantiles, within a bounded memory."""

from collections.abc import Iterator

import numpy as np

from tsbhb_pymc.laws.predictive import Predictive
from tsbhb_pymc.posterior.abilities import Forecaster
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, chunks
from tsbhb_pymc.posterior.targets import Targets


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
    summary[2:] = np.maximum.accumulate(summary[2:], axis=0)
    return summary if posterior.varies_in_time else summary.take(place, axis=1)
