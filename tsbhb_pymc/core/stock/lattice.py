"""The law of a total on an evenly spaced grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.core.stock.cycle import Cycle, smallest


@dataclass(frozen=True, kw_only=True)
class Lattice:
    """By item, the chances of 0, 1, 2, ... steps. What they lack of 1 lies beyond the grid.

    Each chance is spread over its step. Two are held apart because they are not spread at all:
    that of exactly `zero`, and the `atom` at the `supply`, where lost sales leave the total.
    """

    chances: np.ndarray
    step: np.ndarray
    whole: bool
    zero: np.ndarray
    atom: np.ndarray
    supply: np.ndarray

    @property
    def end(self) -> np.ndarray:
        """The last point."""
        return (self.chances.shape[1] - 1) * self.step

    @cached_property
    def _through(self) -> np.ndarray:
        return np.pad(self.chances.cumsum(axis=1), [(0, 0), (1, 0)])

    @cached_property
    def _steps_through(self) -> np.ndarray:
        return (self.chances * np.arange(self.chances.shape[1])).cumsum(axis=1)

    def _within(self, level: np.ndarray) -> np.ndarray:
        half, items = 0.5 * self.whole, np.arange(len(level))
        x = ((np.floor(level) if self.whole else level) + half) / self.step + 0.5
        point = np.clip(x, 0, self.chances.shape[1] - 1e-9)
        j, start = point.astype(int), 0.5 + half / self.step
        # The first point's chance lies above zero, not around it.
        share = np.where(j == 0, ratio(point - start, 1 - start).clip(0), point - j)
        spread = self._through[items, j] + share * self.chances[items, j]
        return (spread + self.zero + self.atom * (level >= self.supply)) * (level >= 0)

    @cached_property
    def _tail(self) -> tuple[np.ndarray, np.ndarray]:
        """The chance beyond the grid, and the power by which it is taken to fall."""
        near, far = (np.maximum(1 - self._within(self.end * x), 1e-15) for x in (0.75, 1))
        return far, np.clip(np.log(near / far) / -np.log(0.75), 1.5, 50)

    def fallen(self, level: np.ndarray, less: float = 0) -> np.ndarray:
        """Give the share of the tail's chance, or with `less` 1 of its units, above `level`."""
        return (self.end / np.maximum(level, self.end)) ** (self._tail[1] - less)

    def cdf(self, level: np.ndarray) -> np.ndarray:
        """Give the chance of at most `level`."""
        beyond = self._tail[0] * (1 - self.fallen(level))
        return np.clip(self._within(np.minimum(level, self.end)) + beyond, 0, 1)

    def left(self, level: np.ndarray) -> np.ndarray:
        """Give the mean of what is left of `level`."""
        inside, items = np.clip(level, 0, self.end), np.arange(len(self.step))
        j = (inside / self.step + 1e-9).astype(int)
        spread = inside * self._through[items, j + 1] - self.step * self._steps_through[items, j]
        exact = self.zero * inside + self.atom * np.maximum(inside - self.supply, 0)
        chance, power = self._tail
        taken = chance * self.end / (power - 1) * (1 - self.fallen(level, 1))
        return np.maximum(spread + exact + np.maximum(level - self.end, 0) - taken, 0)


@dataclass(frozen=True, kw_only=True)
class LatticeCycle(Cycle):
    """A `Cycle` from the laws of the total until an order arrives, and until the next one does."""

    lead: Lattice
    total: Lattice
    lead_mean: np.ndarray
    review_mean: np.ndarray
    variance: np.ndarray
    no_sale: np.ndarray
    shortage_before: np.ndarray | float

    @property
    def mean(self) -> np.ndarray:
        """The mean of the total."""
        return self.lead_mean + self.review_mean

    @property
    def sd(self) -> np.ndarray:
        """Its standard deviation, with no sale lost."""
        return np.sqrt(self.variance)

    @property
    def review_demand(self) -> np.ndarray:
        """The mean demand of the review period."""
        return self.review_mean

    @property
    def sale_chance(self) -> np.ndarray:
        """The chance of any demand in the review period."""
        return 1 - self.no_sale

    @property
    def highest(self) -> np.ndarray:
        """Well beyond the grid, so that a level which it cannot hold shows."""
        return 4 * self.total.end

    def service_level(self, level: np.ndarray) -> np.ndarray:
        """Give the chance that a cycle ends without a shortage."""
        return self.total.cdf(level)

    def fill_rate(self, level: np.ndarray) -> np.ndarray:
        """Give the share of the review period's units that are met from stock."""
        inside = np.minimum(level, self.total.end)
        met = ratio(self.lead.left(inside) - self.total.left(inside), self.review_mean, 1)
        return 1 - (1 - met.clip(0, 1)) * self.total.fallen(level, 1)

    def on_hand(self, level: np.ndarray) -> np.ndarray:
        """Give the mean stock just before a delivery."""
        return self.total.left(level)

    def on_hand_by_row(self, levels: np.ndarray) -> np.ndarray:
        """Give `on_hand` for all rows of levels at once."""
        return self.total.left(levels)

    def level_for_service(self, target: np.ndarray | float) -> np.ndarray:
        """Give the smallest level that reaches each item's cycle service level."""
        return smallest(
            lambda x: self.total.cdf(x) >= target - 1e-9, self.highest, self.total.whole
        )
