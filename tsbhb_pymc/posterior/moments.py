"""Each target's moments, from which sums over many items follow without their paths."""

from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.laws.predictive import Predictive
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.forecaster import Forecaster, laws
from tsbhb_pymc.posterior.targets import Targets

_SCORES = np.arange(-3, 5.01, 0.5)


class Moments(NamedTuple):
    """By target.

    Attributes
    ----------
    point : ndarray
        The point forecast, which a model may define apart from its paths' `mean`.
    by_score : ndarray
        How far the log of the mean moves with the normal score of the size.
    """

    point: np.ndarray
    p: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    by_score: np.ndarray

    @classmethod
    def of(cls, law: Predictive) -> "Moments":
        """Find a law's, by quadrature."""
        first, second, with_score = np.zeros((3, law.p.shape[1]))
        for z, weight in zip(_SCORES, special.softmax(-(_SCORES**2) / 2), strict=True):
            size = np.exp(law.size.log_quantile(special.ndtr(np.array([z]))))
            if law.whole:
                size = np.maximum(size, 1)
            demand = (law.p * size).mean(axis=0)
            first += weight * demand
            second += weight * (law.p * size**2).mean(axis=0)
            with_score += weight * z * demand
        mean = law.mean() if law.whole else first
        return cls(
            law.mean(),
            law.probability(),
            mean,
            (second - first**2).clip(0),
            ratio(with_score, first),
        )


def moments(posterior: Forecaster, targets: Targets) -> Moments:
    """Give the targets' moments."""
    place: np.ndarray | slice = slice(None)
    if not posterior.varies_in_time:
        items, place = np.unique(targets.item, return_inverse=True)
        targets = Targets(items, np.zeros_like(items))
    found = np.empty((len(Moments._fields), len(targets)))
    for rows, law in laws(posterior, targets):
        found[:, rows] = Moments.of(law)
    return Moments(*found[:, place])
