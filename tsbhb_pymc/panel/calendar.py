"""Calendars, which number a table's periods 0, 1, 2, ... and give the dates back."""

import re
from calendar import month_name
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError

_WEEKDAYS = ["THU", "FRI", "SAT", "SUN", "MON", "TUE", "WED"]  # day 0, 1970-01-01, is a Thursday
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_DAY_NAMES = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_MONDAY = np.datetime64("1970-01-05")
_MONTH_STEPS = {"M": 1, "Q": 3, "Y": 12}
_WORDS = {"DAILY": "D", "WEEKLY": "W", "MONTHLY": "MS", "QUARTERLY": "QS", "YEARLY": "YS"}
_NOUNS = {("day", 7): "week", ("month", 3): "quarter", ("month", 12): "year"}
_SEASONS = {"day": 7, "business day": 5, "week": 52, "month": 12, "quarter": 4}
# With fewer distinct dates than this, a pattern among them may be chance.
_ENOUGH_DATES = 10


@dataclass(frozen=True)
class Calendar:
    """A grid of periods.

    Times are integers throughout: days since 1970, or the user's own period numbers.

    Attributes
    ----------
    unit : {"day", "business day", "month", "integer"}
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
    """

    unit: str
    step: int = 1
    phase: int = 0
    at_end: bool = False
    day_of_month: int = 1
    aggregates: bool = False
    style: str = "ns"
    zone: str | None = None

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
        return self.step * (30.4 if self.unit == "month" else 1)

    @property
    def season_length(self) -> int:
        """Periods in the usual season: a week of days, or a year of longer periods."""
        return _SEASONS.get(self.noun, 1)

    @property
    def freq(self) -> str | int:
        """The pandas alias, or the step of integer time."""
        if self.unit == "integer":
            return self.step
        named = self.phase + self.at_end * (self.step - 1)
        count, alias = self.step, "B" if self.unit == "business day" else "D"
        if self.unit == "month":
            edge = "E" if self.day_of_month == 31 else "S"
            alias = f"M{edge}"
            if self.step in (3, 12):
                month = named % self.step + (12 - self.step) * (edge == "E")
                count, alias = 1, f"{self.noun[0].upper()}{edge}-{_MONTHS[month]}"
                alias = alias.removesuffix("-JAN" if edge == "S" else "-DEC")
        elif self.unit == "day" and self.step % 7 == 0:
            count, alias = self.step // 7, f"W-{_WEEKDAYS[named % 7]}"
        return f"{count if count > 1 else ''}{alias}"

    @property
    def notice(self) -> str:
        """What to say when this calendar was inferred."""
        return f"Took one period to be a {self.noun}; freq= overrides that."

    def same_grid(self, other: "Calendar") -> bool:
        """Whether both calendars number periods alike."""
        return (self.unit, self.step, self.phase) == (other.unit, other.step, other.phase)

    def periods(self, times: np.ndarray) -> np.ndarray:
        """Give the number of the period that each time falls in."""
        units = times
        if self.unit == "month":
            units = _months(times)
        elif self.unit == "business day":
            weeks, weekday = np.divmod(times - _MONDAY.astype(int), 7)
            units = 5 * weeks + np.minimum(weekday, 4)
        return (units - self.phase) // self.step

    def times(self, periods: np.ndarray) -> np.ndarray:
        """Give the time that names each period."""
        units = periods.astype(np.int64) * self.step + self.phase + self.at_end * (self.step - 1)
        if self.unit == "month":
            return np.minimum(_first_day(units) + self.day_of_month, _first_day(units + 1)) - 1
        if self.unit == "business day":
            return np.busday_offset(_MONDAY, units).astype(np.int64)
        return units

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

    def season(self, periods: np.ndarray, length: int) -> np.ndarray:
        """Give each period's position in a season: from Monday, or from January."""
        if length != self.season_length or self.unit in ("integer", "business day"):
            return periods % length
        days = self.times(periods)
        if self.unit == "month":
            return _months(days) % 12 // self.step
        if self.noun == "week":  # by the date, since a year is not quite 52 weeks
            return np.minimum((days - _first_day(_months(days) // 12 * 12)) // 7, 51)
        return (days - _MONDAY.astype(int)) % length

    def season_names(self, length: int) -> list[tuple[str, str]]:
        """Name each position in a season, for an axis and for a sentence."""
        usual = length == self.season_length
        if usual and self.noun in ("day", "business day"):
            return [(day[:3], f"on {day}s") for day in _DAY_NAMES[:length]]
        if usual and self.noun == "month":
            return [(month[:3], f"in {month}") for month in month_name[1:]]
        noun = self.noun if usual else "position"
        return [(str(i), f"in {noun} {i}") for i in range(1, length + 1)]

    def describe(self, period: int) -> str:
        """Name one period in a message."""
        time = self.times(np.array([period]))
        return str(time[0] if self.unit == "integer" else time.astype("datetime64[D]")[0])


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _regular(unit: str, units: np.ndarray, step: int, **fields: Any) -> Calendar:
    at_end = fields.get("at_end", False)
    return Calendar(unit, step, int(units[0] + at_end) % step, **fields)


def infer_calendar(days: np.ndarray) -> Calendar:
    """Find the coarsest calendar that sorted, distinct days plausibly lie on."""
    months, gaps = _months(days), np.diff(days)
    day_of_month = days - _first_day(months) + 1
    month_ends = bool((days == _first_day(months + 1) - 1).all())
    if len(days) == 1:
        return Calendar("day")
    if month_ends or (day_of_month == day_of_month[0]).all():
        spacing = int(np.gcd.reduce(np.diff(months)))
        step = next(step for step in (12, 3, 1) if spacing % step == 0)
        day = 31 if month_ends else int(day_of_month[0])
        return _regular("month", months, step, at_end=month_ends, day_of_month=day)
    spacing = int(np.gcd.reduce(gaps))
    enough = len(days) >= _ENOUGH_DATES
    if spacing % 7 == 0:
        return _regular("day", days, spacing if enough else 7)
    at_an_edge = day_of_month.min() >= 25 or day_of_month.max() <= 5
    if len(days) >= 4 and at_an_edge and (np.diff(months) == 1).all():
        # The first or last working day of each month.
        return Calendar("month", day_of_month=31 if day_of_month.min() > 15 else 1, aggregates=True)
    if np.is_busday(days.astype("datetime64[D]")).all() and (gaps > 1).any():
        business = Calendar("business day")
        unbroken = len(days) > 5 and (np.diff(business.periods(days)) == 1).all()
        if unbroken or len(days) >= 2 * _ENOUGH_DATES:
            return business
    return Calendar("day")


def calendar_for(freq: str | int, times: np.ndarray, dated: bool) -> Calendar:
    """Make the calendar that `freq` asks for, for sorted, distinct times."""
    text = str(getattr(freq, "freqstr", freq)).strip().upper()
    text = _WORDS.get(text, text)
    if text.isdecimal() and 0 < int(text) < 10**9 and not dated:
        return _regular("integer", times, int(text), aggregates=True)
    found = re.fullmatch(r"([1-9]\d{0,2})?([DBWMQY])([SE])?(?:-([A-Z]{3}))?", text)
    anchors = {"W": _WEEKDAYS, "Q": _MONTHS, "Y": _MONTHS}.get(found[2], []) if found else []
    if not found or not dated or (found[4] and found[4] not in anchors):
        raise InputError(
            f"freq={freq!r} does not suit this table. For dates use D, B, W, W-MON, MS, ME, QS, "
            "QE or YS; for numbered periods use a whole number."
        )
    count, letter, edge, anchor = int(found[1] or 1), found[2], found[3], found[4]
    if letter == "B":
        calendar = Calendar("business day", count)
    elif letter == "D":
        calendar = _regular("day", times, count)
    elif letter == "W":
        week_end = times[:1] + (anchors.index(anchor or "SUN") - times[:1]) % 7
        calendar = _regular("day", week_end - 6, 7 * count)
        calendar = replace(calendar, at_end=True)
    else:
        at_end = edge != "S"
        month = np.array([_MONTHS.index(anchor or ("DEC" if at_end else "JAN"))])
        step = count * _MONTH_STEPS[letter]
        calendar = _regular("month", month, step, at_end=at_end, day_of_month=31 if at_end else 1)
    own = infer_calendar(times)
    if not edge and not anchor and (own.unit, own.step) == (calendar.unit, calendar.step):
        calendar = own  # the table has this frequency already, so its labels stay
    return replace(calendar, aggregates=True)
