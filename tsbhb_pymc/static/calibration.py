"""The paper's location-scale calibration of quantiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.laws.predictive import pinball

FITTED_SHARE = 0.8
LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
_SCALES = np.linspace(0.6, 1.2, 13)
_COVERAGE_WEIGHT = 0.5


class Calibration(NamedTuple):
    """A shift of the median, and a scaling of each quantile's distance from it."""

    shift: float
    scale: float

    def apply(self, quantiles: np.ndarray, median: np.ndarray) -> np.ndarray:
        """Calibrate quantiles, keeping them at or above zero."""
        return np.maximum(median + self.shift + self.scale * (quantiles - median), 0)

    def around(
        self, summarise: Callable[[list[float]], np.ndarray], levels: list[float]
    ) -> np.ndarray:
        """Calibrate the quantile rows of a summary, which needs the median as well."""
        if not levels:
            return summarise(levels)
        needed = sorted({*levels, 0.5})
        summary = summarise(needed)
        wanted = summary[[2 + needed.index(level) for level in levels]]
        return np.vstack([summary[:2], self.apply(wanted, summary[2 + needed.index(0.5)])])


def calibrate(y: np.ndarray, quantiles: np.ndarray) -> Calibration:
    """Choose the calibration from held-out demand and its forecast quantiles at `LEVELS`."""
    median = quantiles[2]
    shift = float(np.median(y - median))

    def loss(calibration: Calibration) -> float:
        q = calibration.apply(quantiles, median)
        gaps = (abs(((q[i] <= y) & (y <= q[-1 - i])).mean() - (1 - 2 * LEVELS[i])) for i in (0, 1))
        return pinball(y, q, np.array(LEVELS)[:, None]).mean() + _COVERAGE_WEIGHT * sum(gaps)

    # Of equally good scales, the one nearest to 1 changes least.
    scales = sorted(_SCALES.round(2).tolist(), key=lambda scale: abs(scale - 1))
    return min((Calibration(shift, scale) for scale in scales), key=loss)
