"""Putting a table's times on a calendar, and catching those that do not belong there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, counted
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.cover import Cover
from tsbhb_pymc.panel.frequency import calendar_for, in_weeks, infer_calendar, snapped, widened
from tsbhb_pymc.reading.cells.dates import Times, parse_times
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.options import Options

_ZEROS_AMONG_REPEATS = 0.05
_LENGTHS = {"W": 7, "MS": 30.4, "QS": 91, "YS": 365}


class Coverage(NamedTuple):
    """Whether a table writes its zeros, and whether each item has a row at each of its dates."""

    writes_zeros: bool = False
    is_full: bool = False
    is_grid: bool = False
    has_every_other: bool = False

    @property
    def rows(self) -> str:
        """On which of the table's dates each item has a row."""
        if self.has_every_other:
            return "every other date"
        return "every date" if self.is_full else "some dates"

    @classmethod
    def of(cls, n_rows: int, n_zeros: int, first: np.ndarray, last: np.ndarray) -> "Coverage":
        """Judge by the ranks of each item's first and last date among all dates."""
        absent, long_enough = int((last - first + 1).sum()) - n_rows, n_rows >= 3 * len(first)
        # A log has the odd line of zero too, and may have more lines than items and dates.
        fewest = _ZEROS_AMONG_REPEATS * n_rows if absent < 0 else absent
        return cls(
            writes_zeros=long_enough and n_zeros > max(fewest, 1),
            is_full=long_enough and absent <= 0 and len(first) > 1,
            has_every_other=long_enough and absent == n_rows - len(first),
        )


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """A table's times on a calendar.

    Attributes
    ----------
    period : ndarray
        Of each distinct time.
    closed : ndarray
        The periods that a complete table has for no item.
    position : ndarray or None
        Where times are summed to periods, each one's place on the table's own calendar.
    cover : Cover or None
        The stretch that the times cover, if the calendar sums them.
    """

    calendar: Calendar
    period: np.ndarray
    closed: np.ndarray
    position: np.ndarray | None
    cover: Cover | None

    def __getitem__(self, times: np.ndarray) -> "Timeline":
        position = None if self.position is None else self.position[times]
        return replace(self, period=self.period[times], position=position)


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


def _skipped(calendar: Calendar, distinct: np.ndarray) -> np.ndarray:
    return np.diff(calendar.periods(distinct)) - 1


def _own_calendar(
    times: Times, distinct: np.ndarray, coverage: Callable[[], Coverage]
) -> tuple[Calendar, np.ndarray]:
    """Find the calendar that the times lie on, and the times with any odd one moved onto it."""
    if not times.dated:
        calendar = Calendar("integer")
    else:
        calendar = (
            calendar_for(times.freq, distinct, True) if times.freq else infer_calendar(distinct)
        )
    skipped = _skipped(calendar, distinct)
    if not (skipped > 0).any():
        return calendar, distinct
    if calendar.unit != "integer" and calendar.days == 1 and not times.freq:
        may_be_weeks = len(np.unique(distinct % 7)) == 2 or np.median(np.diff(distinct)) == 7
        if may_be_weeks and (weeks := in_weeks(distinct, coverage().rows)):
            return weeks
    # Without zeros to show it, only a long and even step is surely the table's own.
    even = len(skipped) >= 3 and np.ptp(skipped) == 0 and coverage().is_full
    if not (coverage().writes_zeros or (even and (coverage().is_grid or calendar.days > 1))):
        return calendar, distinct
    calendar = widened(calendar, distinct)
    if calendar.unit != "integer" and calendar.days == 1 and not times.freq:
        return snapped(distinct) or (calendar, distinct)
    return calendar, distinct


def _check_regular(calendar: Calendar, distinct: np.ndarray) -> None:
    steps, apart = _skipped(calendar, distinct) + 1, np.ptp(distinct) / max(len(distinct) - 1, 1)
    if len(steps) >= 5 and steps.min() >= 4 and steps.max() <= 1.5 * steps.min():
        # The shortest periods that leave none empty.
        for freq in _LENGTHS:
            if _skipped(calendar_for(freq, distinct, True), distinct).max() <= 0:
                break
        raise InputError(
            f"The dates are about {apart:.0f} days apart, but on no exact calendar. Put them on "
            f'one, or set freq="{freq}" to sum them.'
        )


def settle(
    cells: Cells,
    options: Options,
    notices: list[str],
    calendar: Calendar | None = None,
    coverage: Callable[[np.ndarray], Coverage] = lambda rank: Coverage(),
) -> Timeline:
    """Read a column of times, on the `calendar` of earlier data, that of `freq`, or their own."""
    numbered = Calendar("integer") if str(options.freq).isdecimal() else None
    times = parse_times(cells, options.dayfirst, options.date_format, calendar or numbered, notices)
    check_gaps(cells, times, notices)
    distinct, rank = np.unique(times.values, return_inverse=True)
    covered = cache(partial(coverage, rank))
    own, moved = _own_calendar(times, distinct, covered)
    is_log = calendar is not None and options.end is not None
    if calendar is None and options.freq is None:
        if times.dated and not times.freq:
            _check_regular(own, moved)
        if (odd := moved != distinct).any():
            first = Calendar("day").describe(distinct[odd][0])
            notices.append(
                f"Moved {counted(int(odd.sum()), 'odd date')} such as {first} to its {own.noun}."
            )
        times = replace(times, values=moved[rank])
        calendar = replace(own, style=times.style, zone=times.zone)
    elif calendar is None:
        calendar = calendar_for(options.freq or "", distinct, times.dated)
        is_finer = own.days > 1.5 * calendar.days and len(distinct) > 3
        if is_finer and options.blanks != "zero" and covered().writes_zeros:
            cells.refuse(
                0,
                f"is a {own.noun}, which cannot be split into periods of a {calendar.noun}. Leave "
                'out freq=; or, if nothing sold between these dates, set blanks="zero".',
            )
        style = "us" if times.style.startswith("period") else times.style
        calendar = replace(calendar, style=style, zone=times.zone)
    period = place(cells, times, calendar)
    open_, position = np.unique(period), None
    closed = np.setdiff1d(np.arange(open_[0], open_[-1]), open_, assume_unique=True)
    closes = not is_log and options.blanks != "zero"
    if not (0 < len(closed) <= len(open_) and closes and covered().writes_zeros):
        closed = closed[:0]
    if len(open_) < len(distinct):
        position = own.periods(moved)[rank]
        if np.ptp(position) >= len(distinct) and covered().writes_zeros:
            position = rank
    cover = None
    if calendar.aggregates:
        steps = widened(own, moved) if own.noun == "day" else own
        cover = Cover.of(distinct, steps, calendar)
    return Timeline(calendar=calendar, period=period, closed=closed, position=position, cover=cover)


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
    if calendar.unit == "fiscal month":
        for code in np.flatnonzero(np.abs(calendar.times(periods) - times.values) > 7):
            cells.refuse(code, "does not name a fiscal month. Give one row for each, by its date.")
    elif not calendar.aggregates and not (times.freq and own.noun == calendar.noun):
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
