"""Putting a table's times on a calendar, and catching those that do not belong there."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.calendar import Calendar, calendar_for, infer_calendar
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.reading.cells.dates import Times
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.spellings import spell, written
from tsbhb_pymc.reading.layout.columns import year_column

_WITHIN_YEAR = {"month": "M", "week": "W", "quarter": "Q"}


def with_year(frame: pd.DataFrame, time: object, notices: list[str]) -> Cells:
    """Encode the time column, joined to a column of years if it only counts within a year."""
    cells, year = Cells.of(frame[time]), year_column(c for c in frame.columns if c != time)
    if year is None or len(cells.distinct) > 54:
        return cells
    parts = [written(value) for value in cells.distinct]
    spelled = [spell(part) for part in parts if part]
    if not all(s is None or (s.shape == "n" and s.fields[0] <= 53) for s in spelled):
        return cells
    years = Cells.of(frame[year])
    unit = re.search("|".join(_WITHIN_YEAR), simplified(time))
    if unit is None:
        if len(frame[[year, time]].drop_duplicates()) == len(parts):  # no number comes again
            return cells
        raise InputError(
            f"{str(time)!r} seems to count within each {str(year)!r}. Rename it to month, week or "
            "quarter, or remove the column of years if it does not."
        )
    labels = np.array([_WITHIN_YEAR[unit[0]] * part.isdecimal() + part for part in parts], object)
    first = years.expand(np.array([written(value) + " " for value in years.distinct], object), "? ")
    notices.append(f"Took {str(year)!r} and {str(time)!r} together as the date.")
    return Cells.of(pd.Series(first + cells.expand(labels, "?"), frame.index, object, name=time))


def check_headers(cells: Cells, times: np.ndarray, calendar: Calendar) -> None:
    """Refuse numbered headers that start again, as W52, W1 does, and two headers of one period."""
    steps = np.diff(times[cells.codes])
    if calendar.unit == "integer" and (steps > 0).any() and (steps < 0).any():
        turn = np.flatnonzero(np.sign(steps) != np.sign(steps[0]))[0] + 1
        cells.refuse(
            cells.codes[turn], "breaks the order of the numbered periods. Give them their years."
        )
    repeated = pd.Index(times).duplicated()
    if repeated.any() and not calendar.aggregates:
        cells.refuse(
            int(repeated.argmax()), "names a period that has a column already. Remove one."
        )


def check_gaps(cells: Cells, times: Times, notices: list[str]) -> None:
    """Catch a mistyped year before it adds years of zeros."""
    order = np.argsort(times.values)
    gaps = np.diff(times.values[order])
    if not times.dated or len(gaps) == 0:
        return
    at = int(gaps.argmax())
    stray, years = order[at + (at >= len(gaps) / 2)], gaps[at] / 365.25
    if years > limits.MAX_EMPTY_YEARS:
        cells.refuse(stray, limits.too_far(years))
    if years > 1.1 and gaps[at] > gaps.sum() / 2:
        notices.append(
            f"No row in the {years:.1f} years beside {str(cells.distinct[stray])!r}. Is the "
            f"year mistyped?"
        )


def choose_calendar(times: Times, freq: str | int | None, notices: list[str]) -> Calendar:
    """Make the calendar that `freq` asks for, or else the one that the times lie on."""
    distinct, style = np.unique(times.values), times.style
    if freq is not None:
        calendar = calendar_for(freq, distinct, times.dated)
        notices.extend(_partial_periods(calendar, distinct, times.dated))
        style = "us" if style.startswith("period") else style
    elif not times.dated:
        calendar = Calendar("integer")
    elif times.freq:
        calendar = calendar_for(times.freq, distinct, True)
    else:
        calendar = infer_calendar(distinct)
        gaps = np.diff(calendar.periods(distinct))
        if len(gaps) >= 5 and gaps.min() >= 4 and gaps.max() <= 1.5 * gaps.min():
            raise InputError(
                f"The dates are about {np.diff(distinct).mean():.0f} days apart, but on no exact "
                'calendar. Set freq= to the length of a period, such as "W" or "MS".'
            )
    return replace(calendar, style=style, zone=times.zone)


def place(cells: Cells, times: Times, calendar: Calendar) -> np.ndarray:
    """Give each distinct time's period."""
    if times.dated == (calendar.unit == "integer"):
        kind = "period number" if times.dated else "date"
        cells.refuse(0, f"is not a {kind}, as the times of the fitted data are.")
    if (
        times.freq
        and (own := calendar_for(times.freq, times.values[:1], True)).days > calendar.days
    ):
        cells.refuse(
            0, f"is a {own.noun}, which cannot be split into periods of a {calendar.noun}."
        )
    periods = calendar.periods(times.values)
    if not calendar.aggregates and not (times.freq and own.noun == calendar.noun):
        for code in np.flatnonzero(calendar.times(periods) != times.values):
            cells.refuse(
                code,
                f"is not on the fitted data's calendar ({calendar.freq}). Correct it, or "
                "fit again with freq= set, so that any date has a period.",
            )
    if np.ptp(periods) >= limits.MAX_PERIODS:
        cells.refuse(
            int(periods.argmax()),
            f"is {np.ptp(periods):,} periods after the first, over the limit of "
            f"{limits.MAX_PERIODS:,}. Correct it, or set a coarser freq=.",
        )
    small = np.abs(periods).max() < 2**30  # then a line takes four bytes less
    return periods.astype(np.int32 if small else np.int64)


def _partial_periods(calendar: Calendar, times: np.ndarray, dated: bool) -> list[str]:
    """Say when aggregation leaves the last period short of data."""
    own = infer_calendar(times) if dated else Calendar("integer")
    following = own.times(own.periods(times[-1:]) + 1)
    summed = len(np.unique(calendar.periods(times))) < len(times)
    if not summed or calendar.periods(following) > calendar.periods(times[-1:]):
        return []
    last = own.describe(own.periods(times[-1:])[0])
    return [f"The last {calendar.noun} has data only through {last}, so its total may be low."]
