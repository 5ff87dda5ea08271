"""Lining up later rows with the panel that they continue."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.labels import ids_like, simplified
from tsbhb_pymc.panel.sparse import SparsePanel, spread
from tsbhb_pymc.reading.panels import frame_table
from tsbhb_pymc.reading.rows.assembly import Lines
from tsbhb_pymc.reading.rows.side_columns import with_constants
from tsbhb_pymc.reading.rows.tables import Options


def on_calendar(earlier: SparsePanel, rows: Any) -> SparsePanel:
    """Read a frame or a panel with the column names and the calendar of an earlier panel."""
    if isinstance(rows, SparsePanel):
        if rows.calendar.same_grid(earlier.calendar):
            return rows
        if rows.calendar.days > earlier.calendar.days and rows.calendar.unit != "integer":
            raise InputError(
                f"A period of these rows is a {rows.calendar.noun}, and of the fit a "
                f"{earlier.calendar.noun}. Read them with freq={earlier.freq!r} if that is wrong."
            )
        frame = replace(rows, library="pandas").to_frame()
        if rows.end == "panel":  # its zeros were filled in on another calendar
            frame = frame[(frame["y"] != 0) | (frame["ds"] == frame["ds"].max())]
        return replace(on_calendar(earlier, frame), attributes=rows.attributes)
    table = frame_table(rows, Options())
    item, time, target = (name if name in table.frame.columns else None for name in earlier.names)
    # Its own ends are right for now: `continuation` extends them if the whole is a log.
    table.options = Options(item, time, target, end=earlier.end and "item", **earlier.reading)
    return table.to_panel(earlier.calendar)


def continuation(earlier: SparsePanel, rows: Any) -> SparsePanel:
    """Make the panel that takes every item, old and new, from where `earlier` left it.

    The two together mean what their rows would mean in one table.
    """
    later = on_calendar(earlier, rows)
    _check_near(earlier, later)
    later_ids = ids_like(earlier.ids, later.ids)
    ids = earlier.ids if later_ids.equals(earlier.ids) else earlier.ids.union(later_ids)
    old, new = (
        np.arange(len(ids)) if own is ids else ids.get_indexer(own)
        for own in (earlier.ids, later_ids)
    )
    start = np.zeros(len(ids), np.int64)
    start[new] = later.start
    start[old] = earlier.stop
    stop = start.copy()
    has_rows = later.length > 0
    stop[new[has_rows]] = later.stop[has_rows]
    skipped = np.where(has_rows, later.start - start[new], 0)
    if (skipped < 0).any():
        at = int(skipped.argmin())
        raise InputError(
            f"Item {str(later.ids[at])!r} has a row at {earlier.calendar.describe(later.start[at])}"
            f", but the fit already runs through {earlier.calendar.describe(start[new[at]] - 1)}. "
            "Give only later rows, or fit again on the whole table."
        )
    end = earlier.end or later.end
    lines = Lines(new[later.item], later.period, later.value)
    if skipped.any() and isinstance(rows, SparsePanel) and end != "panel":
        # A panel has filled its own zeros, so what lies before it was not observed.
        item, period = spread(start[new], skipped)
        lines = Lines(
            np.append(lines.item, new[item]),
            np.append(lines.period, period),
            np.append(lines.value, np.full(len(item), np.nan)),
        )
    elif skipped.any():
        end = end or "panel"
    if end == "panel":
        stop[:] = stop.max()
    lines = lines.totals() if len(lines.item) else lines
    part = replace(
        earlier,
        ids=ids,
        start=start,
        stop=stop,
        item=lines.item,
        period=lines.period,
        value=lines.value,
        attributes=_attributes(earlier, later, ids, later_ids),
        id_dtype=earlier.id_dtype
        if ids is earlier.ids or _fits(ids, earlier.id_dtype)
        else str(ids.dtype),
        end=end,
        notices=later.notices if later is not rows else (),
    )
    return _with_covariates(part, later, new)


def _fits(ids: pd.Index, dtype: str) -> bool:
    """Whether a type of integer is wide enough for these ids."""
    if not re.fullmatch(r"(?i)u?int\d+", name := dtype.partition("[")[0]):
        return True
    return (
        ids.dtype.kind in "iu"
        and np.iinfo(name.lower()).min <= ids.min()
        and ids.max() <= np.iinfo(name.lower()).max
    )


def _check_near(earlier: SparsePanel, later: SparsePanel) -> None:
    """Refuse rows so far from the fit's that their year must be mistyped."""
    gap, calendar = int(later.start.min() - earlier.stop.max()), earlier.calendar
    years = gap * calendar.days / 365.25
    if gap > limits.MAX_PERIODS or (calendar.unit != "integer" and years > limits.MAX_EMPTY_YEARS):
        problem = (
            f"is {gap:,} periods on. Is it mistyped?"
            if calendar.unit == "integer"
            else limits.too_far(years)
        )
        raise InputError(f"The first new row, {calendar.describe(later.start.min())}, {problem}")


def with_new_items(earlier: SparsePanel, attributes: pd.DataFrame) -> SparsePanel:
    """Make a continuation with no periods, in which new items start where the panel ends.

    `attributes` is indexed by their ids.
    """
    new_ids = attributes.index
    stop = np.full(len(new_ids), earlier.stop.max())
    nothing = np.empty(0, np.int64)
    later = SparsePanel(
        ids=new_ids,
        calendar=earlier.calendar,
        start=stop,
        stop=stop,
        item=nothing,
        period=nothing,
        value=np.empty(0),
        attributes=attributes,
    )
    return continuation(earlier, later)


def _attributes(
    earlier: SparsePanel, later: SparsePanel, ids: pd.Index, later_ids: pd.Index
) -> pd.DataFrame:
    if len(ids) == earlier.n_items:
        return earlier.attributes
    known = {simplified(name): name for name in earlier.attributes}
    given = later.attributes.reindex(later.ids).set_axis(later_ids)
    given = given.rename(
        columns=lambda c: c if c in earlier.attributes else known.get(simplified(c), c)
    )
    given = given.loc[:, ~given.columns.duplicated()]
    added = given[~later_ids.isin(earlier.ids)]
    columns = {
        name: pd.concat([column, added[name].dropna()])
        if added.get(name, column[:0]).notna().any()
        else column
        for name, column in earlier.attributes.items()
    }
    return pd.DataFrame(columns).reindex(ids)


def _with_covariates(part: SparsePanel, later: SparsePanel, new: np.ndarray) -> SparsePanel:
    """Carry on the earlier covariates. A few new rows make one look constant within items."""
    if not part.covariates:
        return part
    later = with_constants(later, part.covariates, part.categories)
    item, period = spread(later.start, later.length)
    covariates, cells = {}, part.position(new[item], period)
    for name in part.covariates:
        covariates[name] = np.full(part.length.sum(), np.nan)
        if name in later.covariates:
            x = later.covariates[name]
            covariates[name][cells] = np.nan_to_num(x) if name in part.categories else x
    categories = dict(part.categories)
    for name in later.categories.keys() & covariates.keys():
        categories[name] = tuple(sorted({*categories.get(name, ()), *later.categories[name]}))
    return replace(part, covariates=covariates, categories=categories)
