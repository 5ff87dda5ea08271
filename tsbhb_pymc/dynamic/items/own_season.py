"""An item's own departure from the shared season or year, learned from its first cycle on.

A cycle is cut into bins, which gather the item's departures from its level. How far they are
trusted is the item's own too: it follows how well each cycle has repeated the ones before.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle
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
    def span(self) -> int:
        """The periods that stand for one cycle in half-lives. Short cycles need many to show."""
        return _AS_IF if self.periods < _SHORT else self.periods

    def count(self, period: np.ndarray) -> np.ndarray:
        """Count bins on through all cycles. Last year's week lies 52 weeks back."""
        if not self.has_wide_bins:
            return period
        return ((self.calendar.times(period) + 0.5) * self.n_bins // DAYS_A_YEAR).astype(int)


@dataclass
class Bins(Bundle):
    """Sums of departures: the two sides of an odds ratio, and log sizes with their count."""

    sales: np.ndarray
    zeros: np.ndarray
    logs: np.ndarray
    n_sizes: np.ndarray


class Foretold(NamedTuple):
    """For each of a period's sales, its bin's mean departure, and how many sizes that rests on."""

    mean: np.ndarray
    depth: np.ndarray


def credibility(share: np.ndarray, n_sizes: np.ndarray) -> np.ndarray:
    """Give the weight of a mean of so many sizes, if this `share` of their variance repeats."""
    return n_sizes * share / (n_sizes * share + 1 - share)


def log_odds_ratio(bins: Bins, variance: np.ndarray | float = _PRIOR_VARIANCE) -> np.ndarray:
    """Give the bins' departures of occurrence, shrunk toward none by a prior of this variance."""
    return np.log((1 + variance * bins.sales) / (1 + variance * bins.zeros))


@dataclass
class OwnSeason(Bundle):
    """What is remembered of each item's cycle. One that is not followed has arrays without rows.

    Attributes
    ----------
    bins : Bins
        By bin. Those of a first cycle are plain sums until it ends, and are then centred.
    open_bin : Bins
        The sums of a wide bin that is under way, which would otherwise pass for last year's.
    past : ndarray
        By half-life, faded sums of what the bins foretold of the item's sales.
    signal, noise, pairs, depth : ndarray
        Faded sums over the sales whose bin had a past: the products and the squared differences of
        what came and what was foretold, their number, and the sizes that their bins held.
    """

    bins: Bins
    open_bin: Bins
    past: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    pairs: np.ndarray
    depth: np.ndarray

    @classmethod
    def before_data(cls, cycle: SeasonBins, n_rungs: int, n_items: int) -> "OwnSeason":
        """Give sums of nothing. The bins are most of an item's memory, and so less precise."""
        rows = min(cycle.n_bins, 1)
        return cls(
            Bins(*np.zeros((4, cycle.n_bins, n_items), np.float32)),
            Bins(*np.zeros((4, int(cycle.has_wide_bins), n_items), np.float32)),
            np.zeros((rows * n_rungs, n_items)),
            *np.zeros((4, rows, n_items)),
        )

    def at(
        self,
        cycle: SeasonBins,
        items: np.ndarray,
        origin: np.ndarray,
        period: np.ndarray,
        age: np.ndarray,
    ) -> "OwnSeason":
        """Pick items, and keep a row of bins for the target, and one for any neighbourhood."""
        picked = replace(self, bins=self.open_bin)[items]
        if not cycle.n_bins:
            return picked
        target, is_centred = cycle.count(period), age >= cycle.periods

        def sums(offset: int) -> np.ndarray:
            place = (target + offset) % cycle.n_bins
            return np.where(is_centred, [x[place, items] for x in self.bins.arrays()], 0).astype(
                float
            )

        rows = [sums(0)]
        if cycle.reach:
            rows.append(rows[0].copy())
            for offset in range(1, cycle.reach + 1):
                # A bin that has just been passed says more of the level than of the season.
                earlier = np.where(target - offset >= cycle.count(origin), sums(-offset), 0)
                rows[1] += (1 - offset / (cycle.reach + 1)) * (earlier + sums(offset))
        return replace(picked, bins=Bins(*np.stack(rows, axis=1)))

    def share(self, items: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Give the share of the variance of an item's log sizes that repeats each cycle.

        It is a correlation, and so is shrunk on Fisher's scale, on which a high one is sure sooner.
        """
        signal, noise, pairs = (x[0, items] for x in (self.signal, self.noise, self.pairs))
        found = ratio(signal, np.abs(signal) + noise).clip(-0.999, 0.999)
        evidence = pairs * np.arctanh(found) + _PRIOR_PAIRS * np.arctanh(_PRIOR_SHARE)
        return np.tanh(np.maximum(evidence, 0) / (pairs + _PRIOR_PAIRS))

    def variance(self, size_sd: np.ndarray) -> np.ndarray:
        """Give, by part, the doubt about the departures of the targets that `at` has kept."""
        bins, share = self.bins, self.share()
        of_odds = 1 / (1 / _PRIOR_VARIANCE + (bins.sales[0] + bins.zeros[0]) / 2)
        return np.array([of_odds, share * size_sd**2 * (1 - credibility(share, bins.n_sizes[0]))])

    def flat(self) -> "OwnSeason":
        """Give the same without any departure."""
        bins = self.bins
        return replace(self, bins=Bins(0 * bins.sales, 0 * bins.zeros, 0 * bins.logs, bins.n_sizes))

    def explained(self, share: np.ndarray, items: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Give, by half-life, how much of the items' sums of log sizes their seasons explain."""
        depth = (self.depth[0, items] + 1) / (self.pairs[0, items] + 1)
        return credibility(share, depth) * self.past[:, items]

    def foretold(
        self, cycle: SeasonBins, period: np.ndarray, sold: np.ndarray, age: np.ndarray
    ) -> Foretold:
        """Look up the bins of the items that `sold`, each at its own `period` and `age`."""
        place = cycle.count(period) % cycle.n_bins
        depth = np.where(age >= cycle.periods, self.bins.n_sizes[place, sold], 0).astype(float)
        return Foretold(ratio(self.bins.logs[place, sold], depth), depth)

    def compare(
        self,
        cycle: SeasonBins,
        sold: np.ndarray,
        foretold: Foretold,
        surprise: np.ndarray,
        n_recent: np.ndarray,
    ) -> None:
        """Compare each sale's `surprise`, against a level of `n_recent` sales, with its bin's."""
        paired, depth = foretold.depth > 0, foretold.depth
        expected = foretold.mean - self.past[QUICK, sold] / n_recent
        keep = np.where(paired, 0.5 ** (1 / (_CYCLES_OF_TRUST * cycle.span)), 1)
        new = surprise * expected, (surprise - expected) ** 2 * depth / (depth + 1), paired, depth
        for sums, x in zip((self.signal, self.noise, self.pairs, self.depth), new, strict=True):
            sums[0, sold] = keep * sums[0, sold] + np.where(paired, x, 0)

    def gather(self, cycle: SeasonBins, period: np.ndarray, departures: Bins) -> None:
        """Add a period's departures to their bins."""
        count, items = cycle.count(period), np.arange(len(period))
        if cycle.has_wide_bins:
            for sums, x in zip(self.open_bin.arrays(), departures.arrays(), strict=True):
                sums += x
            items = np.flatnonzero(cycle.count(period + 1) > count)
            departures = Bins(*(x[0, items] for x in self.open_bin.arrays()))
            self.open_bin[items] = Bins(*np.zeros((4, 1)))
        place = count[items] % cycle.n_bins
        keep = 0.5 ** (cycle.periods / (_CYCLES_OF_BINS * cycle.span))
        for sums, x in zip(self.bins.arrays(), departures.arrays(), strict=True):
            sums[place, items] = keep * sums[place, items] + x

    def centre(self, items: np.ndarray, sales: np.ndarray, logs: np.ndarray) -> None:
        """Turn the plain sums of a first cycle into departures from its means.

        All that its `sales` and `logs` by half-life differ from those means may have been season.
        """
        closed, open_bin = self.bins[items], self.open_bin[items]
        pairs = zip(closed.arrays(), open_bin.arrays(), strict=True)
        # Summed in one order for any number of items, so that all get the same digits.
        total = Bins(*(np.vstack(both).cumsum(axis=0, dtype=float)[-1] for both in pairs))
        chance = ratio(total.sales, total.sales + total.zeros)
        mean = ratio(total.logs, total.n_sizes)
        for whole, own in ((self.bins, closed), (self.open_bin, open_bin)):
            whole[items] = Bins(
                own.sales * (1 - chance),
                own.zeros * chance,
                own.logs - mean * own.n_sizes,
                own.n_sizes,
            )
        self.past[:, items] = logs - sales * mean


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


def contrast(own: OwnSeason, is_centred: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Find the times of year that set items apart, as December does presents from groceries.

    Gives, by part and bin, the extra variance of the items' departures. That of sizes is in units
    of each item's own variance, whose root is `sd`.
    """
    bins = Bins(*(x[:, is_centred].astype(float) for x in own.bins.arrays()))
    of_occurrence = _beyond_usual(bins.sales - bins.zeros, (bins.sales + bins.zeros) / 2)
    return np.array([of_occurrence, _beyond_usual(bins.logs / sd[is_centred], bins.n_sizes)])
