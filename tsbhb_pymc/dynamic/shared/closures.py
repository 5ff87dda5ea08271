"""Closures: weekdays, holidays and dates of the year on which nothing sells."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.index import Index
from tsbhb_pymc.dynamic.shared.off_seasons import in_long_silence, is_seasonal
from tsbhb_pymc.panel.calendar import first_day, month_of

_LONGEST_MONTH = 31
_DATES_OF_A_YEAR = 12 * _LONGEST_MONTH
_LONGEST_BREAK = 14  # chosen: days, after which silence may be for good
_NOTABLE_BREAK = 3  # chosen: days, which are more than a weekend
_FEWEST_REPEATS = 2  # chosen: of a position or a date. One does for a holiday, which is named.
_RETURN_POWER = 2  # chosen: the higher, the later sales are expected back after a long silence
_STRAY = 0.1  # chosen: of the sales that were due, up to which they may be stray lines
# By occasion: the sales and dates missed in a row, now and `then` when anything last sold; whether
# it has ever had a sale; the fewest dates that close it if not; and whether its last had none.
_MISSES = ("sales", "dates", "sales_then", "dates_then", "has_sold", "fewest", "was_empty")


def _occasions(almanac: Almanac, periods: np.ndarray) -> np.ndarray:
    """Mark, by period, its position in the season, its date of the year, and its holidays."""
    marks = [almanac.position(periods)[:, None] == np.arange(almanac.length)]
    if almanac.is_daily:
        days = almanac.calendar.times(periods)
        months = month_of(days)
        date = months % 12 * _LONGEST_MONTH + days - first_day(months)
        marks.append(np.zeros((len(periods), _DATES_OF_A_YEAR), bool))
        marks[-1][np.arange(len(periods)), date] = almanac.has_year
        if almanac.holidays:
            marks.append(almanac.holidays.on(days) > 0)
    return np.hstack(marks)


def _longest_break(almanac: Almanac) -> int:
    return max(int(_LONGEST_BREAK / almanac.calendar.days), 1)


@dataclass(frozen=True)
class Closures:
    """Which occasions count as closed, as of each date from `first` and after the last.

    Attributes
    ----------
    shut : ndarray
        By era and occasion, whether it is closed. An era lasts until that changes.
    era, silence : ndarray
        From the dates before each: its era; and how many dates have gone without a sale since the
        last, against long odds and with no closure to explain it.
    silent, foreseen : ndarray
        By date, whether nothing sold but stray lines, and whether it was known to be closed.
    misses : ndarray
        By occasion and name in `_MISSES`, after the last date.
    unwatched : ndarray
        How many of the first dates a release took in that knew no stray lines or off-seasons.
    """

    almanac: Almanac
    first: int
    shut: np.ndarray
    era: np.ndarray
    silence: np.ndarray
    silent: np.ndarray
    foreseen: np.ndarray
    misses: np.ndarray
    unwatched: np.ndarray

    @classmethod
    def of(cls, almanac: Almanac, catalogue: Index, unwatched: int = 0) -> "Closures":
        """Find the occasions whose latest dates all went without a sale, against long odds."""
        shut = np.zeros_like(_occasions(almanac, np.array([catalogue.first])))
        misses = np.zeros((shut.size, len(_MISSES)))
        is_holiday = np.arange(shut.size) >= almanac.length + _DATES_OF_A_YEAR
        misses[:, _MISSES.index("fewest")] = np.where(is_holiday, 1, _FEWEST_REPEATS)
        zero, none = np.zeros(1, np.int64), np.zeros(0, bool)
        before_data = cls(
            almanac, catalogue.first, shut, zero, zero, none, none, misses, zero + unwatched
        )
        return before_data.continued(catalogue)

    def continued(self, catalogue: Index) -> "Closures":
        """Take in the dates of the index beyond those already seen."""
        from tsbhb_pymc.dynamic.compiling import numbers  # which imports Numba
        from tsbhb_pymc.dynamic.shared.closure_recursions import watch_dates

        almanac, seen = self.almanac, len(self.silent)
        sales, expected = catalogue.tallies.sales[0], catalogue.tallies.expected_sales[0]
        dates = np.arange(seen, len(sales))
        occasions = _occasions(almanac, self.first + dates)
        is_few = (sales <= _STRAY * expected) & (np.arange(len(sales)) >= self.unwatched)
        # No weekday or holiday is to blame for a long silence that it falls into. Months and weeks
        # need two years to close, so their long closures do count.
        too_long = _longest_break(almanac) if almanac.is_daily else 0
        shut, misses = self.shut[-1:].repeat(len(dates) + 1, axis=0), self.misses.copy()
        silence, silent = np.append(self.silence, dates), np.append(self.silent, sales[seen:] == 0)
        records = misses.view([(name, float) for name in _MISSES])[:, 0].view(np.recarray)
        by_date = sales == 0, is_few, numbers(expected)
        watch_dates(records, occasions, by_date, too_long, shut, silent, silence)
        changes = (shut[1:] != shut[:-1]).any(axis=1)
        return replace(
            self,
            shut=np.concatenate([self.shut, shut[1:][changes]]),
            era=np.append(self.era, self.era[-1] + changes.cumsum()),
            silence=silence,
            silent=silent,
            foreseen=np.append(self.foreseen, silent[dates] & (occasions & shut[:-1]).any(axis=1)),
            misses=misses,
        )

    @property
    def of_holidays(self) -> np.ndarray:
        """Mark the holidays that now count as closed. Only single days can be."""
        names = self.almanac.holidays.names if self.almanac.holidays else ()
        if not self.almanac.is_daily:
            return np.zeros(len(names), bool)
        return self.shut[-1, self.almanac.length + _DATES_OF_A_YEAR :]

    @cached_property
    def _seasonal(self) -> np.ndarray:
        """From the dates before each, whether the catalogue keeps an off-season."""
        year = round(self.almanac.periods_a_year)
        seasonal = is_seasonal(self.silent, year, _longest_break(self.almanac))
        return seasonal & (np.arange(len(seasonal)) > self.unwatched) & self.almanac.has_year

    def chance_open(self, origin: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Give the chance that anything can sell, from the dates before each period's `origin`.

        After more than a break, sales are the less likely to be back the longer they have been
        gone, and the sooner the period comes. But a catalogue with an off-season does as last year.
        """
        row, chance = np.clip(origin - self.first, 0, len(self.silent)), np.ones(len(period))
        gone = np.flatnonzero(self.silence[row] > _longest_break(self.almanac))
        lead = period[gone] - origin[gone] + 1
        chance[gone] = (lead / (lead + self.silence[row[gone]])) ** _RETURN_POWER
        seasonal = np.flatnonzero(self._seasonal[row])
        if len(seasonal):
            year, last = round(self.almanac.periods_a_year), row[seasonal] - 1
            last_time = last - (last + self.first - period[seasonal]) % year
            chance[seasonal] = ~in_long_silence(self.silent, _longest_break(self.almanac))[
                last_time
            ]
        if (ever := self.shut.any(axis=0)).any() and len(period):
            low = period.min()
            occasions = _occasions(self.almanac, np.arange(low, period.max() + 1))
            is_open = ~(self.shut[:, ever] @ occasions[:, ever].T)
            chance *= is_open.take(self.era[row] * len(occasions) + period - low)
        return chance

    def doubts(self) -> list[str]:
        """Say so if the history ends in a silence."""
        silence, calendar = int(self.silence[-1]), self.almanac.calendar
        if silence * calendar.days < _NOTABLE_BREAK:
            return []
        if self._seasonal[-1]:
            taken = "The forecast takes that for the off-season, which ends as it did last year."
        elif silence > _longest_break(self.almanac):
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
        if not in_hindsight:
            return self.foreseen
        occasions = _occasions(self.almanac, self.first + np.arange(len(self.silent)))
        return self.silent & occasions[:, self.shut.any(axis=0)].any(axis=1)

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything by date and occasion as arrays, for saving."""
        return {field.name: getattr(self, field.name) for field in fields(self)[2:]}
