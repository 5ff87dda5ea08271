"""What is known of every date in advance: its place in the season and the year, and holidays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.dynamic.shared.holidays import Holidays
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.holidays import of_country

DAYS_A_YEAR = 365.2425  # the Gregorian mean
LONGEST_MONTH = 31
_LAST_DAYS = 3  # chosen: counted from a month's end. With more, February would lose its 25th.
# A table does not say whether its dates begin or end its weeks. These weekdays mostly end them.
_WEEK_ENDS = ("W-FRI", "W-SAT", "W-SUN")
_NEARLY_A_YEAR = 300  # chosen: days, with fewer of which the year is not worth its work
_SOME_MONTHS = 120  # chosen: days, with fewer of which a payday is not told from chance
_FEWEST_A_YEAR = 4  # chosen: periods, with fewer of which a year has no shape worth the name
_SHORTEST_YEAR, _WEEKS_A_YEAR = 12, 52  # chosen: of numbered periods, by their season and without
_YEARS_AHEAD = 10  # chosen: for which a fit keeps a country's holidays


def share_of_year(days: np.ndarray) -> np.ndarray:
    """Give how far into its year the middle of each day lies, from 0 to 1."""
    return (days + 0.5) / DAYS_A_YEAR % 1


def _days_a_period(calendar: Calendar) -> float:
    open_days = calendar.weekmask.count("1") if calendar.unit == "business day" else 7
    return calendar.step * 7 / open_days


@dataclass(frozen=True)
class Almanac:
    """A calendar with the cycles and the holidays that a model follows.

    Attributes
    ----------
    length : int
        Periods in the season; 1 if there is none.
    has_year : bool
        Whether demand may follow the year. For months and weeks that is the season itself.
    has_month : bool
        Whether it may follow the day of the month.
    """

    calendar: Calendar
    length: int
    has_year: bool
    holidays: Holidays | None = None
    has_month: bool = False

    @classmethod
    def of(
        cls,
        calendar: Calendar,
        season_length: int | None,
        longest_history: int,
        holidays: Holidays | None = None,
    ) -> "Almanac":
        """Follow the year, unless the user's `season_length` takes its place or rules it out.

        Days must nearly fill a year, since following it takes much time and memory. They follow
        the month sooner.
        """
        length, has_month = season_length or calendar.season_length, False
        if calendar.unit == "integer" or season_length == 1:
            has_year = False
        elif calendar.days == 1:
            days = longest_history * _days_a_period(calendar)
            has_year, has_month = days >= _NEARLY_A_YEAR, days >= _SOME_MONTHS
        else:
            often_enough = DAYS_A_YEAR / calendar.days >= _FEWEST_A_YEAR
            has_year = often_enough and length == calendar.season_length
        return cls(calendar, length, has_year, holidays, has_month)

    @property
    def is_daily(self) -> bool:
        """Whether a period is a day or a business day."""
        return self.calendar.unit != "integer" and self.calendar.days == 1

    @property
    def periods_a_year(self) -> float:
        """Periods in a year. Numbered ones count as weeks, unless a long season says otherwise."""
        calendar = self.calendar
        if calendar.unit == "integer":
            return self.length if self.length >= _SHORTEST_YEAR else _WEEKS_A_YEAR
        if calendar.unit == "fiscal month":
            return calendar.season_length
        if calendar.unit == "month":
            return 12 / calendar.step
        return DAYS_A_YEAR / _days_a_period(calendar)

    @property
    def season_is_year(self) -> bool:
        """Whether the season and the year are one, as for months and weeks."""
        return self.has_year and not self.is_daily and self.length > 1

    def position(self, period: np.ndarray) -> np.ndarray:
        """Give each period's position in the season."""
        low, high = (period.min(), period.max()) if len(period) else (0, 0)
        return self.calendar.season(np.arange(low, high + 1), self.length)[period - low]

    def day_of_month(self, periods: np.ndarray) -> np.ndarray:
        """Count from 0. A month's last periods get the numbers of a long month's last days."""
        day = self.calendar.times(periods).astype("datetime64[D]")
        month = day.astype("datetime64[M]")
        open_days = self.calendar.weekmask if self.calendar.unit == "business day" else "1111111"
        left = np.busday_count(day, (month + np.timedelta64(1, "M")).astype(day.dtype), open_days)
        return np.where(left <= _LAST_DAYS, LONGEST_MONTH - left, (day - month).astype(int))

    def days_of(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the first day of each period, and how many it has."""
        if self.is_daily:
            return self.calendar.times(periods), np.ones(len(periods), int)
        calendar = self.calendar
        first, following = calendar.first_days(periods), calendar.first_days(periods + 1)
        if str(calendar.freq) in _WEEK_ENDS and not calendar.at_end:
            return first - 6, following - first
        return first, following - first

    def averaged(
        self, by_day: Callable[[np.ndarray], np.ndarray], periods: np.ndarray
    ) -> np.ndarray:
        """Average columns by day over each period, so that a day's place in its week counts."""
        first, n_days = self.days_of(periods)
        columns = by_day(spread(first, n_days)[1])
        return np.add.reduceat(columns, np.cumsum(n_days) - n_days) / n_days[:, None]

    def beyond_holidays(self, period: np.ndarray) -> list[str]:
        """Say so if the list of holidays ends before the last of these periods."""
        if self.holidays is None or not len(period):
            return []
        first, n_days = self.days_of(period.max(keepdims=True))
        if (first + n_days - 1)[0] <= self.holidays.known_through:
            return []
        return [
            f"The holidays end on {self.holidays.day.max().astype('datetime64[D]')}, and the "
            f"forecast runs to {self.calendar.describe(period.max())}. Later holidays count as "
            "ordinary days. Add their dates to holidays=, and fit again."
        ]

    def without_holidays(self, history: SparsePanel) -> list[str]:
        """Say so if the list of holidays begins too late to cover a history."""
        if self.holidays is None:
            return []
        first, n_days = self.days_of(np.array([history.start.min(), history.stop.max() - 1]))
        if self.holidays.day.min() < min(first[0] + DAYS_A_YEAR + 1, first[1] + n_days[1]):
            return []
        return [
            f"The holidays begin on {self.holidays.day.min().astype('datetime64[D]')}, and the "
            f"history on {self.calendar.describe(history.start.min())}. Their effects are learned "
            "from past dates, so add any that are missing to holidays=."
        ]


def almanac_of(panel: SparsePanel, season_length: int | None, holidays: Any) -> Almanac:
    """Give a panel's calendar with its seasons, and the `holidays` of a country or a table."""
    calendar, longest = panel.calendar, int(panel.length.max())
    if holidays is None:
        return Almanac.of(calendar, season_length, longest)
    if calendar.unit == "integer":
        raise InputError("holidays= needs dates, but the periods are numbered. Leave it out.")
    if isinstance(holidays, str):
        ends = calendar.times(np.array([panel.start.min(), panel.stop.max()]))
        first, last = (day.year for day in ends.astype("datetime64[D]").tolist())
        holidays = of_country(holidays, range(first - 1, last + _YEARS_AHEAD + 1))
    return Almanac.of(calendar, season_length, longest, Holidays.of(holidays))
