"""Closures: weekdays, holidays and dates of the year on which nothing sells."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.index import MISSED_SALES, Index
from tsbhb_pymc.panel.calendar import first_day, month_of

_DATES_OF_A_YEAR = 12 * 31
_LONGEST_BREAK = 14  # days, after which silence may be for good
_NOTABLE_BREAK = 3  # days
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


def _longest_break(almanac: Almanac) -> int:
    return max(int(_LONGEST_BREAK / almanac.calendar.days), 1)


@dataclass(frozen=True)
class Closures:
    """Which occasions count as closed, as of each date from `first` and after the last.

    Attributes
    ----------
    shut, silence : ndarray
        From the dates before each: by occasion, whether it is closed; and how many dates have gone
        without a sale since the last, against long odds and with no closure to explain it.
    silent : ndarray
        By date, whether nothing sold.
    """

    almanac: Almanac
    first: int
    shut: np.ndarray
    silence: np.ndarray
    silent: np.ndarray

    @classmethod
    def of(cls, almanac: Almanac, catalogue: Index) -> "Closures":
        """Find the occasions whose latest dates all went without a sale, against long odds."""
        occasions, tallies = _occasions(almanac, catalogue.periods), catalogue.tallies
        silent, expected = tallies.sales[0] == 0, tallies.expected_sales[0]
        fewest = np.full(occasions.shape[1], _FEWEST_REPEATS)
        fewest[almanac.length + _DATES_OF_A_YEAR :] = 1
        shut = np.zeros((len(silent) + 1, len(fewest)), bool)
        silence = np.zeros(len(silent) + 1, int)
        missed, repeats, has_sold = np.zeros((3, len(fewest)))
        at_last_sale = missed.copy(), repeats.copy()
        for t, today in enumerate(occasions):
            silence[t + 1] = silence[t]
            if not silent[t]:
                missed[today], repeats[today], has_sold[today], silence[t + 1] = 0, 0, 1, 0
                at_last_sale = missed.copy(), repeats.copy()
            elif expected[t] > 0 and not shut[t, today].any():
                missed[today] += expected[t]
                repeats[today] += 1
                silence[t + 1] += expected[t] >= MISSED_SALES
            # No weekday or holiday is to blame for a long silence that it falls into. Months and
            # weeks need two years to close, so their long closures do count.
            if almanac.is_daily and silent[max(t - _longest_break(almanac), 0) : t + 1].all():
                missed[:], repeats[:] = at_last_sale
            shut[t + 1] = (missed >= MISSED_SALES) & (repeats >= fewest + has_sold)
        return cls(almanac, catalogue.first, shut, silence, silent)

    @property
    def of_holidays(self) -> np.ndarray:
        """Mark the holidays that now count as closed. Only single days can be."""
        names = self.almanac.holidays.names if self.almanac.holidays else ()
        if not self.almanac.is_daily:
            return np.zeros(len(names), bool)
        return self.shut[-1, self.almanac.length + _DATES_OF_A_YEAR :]

    def chance_open(self, origin: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Give the chance that anything can sell, from the dates before each period's `origin`.

        After more than a break, sales are the less likely to be back the longer they have been
        gone, and the sooner the period comes.
        """
        row, lead = np.clip(origin - self.first, 0, len(self.silent)), period - origin + 1
        silence = np.where(self.silence > _longest_break(self.almanac), self.silence, 0)[row]
        chance, ever = (lead / (lead + silence)) ** 2, self.shut.any(axis=0)
        if ever.any() and len(period):
            low = period.min()
            occasions = _occasions(self.almanac, np.arange(low, period.max() + 1))
            chance[(occasions[:, ever][period - low] & self.shut[:, ever][row]).any(axis=1)] = 0
        return chance

    def doubts(self) -> list[str]:
        """Say so if the history ends in a silence."""
        silence, calendar = int(self.silence[-1]), self.almanac.calendar
        if silence * calendar.days < _NOTABLE_BREAK:
            return []
        if silence > _longest_break(self.almanac):
            taken = "The forecast is near zero at first, as sales may have stopped for good."
        else:
            taken = "The forecast takes that for a break, after which sales are as before."
        last = calendar.describe(self.first + int(np.flatnonzero(~self.silent)[-1]))
        return [
            f"No item has sold since {last}. {taken} If those rows are only missing, remove them."
        ]

    def past(self, *, in_hindsight: bool = False) -> np.ndarray:
        """Mark the dates that say nothing of demand: closures, and those of a silence.

        A silence's first week or month does count, so that a season can learn of it.
        """
        paused = (np.diff(self.silence) > 0) & (
            self.silence[1:] > (0 if self.almanac.is_daily else 1)
        )
        return self.recurring(in_hindsight=in_hindsight) | paused

    def lasting(self) -> np.ndarray:
        """Mark the dates of the silences that proved longer than a few days, or than one period."""
        run = np.cumsum(~self.silent)
        longest = np.zeros(run[-1] + 1, int)
        np.maximum.at(longest, run, self.silence[1:])
        return self.silent & (
            longest[run]
            > (_NOTABLE_BREAK if self.almanac.is_daily else _longest_break(self.almanac))
        )

    def recurring(self, *, in_hindsight: bool) -> np.ndarray:
        """Mark the dates of closed occasions: as was known then, or as any date has shown."""
        occasions = _occasions(self.almanac, self.first + np.arange(len(self.silent)))
        shut = self.shut.any(axis=0) if in_hindsight else self.shut[:-1]
        return self.silent & (occasions & shut).any(axis=1)
