"""An item's own departure from the shared season or year, learned from its first cycle on.

A cycle is cut into bins, which gather the item's departures from its level. How far they are
trusted is the item's own too: it follows how well each cycle has repeated the ones before.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items import presence
from tsbhb_pymc.dynamic.items.records import BIN, Record
from tsbhb_pymc.dynamic.shared.almanac import DAYS_A_YEAR, Almanac
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.statistics import ratio

QUICK = 1  # the place of the half-life of 4 periods
_HALF_MONTHS, _MOST_WEEKS = 24, 53
_ALIKE = 0.05  # of a year, within which bins are neighbours
_SHORT = 12  # periods, below which a cycle is remembered as if it were `_AS_IF` long
_AS_IF = 40
_CYCLES_OF_BINS, _CYCLES_OF_TRUST = 3, 1.5  # half-lives
_PRIOR_SHARE, _PRIOR_PAIRS = 0.1, 3  # of a season in the variance of sizes, and what that is worth
_PRIOR_VARIANCE = 0.5  # of a bin's log odds
_FURTHEST = 5  # standard errors that one item's departure counts for
_FEWEST_ITEMS, _CLEARLY = 10, 1.5  # items, and standard errors, before a bin sets items apart

_NEARLY_ZERO, _NEARLY_ONE = 1e-300, 0.999


class Bins(NamedTuple):
    """The sums of some `records.BIN`, and the `shift` of the log odds by the item's own pattern."""

    sales: np.ndarray
    zeros: np.ndarray
    logs: np.ndarray
    n_sizes: np.ndarray
    shift: np.ndarray

    def flat(self) -> "Bins":
        """Give the same without any departure."""
        return Bins(0 * self.sales, 0 * self.zeros, 0 * self.logs, self.n_sizes, 0 * self.shift)


class Standing(NamedTuple):
    """By forecast: its item's age, usual chance of a sale, and belief in its pattern."""

    age: np.ndarray
    chance: np.ndarray
    belief: np.ndarray

    @classmethod
    def of(cls, items: Record, place: np.ndarray, cycle: str, against: float) -> "Standing":
        """Read the items at each `place`."""
        belief = presence.belief(items[cycle].presence, against)
        return cls(items.age[place], items[cycle].usual[place], belief[place])


@dataclass(frozen=True)
class SeasonBins:
    """A season or a year, as bins.

    Attributes
    ----------
    periods, n_bins : int
        In one cycle. With no bins, the cycle is not followed.
    reach : int
        How many bins on each side are alike enough to lend their evidence.
    """

    calendar: Calendar
    periods: int
    n_bins: int
    reach: int

    @classmethod
    def season(cls, almanac: Almanac) -> "SeasonBins":
        """Give the season, unless that is the year."""
        followed = almanac.length > 1 and not almanac.season_is_year
        return cls(almanac.calendar, almanac.length, almanac.length if followed else 0, 0)

    @classmethod
    def year(cls, almanac: Almanac) -> "SeasonBins":
        """Give the year. Days are gathered into half months."""
        periods = round(almanac.periods_a_year)
        if not almanac.has_year:
            return cls(almanac.calendar, periods, 0, 0)
        n_bins = _HALF_MONTHS if periods > _MOST_WEEKS else periods
        return cls(almanac.calendar, periods, n_bins, round(n_bins * _ALIKE))

    @property
    def has_wide_bins(self) -> bool:
        """Whether a bin takes several periods."""
        return 0 < self.n_bins < self.periods

    @property
    def is_short(self) -> bool:
        """Whether many cycles pass while an item's level stays as it is."""
        return self.periods < _SHORT

    @property
    def span(self) -> int:
        """The periods that stand for one cycle in half-lives. Short cycles need many to show."""
        return _AS_IF if self.is_short else self.periods

    @property
    def bins_keep(self) -> float:
        """The share of a bin's sums that is left a cycle later."""
        return 0.5 ** (self.periods / (_CYCLES_OF_BINS * self.span))

    @property
    def trust_keeps(self) -> float:
        """The share of the evidence that a cycle repeats that is left after one more sale."""
        return 0.5 ** (1 / (_CYCLES_OF_TRUST * self.span))

    def count(self, period: np.ndarray) -> np.ndarray:
        """Count bins on through all cycles. Last year's week lies 52 weeks back."""
        if not self.has_wide_bins or not len(period):
            return period
        first = period.min()
        days = self.calendar.times(np.arange(first, period.max() + 1))
        return ((days + 0.5) * self.n_bins // DAYS_A_YEAR).astype(int)[period - first]

    def window(self, period: np.ndarray) -> np.ndarray:
        """Give, by period and offset, the places of its bin and of those within reach of it."""
        if not self.n_bins:
            return np.zeros((len(period), 0), int)
        offsets = np.arange(-self.reach, self.reach + 1)
        windows = (np.arange(self.n_bins)[:, None] + offsets) % self.n_bins
        return windows.take(self.count(period) % self.n_bins, axis=0)

    def for_targets(
        self, windows: Record, origin: np.ndarray, period: np.ndarray, item: Standing
    ) -> Bins:
        """Sum up each forecast's `window`: a row for the target's bin, and one for its neighbours.

        An item's bins say nothing until its first cycle is over.
        """
        sums = np.asarray(windows).view(np.float32).reshape(*windows.shape, len(BIN.names or ()))
        by_offset = sums.transpose(1, 2, 0).astype(float, order="C")
        by_offset *= item.age >= self.periods
        middle = self.reach
        around = by_offset[middle].copy()
        bins_ahead = self.count(period) - self.count(origin) if self.reach else 0
        for offset in range(1, self.reach + 1):
            # A bin that has just been passed says more of the level than of the season.
            earlier = by_offset[middle - offset] * (bins_ahead >= offset)
            around += (1 - offset / (self.reach + 1)) * (earlier + by_offset[middle + offset])
        rows = np.stack([by_offset[middle], around], axis=1) if self.reach else around[:, None]
        sales, zeros, logs, n_sizes, misses = rows
        own, nearby = (n_sizes[0], misses[0]), (n_sizes[-1], misses[-1])
        in_bin = presence.chance_in_bin(own, nearby, self.reach, item.chance)
        chance = presence.believed(in_bin, item.chance, item.belief)
        shift = np.log(presence.odds_factor(chance, item.chance))
        return Bins(sales, zeros, logs, n_sizes, shift)


# These three serve the recursions too, and so take numbers as well as arrays.


def credibility(share: Any, n_sizes: Any) -> Any:
    """Give the weight of a mean of so many sizes, if this `share` of their variance repeats."""
    return n_sizes * share / (n_sizes * share + 1 - share)


def repeating_share(signal: Any, noise: Any, pairs: Any) -> Any:
    """Give the share of the variance of an item's log sizes that repeats each cycle.

    It is a correlation, and so is shrunk on Fisher's scale, on which a high one is sure sooner.
    """
    correlation = signal / np.maximum(np.abs(signal) + noise, _NEARLY_ZERO)
    correlation = np.minimum(np.maximum(correlation, -_NEARLY_ONE), _NEARLY_ONE)
    evidence = pairs * np.arctanh(correlation) + _PRIOR_PAIRS * np.arctanh(_PRIOR_SHARE)
    return np.tanh(np.maximum(evidence, 0.0) / (pairs + _PRIOR_PAIRS))


def typical_depth(depth: Any, pairs: Any) -> Any:
    """Give how many sizes the bins of an item's past sales rested on."""
    return (depth + 1) / (pairs + 1)


def log_odds_ratio(bins: Bins, variance: np.ndarray | float = _PRIOR_VARIANCE) -> np.ndarray:
    """Give the bins' departures of occurrence, shrunk toward none by a prior of this variance."""
    return np.log((1 + variance * bins.sales) / (1 + variance * bins.zeros))


def share_of(cycle: Record) -> np.ndarray:
    """Give the `repeating_share` of what items remember of a cycle."""
    return repeating_share(cycle.signal, cycle.noise, cycle.pairs)


def doubt(bins: Bins, share: np.ndarray, size_sd: np.ndarray) -> np.ndarray:
    """Give, for occurrence and size, the variance of the departures in the targets' bins."""
    of_odds = 1 / (1 / _PRIOR_VARIANCE + (bins.sales[0] + bins.zeros[0]) / 2)
    return np.array([of_odds, share * size_sd**2 * (1 - credibility(share, bins.n_sizes[0]))])


def _beyond_usual(score: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Estimate by bin how much more the items' departures vary than in a usual bin."""
    seen = information > 0
    if not seen.any():
        return np.zeros(len(score))
    n_items, squares = seen.sum(axis=1), np.minimum(ratio(score**2, information), _FURTHEST**2)
    mean = ratio(squares.sum(axis=1), n_items)
    error = ratio(np.linalg.norm(np.where(seen, squares - mean[:, None], 0), axis=1), n_items)
    excess = np.maximum(mean - np.median(mean[n_items > 0]) - _CLEARLY * error, 0)
    return np.where(n_items >= _FEWEST_ITEMS, ratio(excess * n_items, information.sum(axis=1)), 0)


def contrast(by_item: Record, sd: np.ndarray) -> np.ndarray:
    """Find the times of year that set items apart, as December does presents from groceries.

    Gives, by part and bin, the extra variance of the items' departures. That of sizes is in units
    of each item's own variance, whose root is `sd`.
    """
    sales, zeros, logs, n_sizes, _ = (by_item[name].T.astype(float) for name in BIN.names or ())
    of_occurrence = _beyond_usual(sales - zeros, (sales + zeros) / 2)
    return np.array([of_occurrence, _beyond_usual(logs / sd, n_sizes)])
