"""Periods that a table covers only in part, and their completion by later rows."""

from dataclasses import replace

import numpy as np

from tsbhb_pymc.messages import Doubt, InputError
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


def later_cover(earlier: SparsePanel, later: SparsePanel) -> Cover | None:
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
    if earlier.open_period is not None and own.since > before.through:
        follows = before.lacking(before.through, own.since) <= max(before.slack)
        return found if follows else None
    n_items = earlier.n_items if earlier.end == "panel" else later.n_items
    is_little = np.nansum(later.value) < _A_PART * before.usual * n_items
    return found if is_little and earlier.open_period is None else None


def restates(earlier: SparsePanel, later: SparsePanel, cover: Cover | None) -> bool:
    """Whether later rows give the earlier panel's open period again from its beginning."""
    before, calendar = earlier.cover, earlier.calendar
    assert before is not None  # or no period would be open
    if not (later.length > 0)[later.start <= earlier.open_period].any():
        return False
    if cover is not None and cover.since > before.through:
        return False
    if cover is not None and cover.starts_late(calendar):
        raise InputError(
            f"The rows begin on {cover.day(cover.since)}, but the fit already runs through "
            f"{before.day(before.through)}. Give only later rows, or the whole last "
            f"{calendar.noun} again."
        )
    return True


def stays_partial(earlier: SparsePanel, cover: Cover | None, notices: list[str]) -> bool:
    """Whether later rows leave a hole in the earlier panel's open period."""
    before, calendar = earlier.cover, earlier.calendar
    assert before is not None
    (ends,) = calendar.first_days(np.array(before.periods(calendar)[1:]) + 1)
    resumes = ends if cover is None else min(cover.since, ends)
    # One more than the slack on both sides, as a holiday may fall between the two tables.
    if before.lacking(before.through, resumes) <= sum(before.slack) + 1:
        return False
    notices.append(
        f"The {calendar.noun} that had data only through {before.day(before.through)} is still "
        "incomplete, and stays unobserved."
    )
    return True
