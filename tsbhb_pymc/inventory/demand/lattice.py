"""The law of a total on an evenly spaced grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.panel.statistics import ratio

# Allows for rounding, where a chance or a place on the grid is meant to be met exactly.
_SLACK = 1e-9
# The tail's power is read between this share of the grid and its end: near enough to be the tail,
# and many steps apart.
_TAIL_FROM = 0.75
# A power of 1 would have no mean, and at 50 the tail is as good as gone.
_LEAST_POWER, _MOST_POWER = 1.5, 50
# A smaller chance is lost when it is taken from 1.
_LEAST_CHANCE = 1e-15


class _Tail(NamedTuple):
    """By item, the chance beyond the grid, and the power by which it is taken to fall."""

    chance: np.ndarray
    power: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Lattice:
    """By item, the chances of 0, 1, 2, ... steps. What they lack of 1 lies beyond the grid.

    Each chance is spread over its step. Two are held apart because they are not spread at all:
    that of exactly `zero`, and the `atom` at the `supply`, where lost sales leave the total.
    Zeros fill up a row beyond the item's number of `points`.
    """

    chances: np.ndarray
    points: np.ndarray
    step: np.ndarray
    whole: bool
    zero: np.ndarray
    atom: np.ndarray
    supply: np.ndarray

    @cached_property
    def end(self) -> np.ndarray:
        """The last point."""
        return (self.points - 1) * self.step

    @cached_property
    def _through(self) -> np.ndarray:
        return np.cumulative_sum(self.chances, axis=1, include_initial=True)

    @cached_property
    def _steps_through(self) -> np.ndarray:
        return (self.chances * np.arange(self.chances.shape[1])).cumsum(axis=1)

    @property
    def _half_unit(self) -> float:
        """How far above a level the totals reach that round to it."""
        return 0.5 if self.whole else 0.0

    def _place(self, level: np.ndarray | float) -> np.ndarray:
        """Count the points whose chance is spread below a level, with a share of the last."""
        return (level + self._half_unit) / self.step + 0.5

    def _within(self, level: np.ndarray) -> np.ndarray:
        items, level_met = np.arange(len(self.step)), np.floor(level) if self.whole else level
        place = np.clip(self._place(level_met), 0, self.points - _SLACK)
        j, start = place.astype(int), self._place(0)
        # The first point's chance lies above zero, not around it.
        share = np.where(j == 0, ratio(place - start, 1 - start).clip(0), place - j)
        spread = self._through[items, j] + share * self.chances[items, j]
        atom = np.where(level >= self.supply, self.atom, 0)
        return np.where(level >= 0, spread + self.zero + atom, 0)

    def _spread_quantile(self, chance: np.ndarray) -> np.ndarray:
        """Give the level below which so much `chance` is spread, or infinity if there is less."""
        items, start = np.arange(len(self.step)), self._place(0)
        j = (self._through[:, 1:-1] < chance[:, None]).sum(axis=1)
        share = ratio(chance - self._through[items, j], self.chances[items, j]).clip(0, 1)
        place = np.where(j == 0, start + share * (1 - start), j + share)
        return np.where(chance <= self._through[:, -1], (place - start) * self.step, np.inf)

    @cached_property
    def _tail(self) -> _Tail:
        near, far = np.maximum(1 - self._within(np.outer([_TAIL_FROM, 1], self.end)), _LEAST_CHANCE)
        power = np.log(near / far) / -np.log(_TAIL_FROM)
        return _Tail(far, power.clip(_LEAST_POWER, _MOST_POWER))

    def fallen(self, level: np.ndarray, less: float = 0) -> np.ndarray:
        """Give the share of the tail's chance, or with `less` 1 of its units, above `level`."""
        return (self.end / np.maximum(level, self.end)) ** (self._tail.power - less)

    def cdf(self, level: np.ndarray) -> np.ndarray:
        """Give the chance of at most `level`."""
        beyond = self._tail.chance * (1 - self.fallen(level))
        return np.clip(self._within(np.minimum(level, self.end)) + beyond, 0, 1)

    def quantile(self, chance: np.ndarray | float) -> np.ndarray:
        """Give the least level at which `cdf` reaches `chance`."""
        reached = np.asarray(chance) - _SLACK
        without_atom = self._spread_quantile(reached - self.zero)
        with_atom = self._spread_quantile(reached - self.zero - self.atom)
        level = np.minimum(without_atom, np.maximum(with_atom, self.supply))
        fall = np.maximum(self._tail.chance / (1 - reached), 1)
        level = np.where(level <= self.end, level, self.end * fall ** (1 / self._tail.power))
        return np.ceil(level) if self.whole else level

    def left(self, level: np.ndarray) -> np.ndarray:
        """Give the mean of what is left of `level`."""
        inside, items = np.clip(level, 0, self.end), np.arange(len(self.step))
        j = (inside / self.step + _SLACK).astype(int)
        spread = inside * self._through[items, j + 1] - self.step * self._steps_through[items, j]
        exact = self.zero * inside + self.atom * np.maximum(inside - self.supply, 0)
        chance, power = self._tail
        taken = chance * self.end / (power - 1) * (1 - self.fallen(level, 1))
        return np.maximum(spread + exact + np.maximum(level - self.end, 0) - taken, 0)


@dataclass(frozen=True, kw_only=True)
class LatticeDemand(CycleDemand):
    """From the laws of the total until an order arrives, and until the next one does."""

    lead: Lattice
    total: Lattice
    mean: np.ndarray
    sd: np.ndarray
    review_demand: np.ndarray
    sale_chance: np.ndarray
    highest: np.ndarray
    shortage_before: np.ndarray | float

    def service_level(self, level: np.ndarray) -> np.ndarray:
        """Give the chance that a cycle ends without a shortage."""
        return self.total.cdf(level)

    def fill_rate(self, level: np.ndarray) -> np.ndarray:
        """Give the share of the review period's units that are met from stock."""
        inside = np.minimum(level, self.total.end)
        met = ratio(self.lead.left(inside) - self.total.left(inside), self.review_demand, 1)
        return 1 - (1 - met.clip(0, 1)) * self.total.fallen(level, 1)

    def on_hand(self, level: np.ndarray) -> np.ndarray:
        """Give the mean stock just before a delivery."""
        return self.total.left(level)

    def outlooks(self, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Give the `outlook` of all rows of levels at once."""
        return self.outlook(levels)

    def level_for_service(self, target: np.ndarray | float) -> np.ndarray:
        """Give the smallest level that reaches each item's cycle service level."""
        return np.minimum(self.total.quantile(target), self.highest)
