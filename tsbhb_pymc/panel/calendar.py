"""Calendars, which number a table's periods 0, 1, 2, ... and give the dates back."""

from calendar import month_name
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError

WEEKDAYS = ["THU", "FRI", "SAT", "SUN", "MON", "TUE", "WED"]  # day 0, 1970-01-01, is a Thursday
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_DAY_NAMES = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_MONDAY = np.datetime64("1970-01-05")
_NOUNS = {
    ("day", 7): "week",
    ("month", 3): "quarter",
    ("month", 6): "half-year",
    ("month", 12): "year",
}
_SEASONS = {"day": 7, "week": 52}
_WORKING_WEEK = "1111100"


@dataclass(frozen=True)
class Calendar:
    """A grid of periods.

    Times are integers throughout: days since 1970, or the user's own period numbers.

    Attributes
    ----------
    unit : {"day", "business day", "month", "fiscal month", "integer"}
    step : int
        Units in a period.
    phase : int
        The first unit of period 0.
    at_end : bool
        Whether a period is named after its last unit and not its first.
    day_of_month : int
        The day that names a month; 31 stands for the last.
    aggregates : bool
        Whether times between the labels belong to a period, or are a mistake.
    style, zone : str
        How labels are returned: a datetime resolution, "date" or a period dtype, and a time zone.
    weekmask : str
        The business days, from Monday.
    marks, pattern : sequence of int
        The days that name the known fiscal months, and the lengths that repeat beyond them.
    """

    unit: str
    step: int = 1
    phase: int = 0
    at_end: bool = False
    day_of_month: int = 1
    aggregates: bool = False
    style: str = "ns"
    zone: str | None = None
    weekmask: str = _WORKING_WEEK
    marks: Sequence[int] = ()
    pattern: Sequence[int] = ()

    @property
    def noun(self) -> str:
        """What one period is called."""
        if self.unit == "integer":
            return "period"
        plain = self.unit if self.step == 1 else f"{self.step}-{self.unit} period"
        return _NOUNS.get((self.unit, self.step), plain)

    @property
    def days(self) -> float:
        """About how many days a period has."""
        return self.step * (30.4 if self.unit.endswith("month") else 1)

    @property
    def season_length(self) -> int:
        """Periods in the usual season: a week of days, or a year of longer periods."""
        if self.noun == "business day":
            return self.weekmask.count("1")
        if self.unit == "month":
            return 1 if 12 % self.step else 12 // self.step
        if self.unit == "fiscal month":
            return round(364 / np.mean(self.pattern))
        return _SEASONS.get(self.noun, 1)

    @property
    def freq(self) -> str | int:
        """The pandas alias, or the step of integer time."""
        if self.unit == "integer":
            return self.step
        if self.unit == "fiscal month":
            return "-".join(str(days // 7) for days in self.pattern) + " weeks"
        if self.weekmask != _WORKING_WEEK:
            return "C"
        named = self.phase + self.at_end * (self.step - 1)
        count, alias = self.step, "B" if self.unit == "business day" else "D"
        if self.unit == "month":
            edge = "E" if self.day_of_month == 31 else "S"
            alias = f"M{edge}"
            if self.step in (3, 12):
                month = named % self.step + (12 - self.step) * (edge == "E")
                count, alias = 1, f"{self.noun[0].upper()}{edge}-{MONTHS[month]}"
                alias = alias.removesuffix("-JAN" if edge == "S" else "-DEC")
        elif self.unit == "day" and self.step % 7 == 0:
            count, alias = self.step // 7, f"W-{WEEKDAYS[named % 7]}"
        return f"{count if count > 1 else ''}{alias}"

    @property
    def notice(self) -> str:
        """What to say when this calendar was inferred."""
        return f"Took one period to be a {self.noun}; freq= overrides that."

    def same_grid(self, other: "Calendar") -> bool:
        """Whether both calendars number periods alike."""
        return all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("unit", "step", "phase", "weekmask", "marks")
        )

    def periods(self, times: np.ndarray) -> np.ndarray:
        """Give the number of the period that each time falls in."""
        units = times
        if self.unit == "month":
            units = month_of(times)
        elif self.unit == "business day":
            weeks, weekday = np.divmod(times - _MONDAY.astype(int), 7)
            through = np.cumsum([int(flag) for flag in self.weekmask])
            units = through[-1] * weeks + through[weekday] - 1
        elif self.unit == "fiscal month":  # the nearest, as a 53rd week moves all later ones
            first, last = ((x - self.marks[0]) // 28 for x in (times.min(), times.max()))
            near = np.arange(min(first, 0) - 1, max(last, 0) + 2)
            marks = self.times(near)
            units = near[np.searchsorted((marks[1:] + marks[:-1]) / 2, times)]
        return (units - self.phase) // self.step

    def times(self, periods: np.ndarray) -> np.ndarray:
        """Give the time that names each period."""
        units = periods.astype(np.int64) * self.step + self.phase + self.at_end * (self.step - 1)
        if self.unit == "month":
            return np.minimum(first_day(units) + self.day_of_month, first_day(units + 1)) - 1
        if self.unit == "business day":
            return np.busday_offset(_MONDAY, units, "forward", self.weekmask).astype(np.int64)
        if self.unit == "fiscal month":
            known, through = units.clip(0, len(self.marks) - 1), np.cumsum([0, *self.pattern])

            def repeating(n: np.ndarray) -> np.ndarray:
                return n // len(self.pattern) * through[-1] + through[n % len(self.pattern)]

            return np.array(self.marks)[known] + repeating(units) - repeating(known)
        return units

    def first_days(self, periods: np.ndarray) -> np.ndarray:
        """Give the day on which each period begins."""
        if self.unit == "month":
            return first_day(periods.astype(np.int64) * self.step + self.phase)
        if self.unit == "fiscal month" and self.at_end:
            return self.times(periods - 1) + 1
        return replace(self, at_end=False).times(periods)

    def labels(self, periods: np.ndarray) -> pd.Index:
        """Give each period's label, in the type of the user's time column."""
        first, last = (periods.min(), periods.max()) if len(periods) else (0, 0)
        times = self.times(np.arange(first, last + 1))
        if self.unit == "integer":
            return pd.Index(times[periods - first])
        dates = pd.DatetimeIndex(times.astype("datetime64[D]"))
        if self.style.startswith("period"):
            index = dates.to_period(self.style.removeprefix("period[").removesuffix("]"))
        elif self.style == "ns" and dates[-1].year > pd.Timestamp.max.year - 1:
            raise InputError(f"Dates would run to the year {dates[-1].year}. Use a smaller h.")
        else:
            index = dates.as_unit("ms" if self.style == "date" else self.style)
        if self.zone:
            earlier = np.ones(len(index), bool)
            index = index.tz_localize(self.zone, ambiguous=earlier, nonexistent="shift_forward")
        return index.take(periods - first)

    def plain_labels(self, periods: np.ndarray) -> np.ndarray:
        """Give each period's label as a date or a number, which any array or file can hold."""
        times = self.times(periods)
        return (
            times
            if self.unit == "integer"
            else times.astype("datetime64[D]").astype("datetime64[s]")
        )

    def season(self, periods: np.ndarray, length: int) -> np.ndarray:
        """Give each period's position in a season: from Monday, or from January."""
        if length == 1 or length != self.season_length or self.unit not in ("day", "month"):
            return periods % length
        days = self.times(periods)
        if self.unit == "month":
            return month_of(days) % 12 // self.step
        if self.noun == "week":  # by the date, since a year is not quite 52 weeks
            return np.minimum((days - first_day(month_of(days) // 12 * 12)) // 7, 51)
        return (days - _MONDAY.astype(int)) % length

    def season_names(self, length: int) -> list[tuple[str, str]]:
        """Name each position in a season, for an axis and for a sentence."""
        usual = length == self.season_length
        if usual and self.noun in ("day", "business day"):
            mask = self.weekmask if self.unit == "business day" else "1" * 7
            days = [day for day, flag in zip(_DAY_NAMES, mask, strict=True) if flag == "1"]
            return [(day[:3], f"on {day}s") for day in days]
        if usual and self.noun == "month":
            return [(month[:3], f"in {month}") for month in month_name[1:]]
        noun = self.noun if usual else "position"
        return [(str(i), f"in {noun} {i}") for i in range(1, length + 1)]

    def describe(self, period: int) -> str:
        """Name one period in a message."""
        time = self.times(np.array([period]))
        return str(time[0] if self.unit == "integer" else time.astype("datetime64[D]")[0])


def month_of(days: np.ndarray) -> np.ndarray:
    """Give the months since 1970 that days lie in."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_day(months: np.ndarray) -> np.ndarray:
    """Give the first day of each month."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
