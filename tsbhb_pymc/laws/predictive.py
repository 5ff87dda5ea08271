"""The predictive law of one period: a mass at zero and a size, mixed over draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from tsbhb_pymc.laws.tails import LEFT_IN_TAIL, TAIL_WEIGHTS, threshold
from tsbhb_pymc.panel.statistics import ratio

_LEAST_TAIL = 1e-12  # beyond which a quantile is lost to rounding


class SizeLaw(Protocol):
    """A law of positive sizes for each draw and row."""

    def __getitem__(self, rows: np.ndarray) -> Self: ...

    def survival(self, log_size: np.ndarray) -> np.ndarray:
        """Give the chance that the log size is greater."""

    def log_quantile(self, level: np.ndarray) -> np.ndarray:
        """Give the quantile of the log size."""


def pinball(y: np.ndarray, forecast: np.ndarray, q: float | np.ndarray) -> np.ndarray:
    """Give the pinball loss of a quantile forecast."""
    error = y - forecast
    return np.maximum(q * error, (q - 1) * error)


def is_whole(demand: np.ndarray) -> bool:
    """Whether all observed demand is in whole numbers."""
    return not (demand > np.floor(demand)).any()


def whole_units(size: np.ndarray) -> np.ndarray:
    """Round positive sizes to 1, 2, 3, ..."""
    return np.maximum(np.ceil(size - 0.5), 1)


def _over_draws(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Average, as `np.average` does but for its failure on no rows."""
    return values.mean(axis=0) if weights is None else weights @ values / weights.sum()


@dataclass(frozen=True)
class Predictive:
    """Demand in one period. Arrays are by hyperparameter draw and row; results are by row.

    Attributes
    ----------
    p : ndarray
        The chance of a sale.
    mean_size : ndarray
        The size in the point forecast.
    size : SizeLaw
    whole : bool
        Whether sizes are rounded by `whole_units`.
    plug_in : bool
        Whether the point forecast averages the log of `mean_size` over draws. That plugs in the
        posterior means of an item's mean and variance of log sizes. The average of the size
        itself follows the few most extreme draws wherever sales are few.
    """

    p: np.ndarray
    mean_size: np.ndarray
    size: SizeLaw
    whole: bool = False
    plug_in: bool = False

    def __getitem__(self, rows: np.ndarray) -> "Predictive":
        return replace(
            self, p=self.p[:, rows], mean_size=self.mean_size[:, rows], size=self.size[rows]
        )

    def probability(self) -> np.ndarray:
        """Give the chance of a sale."""
        return self.p.mean(axis=0)

    def point_size(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Give the size in the point forecast. Draws count equally, or by their `weights`."""
        if self.plug_in:
            return np.exp(_over_draws(np.log(self.mean_size), weights))
        return _over_draws(self.mean_size, weights)

    def mean(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Give the point forecast, occurrence times size (equation 1)."""
        if self.plug_in:
            return _over_draws(self.p, weights) * self.point_size(weights)
        return _over_draws(self.p * self.mean_size, weights)

    def exceedance(self, log_size: np.ndarray) -> np.ndarray:
        """Give the chance of a sale whose log size, before any rounding, is greater."""
        return (self.p * self.size.survival(log_size)).mean(axis=0)

    def quantile(self, q: float) -> np.ndarray:
        """Give the quantile of the mixture over draws; 0 while `q` lies in the mass at zero."""
        p = self.probability()
        rows = np.flatnonzero(q > 1 - p)
        quantile = np.zeros(len(p))
        size = np.exp(self[rows]._log_size_quantile((q - (1 - p[rows])) / p[rows]))
        quantile[rows] = whole_units(size) if self.whole else size
        return quantile

    def size_quantile(self, level: float) -> np.ndarray:
        """Give the quantile of the size, given a sale and before any rounding."""
        return np.exp(self._log_size_quantile(np.full(self.p.shape[1], level)))

    def _log_size_quantile(self, level: np.ndarray) -> np.ndarray:
        by_draw = self.size.log_quantile(level)
        if len(by_draw) == 1 or len(level) == 0:
            return by_draw[0]
        p = np.maximum(self.probability(), 1e-300)

        def excess(log_size: np.ndarray, rows: np.ndarray) -> np.ndarray:
            # On the probit scale the equation is nearly linear, so few steps solve it.
            above = np.clip(self[rows].exceedance(log_size) / p[rows], 1e-300, 1 - 1e-16)
            return -special.ndtri(above) - special.ndtri(level[rows])

        # A mixture's quantile lies between those of its parts.
        low, high = by_draw.min(axis=0) - 1e-9, by_draw.max(axis=0) + 1e-9
        root = elementwise.find_root(
            excess, (low, high), args=(np.arange(len(p)),), tolerances={"fatol": 1e-10}
        )
        # Only rounding or a ceiling can spoil the bracket, and then the answer is one of its ends.
        return np.where(root.success, root.x, np.where(root.f_bracket[0] > 0, low, high))

    def completed(self, y: np.ndarray, is_bound: np.ndarray, whole: bool) -> np.ndarray:
        """Replace each sale that is only a bound by the mean demand, given at least that."""
        law, sales, demand = self[np.flatnonzero(is_bound)], y[is_bound], y.astype(float)
        tail = np.maximum(law.size.survival(threshold(sales, whole)), _LEAST_TAIL)
        by_draw = sum(
            weight * np.maximum(np.exp(law.size.log_quantile(1 - left * tail)), sales)
            for left, weight in zip(LEFT_IN_TAIL, TAIL_WEIGHTS, strict=True)
        )
        chance = np.maximum(law.p, _LEAST_TAIL) * tail
        demand[is_bound] = (chance * by_draw).sum(axis=0) / chance.sum(axis=0)
        return demand

    def drawn_above(self, sales: np.ndarray, whole: bool, rng: np.random.Generator) -> np.ndarray:
        """Draw each row's demand, given that it was at least the `sales`."""
        tail = ratio(self.exceedance(threshold(sales, whole)), self.probability())
        level = 1 - np.maximum(tail * rng.random(len(sales)), _LEAST_TAIL)
        size = np.exp(self._log_size_quantile(level))
        return np.maximum(whole_units(size) if whole else size, sales)

    def bounds(self, y: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        """Give the chances of less than `y` and of at most `y`, for a randomised PIT.

        With `whole`, a number stands for all sizes that round to it.
        """
        sold = y > 0
        size = np.where(sold, y, 1)
        half = 0.5 * whole
        zero = 1 - self.probability()
        below = 1 - self.exceedance(np.log(size - half))
        below = np.where((size == 1) & (half > 0), zero, below)
        return np.where(sold, below, 0), np.where(
            sold, 1 - self.exceedance(np.log(size + half)), zero
        )

    def log_density(self, y: np.ndarray, is_bound: np.ndarray | bool = False) -> np.ndarray:
        """Give, by draw, the log chance of a zero or a whole size, or the log density of a size.

        A sale that is only a bound has the chance of at least that much.
        """
        size = np.where(y > 0, y, 1)
        half = np.full(len(y), 0.5) if self.whole else 1e-6 * size
        above = np.where(self.whole & (size == 1), 1, self.size.survival(np.log(size - half)))
        density = (above - self.size.survival(np.log(size + half))) / (2 * half)
        density = np.where(is_bound, above, density)
        return np.log(np.maximum(np.where(y > 0, self.p * density, 1 - self.p), 1e-300))

    def size_bounds(self, y: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        """Give `bounds` among sales alone."""
        p = self.probability()
        below, through = (
            np.clip(1 - ratio(1 - chance, p), 0, 1) for chance in self.bounds(y, whole)
        )
        return below, through


Occur = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def by_chance(p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Decide which periods have a sale."""
    return rng.random(p.shape) < p
