"""Periods that a table covers only in part, and their completion by later rows."""

from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.messages import Doubt, InputError
from tsbhb_pymc.panel import marks
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.cover import Cover
from tsbhb_pymc.panel.sparse import SparsePanel

_A_PART = 1 / 3  # of the usual sales, below which one date's rows are not a whole period's


def open_notice(cover: Cover, calendar: Calendar) -> str:
    """Say that the last period is open."""
    return (
        f"The last {calendar.noun} has data only through {cover.day(cover.through)}; taken as "
        "unobserved until an update completes it."
    )


def partial_periods(cover: Cover | None, calendar: Calendar, notices: list[str]) -> list[int]:
    """Give those of a whole table's first and last period that it covers in part."""
    if cover is None:
        return []
    (first, last), found = cover.periods(calendar), {}
    if cover.starts_late(calendar):
        since = cover.day(cover.since)
        found[first] = f"The first {calendar.noun} has data only from {since}; taken as unobserved."
    if cover.ends_early(calendar):
        found[last] = open_notice(cover, calendar)
    if len(found) > last - first:
        notices.append(
            Doubt(
                f"The table covers no whole {calendar.noun}, so its totals are too low. Give more "
                "rows, or a finer freq=."
            )
        )
        return []
    notices.extend(found.values())
    return list(found)


def with_usual(cover: Cover | None, total: float, n_periods: int) -> Cover | None:
    """Note the items' mean sales, by which later rows are judged."""
    return cover and replace(cover, usual=float(total / max(n_periods, 1)))


def _is_one_day(earlier: SparsePanel, later: SparsePanel, place: np.ndarray, usual: float) -> bool:
    """Whether rows of one date are too little for a whole period, or less than its sales so far."""
    is_log, sold = earlier.end == "panel", np.nan_to_num(later.value)
    if sold.sum() < _A_PART * usual * (earlier.n_items if is_log else later.n_items):
        return True
    if earlier.open_period != later.start.min():
        return False
    now = np.zeros(earlier.n_items + 1) if is_log else np.full(earlier.n_items + 1, np.inf)
    now[place] = np.bincount(later.item, sold, later.n_items)
    so_far = earlier.partial[earlier.partial.period == earlier.open_period]
    return bool((so_far.value > now[so_far.item]).any())


def _later_cover(
    earlier: SparsePanel, later: SparsePanel, place: np.ndarray, notices: list[str]
) -> Cover | None:
    """Give the stretch of later rows, unless each of their dates stands for a whole period.

    A few rows cannot show which gaps are usual, so the earlier table's hold.
    """
    before, own, calendar = earlier.cover, later.cover, earlier.calendar
    if own is None or before is None or not before.is_finer:
        return own if own and own.is_finer else None
    found = replace(before, since=own.since, through=own.through)
    ends = np.array([own.since, own.through])
    if own.is_finer or (calendar.times(calendar.periods(ends)) != ends).any():
        return found
    if own.since < own.through:
        return None
    # One date, which also names its period: the first of a month, or a week's Sunday.
    is_one_day = _is_one_day(earlier, later, place, before.usual)
    meaning = "that date alone" if is_one_day else f"its whole {calendar.noun}"
    notices.append(f"By their size, took the rows of {own.day(own.since)} for {meaning}.")
    return found if is_one_day else None


@dataclass(frozen=True, kw_only=True)
class Seam:
    """Where later rows meet an earlier panel.

    Attributes
    ----------
    so_far, later : SparsePanel
        The sales of an open period that still count, and the later rows.
    cover : Cover or None
        That of both together.
    in_part : ndarray
        By earlier item, whether its open period is still incomplete.
    share_so_far : float
        Of the open period's times that the two have, the share of the earlier ones.
    """

    so_far: SparsePanel
    later: SparsePanel
    cover: Cover | None
    in_part: np.ndarray
    share_so_far: float = 0.0

    @classmethod
    def of(
        cls, earlier: SparsePanel, later: SparsePanel, place: np.ndarray, notices: list[str]
    ) -> "Seam":
        """Judge later rows, whose items stand at `place` among the earlier ones, or else at -1."""
        calendar, period, before = earlier.calendar, earlier.open_period, earlier.cover
        cover = _later_cover(earlier, later, place, notices) if later.length.any() else None
        if cover and cover.ends_early(calendar):
            notices.append(open_notice(cover, calendar))
        elif cover:  # whatever the later rows alone seemed to show
            later = marks.as_if_whole(later, cover.periods(calendar)[1:])
        if period is None or before is None:
            so_far, none = (
                earlier.window(earlier.stop, earlier.stop),
                np.zeros(earlier.n_items, bool),
            )
            return cls(so_far=so_far, later=later, cover=cover or before, in_part=none)

        known = (place >= 0) & (later.length > 0)
        continued, restated = earlier.marked(place[known]), np.zeros(earlier.n_items, bool)
        goes_on = cover is not None and cover.since > before.through
        if not goes_on:
            restated = earlier.marked(place[known & (later.start <= period)])
        if cover and restated.any() and cover.starts_late(calendar) and later.start.min() == period:
            raise InputError(
                f"The rows begin on {cover.day(cover.since)}, but the fit already runs through "
                f"{before.day(before.through)}. Give only later rows, or the whole last "
                f"{calendar.noun} again."
            )
        begins, ends = calendar.first_days(np.array([period, period + 1])).tolist()
        resumes = min(cover.since, ends) if cover and goes_on else ends
        # One more than the slack on both sides, as a holiday may fall between the two tables.
        completes = goes_on and before.lacking(before.through, resumes) <= sum(before.slack) + 1
        # In a log, an item without a row has sold nothing more.
        completed = restated | (completes & (continued | (earlier.end == "panel")))
        in_part = (
            earlier.marked(earlier.partial.item[earlier.partial.period == period]) & ~completed
        )
        if (in_part & continued).any():
            notices.append(
                f"The {calendar.noun} that had data only through {before.day(before.through)} is "
                "still incomplete, and stays unobserved."
            )
        so_far = earlier.window(np.where(restated, earlier.stop, period), earlier.stop)
        reached = min(cover.through + 1, ends) if cover and goes_on else ends
        return cls(
            so_far=marks.as_if_whole(so_far, [period]),
            later=marks.as_if_whole(later, [period]),
            cover=replace(cover, through=max(cover.through, before.through)) if cover else before,
            in_part=in_part,
            share_so_far=(before.through + 1 - begins) / (reached - begins),
        )
