"""What all items show together: the season, and the level of the whole catalogue.

Each date keeps a few sums of the items' surprises. The filters as of a date use no later one, so
where items end on different dates, none learns its own future from another.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.panel.stepping import batches

LEVEL_HALF_LIVES = (2, 9)
_FEWEST_REPEATS = 3  # dates beyond the first in their position, without which there is no season


@dataclass
class Usual(Bundle):
    """What to expect of an item over a whole season. Rows are of late, and of all time."""

    prior_rate: np.ndarray
    prior_log_size: np.ndarray
    periods: np.ndarray
    sales: np.ndarray
    logs: np.ndarray

    @classmethod
    def before_data(cls, rate: np.ndarray, log_size: np.ndarray) -> "Usual":
        """Start from the items' priors."""
        return cls(rate, log_size, *np.zeros((3, 2, len(rate))))

    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the recent and the all-time chance of a sale."""
        always = (self.sales[1] + self.prior_rate) / (self.periods[1] + 1)
        return (self.sales[0] + always) / (self.periods[0] + 1), always

    def log_sizes(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give some items' recent and all-time mean log size."""
        sales, logs = self.sales[:, items], self.logs[:, items]
        always = (logs[1] + 0.3 * self.prior_log_size[items]) / (sales[1] + 0.3)
        return (logs[0] + 0.3 * always) / (sales[0] + 0.3), always

    def take_in(self, seen: np.ndarray, sold: np.ndarray, log: np.ndarray, length: int) -> None:
        """Advance one period, in which the items at `sold` had these log sizes."""
        # A short memory ripples with the season, and a long one lets a trend into it. Weeks are
        # many, so they can afford the long one.
        half_life = 4 * length if 5 <= length <= 7 else max(0.75 * length, 4)
        for counts in (self.periods, self.sales, self.logs):
            counts[0] *= 0.5 ** (1 / half_life)
        self.periods += seen
        self.sales[:, sold] += 1
        self.logs[:, sold] += log

    def settled(self, length: int) -> np.ndarray:
        """Mark the items that have seen enough of a season to know what is usual."""
        return self.periods[1] >= min(length, 12)


@dataclass
class Surprises(Bundle):
    """Sums by date. Rows of `expected` and `excess` are against the recent and the all-time."""

    periods: np.ndarray
    sales: np.ndarray
    expected: np.ndarray
    sizes: np.ndarray
    excess: np.ndarray

    @classmethod
    def none(cls, n_dates: int) -> "Surprises":
        """Give sums of nothing."""
        periods, sales, sizes = np.zeros((3, n_dates))
        return cls(periods, sales, np.zeros((2, n_dates)), sizes, np.zeros((2, n_dates)))


class Season(NamedTuple):
    """Shifts of the log odds and the log size, by part, date and position, and their variance."""

    shift: np.ndarray
    variance: np.ndarray


def faded(x: np.ndarray, half_life: float) -> np.ndarray:
    """Sum along the first axis, each earlier entry faded. Row t sums the entries before t."""
    sums, rate = np.zeros((len(x) + 1, *x.shape[1:])), 0.5 ** (1 / half_life)
    for t, row in enumerate(x):
        sums[t + 1] = rate * sums[t] + row
    return sums


def _log_odds_ratio(sales: np.ndarray, periods: np.ndarray, expected: np.ndarray) -> np.ndarray:
    zeros, expected_zeros = np.maximum(periods - sales, 0), np.maximum(periods - expected, 0)
    return np.log((sales + 1) / (expected + 1)) - np.log((zeros + 1) / (expected_zeros + 1))


def _trusted(
    raw: np.ndarray, surprise: np.ndarray, weight: np.ndarray, at: np.ndarray, half_life: float
) -> tuple[np.ndarray, np.ndarray]:
    """Centre a season, and shrink it by how much dates of one position differ (James and Stein).

    The dates are the evidence, since one shock to all items would otherwise look like a season.
    """
    dates = (weight > 0)[:, None] * at
    sums = faded(
        np.dstack(
            [at * x[:, None] for x in (weight, surprise, ratio(surprise**2, weight))] + [dates]
        ),
        half_life,
    )
    mass, total, squares, count = np.moveaxis(sums, -1, 0)
    seen = mass > 0
    n_seen, explained = seen.sum(axis=1), ratio(total**2, mass).sum(axis=1)
    repeats = np.append(0, np.cumsum(weight > 0)) - n_seen
    # With fading, a position's mean takes up less than one date's worth of its squares.
    twice = faded(dates, half_life / 2)
    taken = ratio(twice, count)
    noise = ratio(np.maximum(squares.sum(axis=1) - explained, 0), (count - taken).sum(axis=1))
    between = explained - ratio(total.sum(axis=1) ** 2, mass.sum(axis=1))
    chance = noise * taken.sum(axis=1) * ratio(n_seen - 1.0, n_seen)
    trust = np.maximum(1 - ratio(chance, between, 1), 0) * (repeats >= _FEWEST_REPEATS)
    # The factors average 1, so that a closed day does not lift all others without bound.
    centred = (raw - np.log(ratio((np.exp(raw) * seen).sum(axis=1), n_seen, 1))[:, None]) * seen
    error = ratio(noise[:, None] * taken, mass) * ratio(n_seen - 1.0, n_seen)[:, None]
    # The error is left unshrunk, since the trust is itself estimated from a few positions.
    return trust[:, None] * centred, np.where(seen, error, error.max(axis=1, keepdims=True))


@dataclass(frozen=True)
class PanelFilters:
    """The sums of every date from `first` on, and the filters that follow from them."""

    calendar: Calendar
    length: int
    first: int
    sums: Surprises

    def position(self, period: np.ndarray) -> np.ndarray:
        """Give each period's position in the season."""
        low, high = (period.min(), period.max()) if len(period) else (0, 0)
        return self.calendar.season(np.arange(low, high + 1), self.length)[period - low]

    def known_before(self, period: np.ndarray) -> np.ndarray:
        """Give the row of the filters that has seen the dates before each period."""
        return np.clip(period - self.first, 0, len(self.sums.periods))

    @cached_property
    def _positions(self) -> np.ndarray:
        return self.position(self.first + np.arange(len(self.sums.periods)))

    @cached_property
    def season(self) -> Season:
        """The season as of each date."""
        sums, half_life = self.sums, max(4 * self.length, 120)
        at = self._positions[:, None] == np.arange(self.length)

        def by_position(x: np.ndarray) -> np.ndarray:
            return faded(at * x[:, None], half_life)

        expected = sums.expected[0]
        odds = _log_odds_ratio(*map(by_position, (sums.sales, sums.periods, expected)))
        variance = expected * (1 - ratio(expected, sums.periods))
        sizes = ratio(by_position(sums.excess[0]), by_position(sums.sizes))
        parts = [
            _trusted(odds, sums.sales - expected, variance, at, half_life),
            _trusted(sizes, sums.excess[0], sums.sizes, at, half_life),
        ]
        return Season(*np.array(parts).swapaxes(0, 1))

    @property
    def season_found(self) -> int:
        """The first date whose forecast had a season; without any, the first date."""
        return self.first + int(self.season.shift.any(axis=(0, 2)).argmax())

    @cached_property
    def level(self) -> np.ndarray:
        """By part, half-life and date, how far the panel is above its items' all-time values."""
        sums, dates = self.sums, np.arange(len(self.sums.periods))
        odds, log_size = self.season.shift[:, dates, self._positions]
        usual = ratio(sums.expected[1], sums.periods)
        expected = sums.expected[1] * np.exp(odds) / (1 + usual * np.expm1(odds))
        excess = sums.excess[1] - log_size * sums.sizes
        columns = np.column_stack([sums.sales, sums.periods, expected, excess, sums.sizes])
        recent = np.array([faded(columns, life) for life in LEVEL_HALF_LIVES]).transpose(2, 0, 1)
        return np.array([_log_odds_ratio(*recent[:3]), recent[3] / (recent[4] + 10)])

    def after(self, panel: SparsePanel, usual: Usual) -> "PanelFilters":
        """Add a panel's periods. `usual` is as of each item's first, and is left as it is."""
        if not panel.length.any():
            return self
        some, held = panel.length > 0, len(self.sums.periods)
        first = int(min(panel.start[some].min(), self.first if held else np.inf))
        stop = int(max(panel.stop[some].max(), self.first + held if held else -np.inf))
        sums, n_dates = Surprises.none(stop - first), stop - first
        if held:
            sums[self.first - first + np.arange(held)] = self.sums
        for batch in batches(panel):
            everyone = usual[batch.items]
            for _, active, period, demand in batch.steps():
                own, date = everyone[active], period - first
                seen, sold = ~np.isnan(demand), np.flatnonzero(demand > 0)
                counted, log = seen & own.settled(self.length), np.log(demand[sold])
                sized = counted[sold] & (own.sales[1, sold] > 0)
                sums.periods += np.bincount(date, counted, n_dates)
                sums.sales += np.bincount(date[sold], counted[sold], n_dates)
                sums.sizes += np.bincount(date[sold], sized, n_dates)
                for k, (rate, size) in enumerate(
                    zip(own.rates(), own.log_sizes(sold), strict=True)
                ):
                    sums.expected[k] += np.bincount(date, counted * rate, n_dates)
                    sums.excess[k] += np.bincount(date[sold], sized * (log - size), n_dates)
                own.take_in(seen, sold, log, self.length)
        return PanelFilters(self.calendar, self.length, first, sums)
