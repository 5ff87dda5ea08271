"""Lead times and review periods: as periods, as durations, or from a column that has a unit."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import Doubt, InputError, announce, counted
from tsbhb_pymc.panel.by_item import Items, by_item, checked, entries
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.labels import named_column
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.layout.words import words

_MONTH = 30.4  # days, as in `Calendar.days`
# By unit, its days and its words. The first that fits is taken.
_UNITS = {
    "calendar day": (1.0, r"(calendar|cal) ?days?|kalendertage?"),
    "working day": (
        7 / 5,
        r"(work(ing)?|business|bus) ?days?|\b(wd|at)$|(arbeits|werk)(tage?|dag)|ouvr",
    ),
    "day": (1.0, r"day|\b([djt]$|dys|tage?n?|jours?|dias?|giorni|gg|dagen)\b"),
    "week": (7.0, r"week|\b(w$|wks?|wochen?|semaines?|semanas?|settimane|weken)\b"),
    "month": (_MONTH, r"month|\b(m$|mos?|mths?|monate?n?|mois|meses|mesi|maanden)\b"),
    "quarter": (3 * _MONTH, r"quarter"),
    "year": (12 * _MONTH, r"year"),
    "hour": (1 / 24, r"\b(h$|hrs?|hours?|stunden|heures|horas)\b"),
}
_UNEVEN_MONTHS = 0.06  # of a period, by which so many months' days may exceed their mean


def _unit(text: object) -> str | None:
    spaced = " ".join(words(text))
    return next((unit for unit, (_, names) in _UNITS.items() if re.search(names, spaced)), None)


def _periods_in(unit: str, calendar: Calendar) -> float:
    """Give the number of periods in one of a unit."""
    days = _UNITS[unit][0]
    if calendar.unit == "fiscal month" and unit != "month":
        return days / float(np.mean(calendar.pattern))
    if calendar.unit != "business day":
        return days / calendar.days
    if unit in ("day", "working day"):
        return 1 / calendar.step
    return days * calendar.weekmask.count("1") / 7 / calendar.step


def _duration(value: Any) -> tuple[float, str] | None:
    """Read a timedelta, or text such as ``14 days`` or ``2w``, as a number and a unit."""
    if isinstance(value, str) and re.fullmatch(r"\d+ days?,? \d+:\d\d:\d\d", value):
        value = pd.Timedelta(value)
    if isinstance(value, timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(1, "D"), "calendar day"
    match = isinstance(value, str) and re.fullmatch(r"(\d+\.?\d*) ?([^\W\d][^\d]*)", value.strip())
    unit = _unit(match[2]) if match else None
    return (float(match[1]), unit) if match and unit else None


def is_duration(value: Any) -> bool:
    """Whether a value is a length of time with its unit."""
    return _duration(value) is not None


def _converted(number: float, unit: str, calendar: Calendar, name: str) -> float:
    if calendar.unit == "integer":
        raise InputError(
            f"{name} is a duration, but the periods are numbered and have no length. Give it as "
            "a number of periods."
        )
    periods = round(number * _periods_in(unit, calendar), 9)
    is_whole = calendar.unit == "month" and periods >= 1 and periods % 1 < _UNEVEN_MONTHS
    return periods // 1 if is_whole else periods


def _other_unit(header: object, calendar: Calendar) -> str | None:
    """Give the unit of time that a header names, unless that is the period."""
    unit = None if calendar.unit == "integer" else _unit(header)
    return unit if unit and not np.isclose(_periods_in(unit, calendar), 1) else None


def in_periods(values: pd.Series, header: object, calendar: Calendar, name: str) -> pd.Series:
    """Convert the entries that are durations, and numbers too if their `header` names a unit."""
    unit = _other_unit(header, calendar)

    def one(value: Any) -> Any:
        if duration := _duration(value):
            return _converted(*duration, calendar, name)
        if isinstance(value, str) and re.fullmatch(r"\d+\.?\d*", value):
            value = float(value)
        is_number = isinstance(value, int | float) and np.isfinite(value)
        return _converted(value, unit, calendar, name) if unit and is_number else value

    if unit:
        announce([f"Converted {str(header)!r} from {unit}s to {calendar.noun}s."])
    bracket = re.search(r"\((?!period).+\)", str(header), re.I)
    if bracket and _unit(header) is None and calendar.unit != "integer":
        problem = f"{bracket[0]} in {str(header)!r} is no known unit, so it counts {calendar.noun}s"
        announce([Doubt(f"{problem}. If it does not, write (days) or (weeks) there.")])
    codes, distinct = pd.factorize(values)
    converted = np.array([*map(one, distinct.tolist()), np.nan], object)
    return pd.Series(converted[codes], values.index)


def periods_by_item(
    panel: SparsePanel, name: str, given: Any, items: Items, missing: float = np.nan
) -> np.ndarray:
    """Read a length of time by item, in periods."""
    calendar = panel.calendar
    is_column = isinstance(given, str) and named_column(panel.attributes, given) is not None
    if not is_column and (duration := _duration(given)):
        given = _converted(*duration, calendar, name)
    if not isinstance(given, str | Mapping | pd.Series):
        return by_item(panel, name, given, items)
    values = entries(panel, name, given)
    header = values.name
    # A Series keeps its name through arithmetic, so it may have been converted already.
    is_as_read = isinstance(given, str) or (
        header in panel.attributes and np.array_equal(values, panel.attributes[header])
    )
    unit = _other_unit(header, calendar)
    if unit and not is_as_read and not all(map(is_duration, values.dropna().unique())):
        doubt = (
            f"By its name, {str(header)!r} is in {unit}s, but it was taken as periods of a "
            f"{calendar.noun}. If it is not, give durations, as pandas.to_timedelta makes them."
        )
        announce([Doubt(doubt)])
    values = in_periods(values, header if is_as_read else "", calendar, name)
    return checked(panel, name, values, items, 0, missing)


def review_periods(calendar: Calendar, given: Any, least: int = 1) -> int:
    """Read the time between orders, in whole periods."""
    if duration := _duration(given):
        periods = _converted(*duration, calendar, "review_period")
        given = int(np.ceil(periods))
        if given != periods:
            announce([f"Rounded the review period up to {counted(given, calendar.noun)}."])
    return arguments.whole_number("review_period", given, least)
