"""A mean forecast as a product of causes, and those of a model in which nothing changes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.abilities import Posterior, Targets, laws

USUAL = "usual"


class Cause(NamedTuple):
    """By target, a factor and the variance of its log.

    A factor without a variance is the chance that the item can sell at all.
    """

    factor: np.ndarray
    variance: np.ndarray | None

    def quantile(self, q: float) -> np.ndarray:
        """Give an end of an interval, which always holds the factor itself."""
        if self.variance is not None:
            return self.factor * np.exp(special.ndtri(q) * np.sqrt(self.variance))
        if q < 0.5:
            return np.where(1 - self.factor > q, 0, self.factor)
        return np.where(self.factor > 1 - q, 1, self.factor)


def variance_of_log_mean(p: np.ndarray, sigma: np.ndarray, n_sales: np.ndarray) -> np.ndarray:
    """Give the sampling variance of the log of a mean demand that rests on so many sales."""
    n_sales = np.maximum(n_sales, 1)
    # No sample's squared variation can exceed its size, however long the law's tail.
    variation = np.expm1(np.minimum(sigma**2, np.log1p(n_sales)))
    return np.log1p((1 - p + variation) / n_sales)


def _log_variance(by_draw: np.ndarray) -> np.ndarray:
    return np.log(np.where(by_draw > 0, by_draw, 1)).var(axis=0)


def static_causes(posterior: Posterior, targets: Targets) -> dict[str, Cause]:
    """Give each item's own average, and what the model makes of its rate and of its sizes.

    An item that never sold has no average to speak of, so its usual demand is its forecast.
    """
    items, place = np.unique(targets.item, return_inverse=True)
    factors, variances = np.empty((2, 3, len(items)))
    for rows, law in laws(posterior, Targets(items, np.zeros_like(items))):
        own, p, mean = posterior.stats[items[rows]], law.probability(), law.mean()
        size, sigma = ratio(mean, p), posterior.estimates(items[rows])["sigma"].mean(axis=0)
        own_rate = np.where(own.m > 0, ratio(own.m, own.n), p)
        own_size = np.where(own.m > 0, own.mean, size)
        factors[:, rows] = own_rate * own_size, ratio(p, own_rate, 1), ratio(size, own_size, 1)
        variances[0, rows] = variance_of_log_mean(p, sigma, own.m)
        variances[1:, rows] = _log_variance(law.p), _log_variance(law.mean_size)
    names = USUAL, "pooled rate", "pooled size"
    return {name: Cause(factors[k, place], variances[k, place]) for k, name in enumerate(names)}
