"""A mean forecast as a product of causes."""

from typing import NamedTuple

import numpy as np
from scipy import special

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
