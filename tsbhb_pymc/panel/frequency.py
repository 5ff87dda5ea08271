"""Finding a calendar: the one that dates lie on, or the one that `freq` asks for."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.calendar import MONTHS, WEEKDAYS, Calendar, first_day, month_of

_MONTH_STEPS = {"M": 1, "Q": 3, "Y": 12}
_WORDS = {"DAILY": "D", "WEEKLY": "W", "MONTHLY": "MS", "QUARTERLY": "QS", "YEARLY": "YS"}
# With fewer distinct dates than this, a pattern among them may be chance.
_ENOUGH_DATES, _MOSTLY, _FEWEST_WEEKS = 10, 0.8, 4


def _fiscal(days: np.ndarray) -> Calendar | None:
    """Recognise periods of four and five weeks, with now and then a 53rd week."""
    gaps = np.diff(days)
    if len(gaps) < 5 or not np.isin(gaps, [28, 35, 42]).all() or not 28 < gaps.mean() < 33:
        return None
    pattern = [28]
    if gaps.mean() > 29.5:
        longest = np.argmax([gaps[i::3].mean() for i in range(3)])
        pattern = [28 + 7 * int(i == longest) for i in range(3)]
    return Calendar("fiscal month", marks=tuple(days.tolist()), pattern=tuple(pattern))


def _open_days(days: np.ndarray) -> Calendar | None:
    """Recognise a week that is closed on some of its days."""
    counts = np.bincount((days + 3) % 7, minlength=7)  # from Monday
    if counts.all() or np.median(counts[counts > 0]) < 2:
        return None
    calendar = Calendar("business day", weekmask="".join(str(int(n > 0)) for n in counts))
    return calendar if len(days) > 0.8 * (np.ptp(calendar.periods(days)) + 1) else None


def _regular(unit: str, units: np.ndarray, step: int, **fields: Any) -> Calendar:
    at_end = fields.get("at_end", False)
    return Calendar(unit, step, int(units[0] + at_end) % step, **fields)


def infer_calendar(days: np.ndarray) -> Calendar:
    """Find the coarsest calendar that sorted, distinct days plausibly lie on."""
    months, gaps = month_of(days), np.diff(days)
    day_of_month = days - first_day(months) + 1
    month_ends = bool((days == first_day(months + 1) - 1).all())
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
        return _fiscal(days) or _regular("day", days, spacing if enough else 7)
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


def _multiplied(single: Calendar, count: int, times: np.ndarray) -> Calendar:
    """Join periods. As in pandas, the first time keeps the label of its single period."""
    first = (int(single.periods(times[:1])[0]) + single.at_end) * single.step + single.phase
    return replace(single, step=count * single.step, phase=first % (count * single.step))


def widened(calendar: Calendar, times: np.ndarray) -> Calendar:
    """Give the times of a complete table their own step, or their own days of the week."""
    periods = calendar.periods(times)
    multiple = int(np.gcd.reduce(np.diff(periods)))
    if multiple > 1 and len(times) > 2:
        return _multiplied(calendar, multiple, times)
    return (calendar.noun.endswith("day") and _open_days(times)) or calendar


def snapped(days: np.ndarray) -> tuple[Calendar, np.ndarray] | None:
    """Find the weeks or months that most days lie on, and move the few others to the nearest."""
    months = month_of(days)
    for place in (days % 7, days - first_day(months), first_day(months + 1) - days):
        usual = days[place == np.bincount(place).argmax()]
        if len(usual) < max(0.75 * len(days), 4):
            continue
        calendar = widened(infer_calendar(usual), usual)
        near = np.array([calendar.times(calendar.periods(days) + k) for k in (-1, 0, 1)])
        moved = near[np.abs(near - days).argmin(axis=0), np.arange(len(days))]
        if np.diff(moved).all() and np.abs(moved - days).max() <= 4:
            return calendar, moved
    return None


def in_weeks(days: np.ndarray, rows: str) -> tuple[Calendar, np.ndarray] | None:
    """Put on one weekday the dates of weeks that start anew each year, or that have two weekdays.

    Dates that are mostly a week apart are weeks. Two a week are, if each item has `rows` on
    "every other date". Fewer dates show it if each has one on "every date".
    """
    counts, steps = np.bincount(days % 7), np.diff(days)
    n_weeks = np.count_nonzero(steps == 7)
    are_weeks = n_weeks >= _MOSTLY * len(steps) and len(days) >= _ENOUGH_DATES
    # In a full table, a few weeks in a row are no chance.
    are_weeks |= rows == "every date" and n_weeks >= max(len(steps) / 2, _FEWEST_WEEKS)
    in_turn = rows == "every other date" and np.count_nonzero(counts) == 2
    if not (are_weeks or (in_turn and len(days) >= _ENOUGH_DATES)):
        return None
    moved = days - ((days - counts.argmax() + 3) % 7 - 3)
    return (_regular("day", moved, 7), moved) if np.diff(moved).max() == 7 else None


def calendar_for(freq: str | int, times: np.ndarray, dated: bool) -> Calendar:
    """Make the calendar that `freq` asks for, for sorted, distinct times."""
    text = str(getattr(freq, "freqstr", freq)).strip().upper()
    text = _WORDS.get(text, text)
    if text.isdecimal() and 0 < int(text) < 10**9 and not dated:
        return _regular("integer", times, int(text), aggregates=True)
    found = re.fullmatch(r"([1-9]\d{0,2})?([DBWMQY])([SE])?(?:-([A-Z]{3}))?", text)
    anchors = {"W": WEEKDAYS, "Q": MONTHS, "Y": MONTHS}.get(found[2], []) if found else []
    if not found or not dated or (found[4] and found[4] not in anchors):
        raise InputError(
            f"freq={freq!r} does not suit this table. For dates use D, B, W, W-MON, MS, ME, QS, "
            "QE or YS; for numbered periods use a whole number."
        )
    count, letter, edge, anchor = int(found[1] or 1), found[2], found[3], found[4]
    if letter in "BD":
        single = Calendar("business day" if letter == "B" else "day")
    elif letter == "W":
        single = _regular("day", np.array([anchors.index(anchor or "SUN")]), 7, at_end=True)
    else:
        at_end = edge != "S"
        month = np.array([MONTHS.index(anchor or ("DEC" if at_end else "JAN"))])
        day = 31 if at_end else 1
        single = _regular("month", month, _MONTH_STEPS[letter], at_end=at_end, day_of_month=day)
    calendar = _multiplied(single, count, times)
    own = infer_calendar(times)
    if not edge and not anchor and (own.unit, own.step) == (calendar.unit, calendar.step):
        calendar = own  # the table has this frequency already, so its labels stay
    return replace(calendar, aggregates=True)
