"""Closures: weekdays, holidays and dates of the year on which nothing sells."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.core.shared.almanac import Almanac
from tsbhb_pymc.core.shared.index import MISSED_SALES, Index
from tsbhb_pymc.panel.calendar import first_day, month_of

_DATES_OF_A_YEAR = 12 * 31
_LONGEST_BREAK = 14  # days, after which silence says that demand has gone
_FEWEST_REPEATS = 2  # of a position or a date. One does for a holiday, which the user has named.


def _occasions(almanac: Almanac, periods: np.ndarray) -> np.ndarray:
    """Mark, by period, its position in the season, its date of the year, and its holidays."""
    found = [almanac.position(periods)[:, None] == np.arange(almanac.length)]
    if almanac.is_daily:
        days = almanac.calendar.times(periods)
        months = month_of(days)
        date = months % 12 * 31 + days - first_day(months)
        found.append((date[:, None] == np.arange(_DATES_OF_A_YEAR)) & almanac.has_year)
        if almanac.holidays:
            found.append(almanac.holidays.on(days) > 0)
    return np.hstack(found)


@dataclass(frozen=True)
class Closures:
    """Which occasions count as closed, as of each date from `first` and after the last.

    Attributes
    ----------
    shut : ndarray
        By date and occasion, from the earlier dates alone.
    silent, paused : ndarray
        By date, whether nothing sold, and whether that was a short break, against long odds.
    """

    almanac: Almanac
    first: int
    shut: np.ndarray
    silent: np.ndarray
    paused: np.ndarray

    @classmethod
    def of(cls, almanac: Almanac, catalogue: Index) -> "Closures":
        """Find the occasions whose latest dates all went without a sale, against long odds."""
        occasions, length = _occasions(almanac, catalogue.periods), almanac.length
        silent, expected = catalogue.tallies.sales[0] == 0, catalogue.tallies.expected_sales[0]
        fewest = np.full(occasions.shape[1], _FEWEST_REPEATS)
        fewest[length + _DATES_OF_A_YEAR :] = 1
        shut = np.zeros((len(occasions) + 1, len(fewest)), bool)
        missed, repeats, has_sold = np.zeros((3, len(fewest)))
        for t, today in enumerate(occasions):
            if not silent[t]:
                missed[today], repeats[today], has_sold[today] = 0, 0, 1
            elif expected[t] > 0 and not shut[t, today].any():
                counts = today.copy()
                # When all sales stop, no position is to blame.
                counts[:length] &= not silent[max(t - length, 0) : t].all()
                missed[counts] += expected[t]
                repeats[counts] += 1
            shut[t + 1] = (missed >= MISSED_SALES) & (repeats >= fewest + has_sold)
        dates = np.arange(len(silent))
        since_a_sale = dates - np.maximum.accumulate(np.where(silent, -1, dates))
        paused = silent & (expected >= MISSED_SALES) & (since_a_sale <= _LONGEST_BREAK)
        return cls(almanac, catalogue.first, shut, silent, paused & almanac.is_daily)

    @property
    def of_holidays(self) -> np.ndarray:
        """Mark the holidays that now count as closed. Only single days can be."""
        names = self.almanac.holidays.names if self.almanac.holidays else ()
        if not self.almanac.is_daily:
            return np.zeros(len(names), bool)
        return self.shut[-1, self.almanac.length + _DATES_OF_A_YEAR :]

    def expected(self, origin: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Mark the periods that count as closed, from the dates before each one's `origin`."""
        ever = self.shut.any(axis=0)
        if not ever.any() or not len(period):
            return np.zeros(len(period), bool)
        low, row = period.min(), np.clip(origin - self.first, 0, len(self.silent))
        occasions = _occasions(self.almanac, np.arange(low, period.max() + 1))
        return (occasions[:, ever][period - low] & self.shut[:, ever][row]).any(axis=1)

    def past(self, *, in_hindsight: bool = False) -> np.ndarray:
        """Mark the dates that say nothing of demand: closures, and breaks."""
        return self.recurring(in_hindsight=in_hindsight) | self.paused

    def recurring(self, *, in_hindsight: bool) -> np.ndarray:
        """Mark the dates of closed occasions: as was known then, or as any date has shown."""
        occasions = _occasions(self.almanac, self.first + np.arange(len(self.silent)))
        shut = self.shut.any(axis=0) if in_hindsight else self.shut[:-1]
        return self.silent & (occasions & shut).any(axis=1)
