"""Lining up later rows with the panel that they continue."""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, counted, listed
from tsbhb_pymc.panel import keys, limits, marks
from tsbhb_pymc.panel.labels import as_text, ids_like, simplified
from tsbhb_pymc.panel.lines import Lines, spread
from tsbhb_pymc.panel.sparse import SOLD_OUT, Names, SparsePanel
from tsbhb_pymc.reading.formats.frames import frame_table
from tsbhb_pymc.reading.later.revisions import revised, with_last_lines
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import in_memory
from tsbhb_pymc.reading.rows.partial import Seam
from tsbhb_pymc.reading.rows.side_columns import with_constants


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
        if rows.cover and rows.cover.is_finer and rows.calendar.noun == earlier.calendar.noun:
            raise InputError(
                f"These rows were summed to {rows.calendar.noun}s that begin elsewhere than the "
                "fit's. Give the rows themselves, as a frame."
            )
        frame = replace(rows, library="pandas").to_frame()
        frame[SOLD_OUT] = np.isin(
            frame.index, rows.position(rows.sold_out.item, rows.sold_out.period)
        )
        if rows.end == "panel":  # its zeros were filled in on another calendar
            frame = frame[(frame["y"] != 0) | (frame["ds"] == frame["ds"].max())]
        found = on_calendar(replace(earlier, reading={}), frame)
        return replace(found, attributes=rows.attributes, left_out=rows.left_out)
    table = frame_table(in_memory(rows), Options())
    columns, reading = table.frame.columns, dict(earlier.reading)
    _, time, target = (name if name in columns else None for name in earlier.names)
    key = earlier.id_columns if set(earlier.id_columns) <= set(columns) else None
    if key is None and len(earlier.key) > 1 and Names().id not in columns:
        raise InputError(f"The rows need the id columns {listed(earlier.key)}.")
    if target is not None:  # as `to_frame` writes what was counted
        reading["count_lines"] = False
    reading["sold_out"] = _marks_column(earlier, list(columns), table.notices)
    reading.pop("in_stock", None)
    if target is None and Names().target in columns:  # as `to_frame` writes it, read already
        reading |= {"negate": False, "where": None}
    reading["where"] = _conditions_that_apply(reading.get("where"), list(columns), table.notices)
    # Its own ends are right for now: `continuation` extends them if the whole is a log.
    table.options = Options(
        id_col=key, time_col=time, target_col=target, end=earlier.end and "item", **reading
    )
    return with_last_lines(table.to_panel(earlier.calendar), table, earlier)


def _conditions_that_apply(
    where: dict[str, list[str]] | None, columns: list[Hashable], notices: list[str]
) -> dict[str, list[str]] | None:
    """Keep the part of the earlier rows' `where` whose columns these rows have."""
    known = set(map(simplified, columns))
    if lacking := [name for name in where or () if simplified(name) not in known]:
        problem = (
            f"The rows have no column {listed(lacking)}, by which the earlier ones were chosen"
        )
        notices.append(
            Doubt(f"{problem}, so all of them count. Add it, unless they are all sales.")
        )
    return {name: x for name, x in (where or {}).items() if name not in lacking} or None


def _marks_column(
    earlier: SparsePanel, columns: list[Hashable], notices: list[str]
) -> Hashable | None:
    """Find the column of sell-outs: as the earlier rows had it, or as `to_frame` writes it."""
    name = earlier.reading.get("sold_out")
    if name is not None and simplified(name) in map(simplified, columns):
        return name
    if SOLD_OUT in columns and SOLD_OUT not in (*earlier.covariates, *earlier.attributes):
        return SOLD_OUT
    if name is not None:
        notices.append(
            Doubt(f"The rows have no column {name!r}, so their sales count as all demand. Add it.")
        )
    elif earlier.reading.get("in_stock"):
        notices.append(
            "The rows are taken as in stock. To mark them, give a Panel read with in_stock=."
        )
    return None


def _gap(earlier: SparsePanel, later: SparsePanel) -> np.ndarray:
    """Give the periods that lie after all earlier rows and before all later ones."""
    starts = later.start[later.length > 0]
    return np.arange(earlier.stop.max(), starts.min() if len(starts) else earlier.stop.max())


def continuation(earlier: SparsePanel, rows: Any, fixed: Collection[str] = ()) -> SparsePanel:
    """Make the panel that takes every item, old and new, from where `earlier` left it.

    The two together mean what their rows would mean in one table. An open period is part of the
    continuation, which therefore follows `earlier.settled()`. The rows revise the items' numeric
    attributes, other than the `fixed` ones.
    """
    later = on_calendar(earlier, rows)
    _check_near(earlier, later)
    notices = list(later.notices if later is not rows else ())
    later_ids = ids_like(earlier.ids, later.ids)
    seam = Seam.of(earlier, later, earlier.ids.get_indexer(later_ids), notices)
    part, sold_out = _joined(
        earlier.settled(), seam, later_ids, isinstance(rows, SparsePanel), notices
    )
    if (reopened := earlier.open_period) is not None:
        item = part.ids.get_indexer(earlier.ids[seam.in_part])
        part = marks.with_partial(part, Lines(item, np.full(len(item), reopened), 0.0 * item))
    if (cover := seam.cover) and cover.ends_early(part.calendar):
        last = cover.periods(part.calendar)[1]
        if last == part.stop.max() - 1 and (last != reopened or cover is not earlier.cover):
            part = marks.with_partial(part, Lines.blank([last], part.start, part.stop))
    return revised(marks.with_sell_outs(part, sold_out), later, later_ids, fixed)


def _joined(
    earlier: SparsePanel, seam: Seam, later_ids: pd.Index, is_panel: bool, notices: list[str]
) -> tuple[SparsePanel, Lines]:
    """Line up the sales so far of an open period and the later rows, and give their sell-outs."""
    so_far, later = seam.so_far, seam.later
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
    stop[old] += so_far.length
    reached = stop[new]
    stop[new[has_rows]] = later.stop[has_rows]
    skipped = np.where(has_rows, later.start - reached, 0).clip(0)
    if (overlaps := has_rows & (later.start < start[new])).any():
        at = int(overlaps.argmax())
        raise InputError(
            f"Item {str(later.ids[at])!r} has a row at {earlier.calendar.describe(later.start[at])}"
            f", but the fit already runs through {earlier.calendar.describe(start[new[at]] - 1)}. "
            "Give only later rows, or fit again on the whole table."
        )
    end = earlier.end or later.end
    lines = Lines.joined([so_far.lines.renumbered(old), later.lines.renumbered(new)])
    gap = _gap(so_far, later)
    # A panel has filled its own zeros, and a table that writes them lacks only what was closed.
    writes_zeros = later.length.sum() > len(later.value) or earlier.length.sum() > len(
        earlier.value
    )
    closed = writes_zeros and skipped.max() == len(gap) and earlier.reading.get("blanks") != "zero"
    unobserved = end != "panel" and (is_panel or closed)
    if skipped.any() and unobserved:
        item, period = spread(reached, skipped)
        lines = lines.with_blanks(new[item], period)
    elif skipped.any():
        end = end or "panel"
    if len(gap):
        first, last = (earlier.calendar.describe(period) for period in gap[[0, -1]])
        notices.append(
            f"No row has the {counted(len(gap), earlier.calendar.noun)} from {first} to {last}; "
            f"taken as {'unobserved' if unobserved else 'zeros'}."
        )
    if end == "panel":
        stop[:] = stop.max()
    part = earlier.with_lines(
        lines,
        sold_out=Lines.none(),
        partial=later.partial.renumbered(new),
        cover=seam.cover,
        ids=ids,
        start=start,
        stop=stop,
        attributes=_attributes(earlier, later, ids, later_ids),
        id_dtype=earlier.id_dtype
        if ids is earlier.ids or _fits(ids, earlier.id_dtype)
        else str(ids.dtype),
        end=end,
        notices=tuple(notices),
        left_out=later.left_out,
    )
    sold_out = Lines.joined([so_far.sold_out.renumbered(old), later.sold_out.renumbered(new)])
    return _with_covariates(part, seam, old, new), sold_out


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
    if len(earlier.key) == 1 and earlier.names.id not in given:
        given[earlier.names.id] = later.typed_ids().to_numpy(object)
    added = given[~later_ids.isin(earlier.ids)]
    added = added.assign(**_key_parts(earlier, added))
    columns = {
        name: pd.concat([column, added[name].dropna()])
        if added.get(name, column[:0]).notna().any()
        else column
        for name, column in earlier.attributes.items()
    }
    return pd.DataFrame(columns).reindex(ids)


def _key_parts(earlier: SparsePanel, added: pd.DataFrame) -> dict[str, pd.Series]:
    """Give new items the parts of their key that came only as the text of their id."""
    if set(earlier.key) <= set(added.columns):
        return {}
    parts = [keys.split(as_text(id_)) for id_ in added.index]
    for id_, own in zip(added.index, parts, strict=True):
        if len(own) != len(earlier.key):
            raise InputError(
                f"The new item {id_!r} needs a value for each of {listed(earlier.key)}."
            )
    found = pd.DataFrame(parts, added.index, list(earlier.key), object)
    numeric = [name for name in found if earlier.attributes[name].dtype.kind in "iuf"]
    for name in numeric:
        found[name] = ids_like(pd.Index(earlier.attributes[name]), pd.Index(found[name])).to_numpy()
    return dict(found.items())


def _with_covariates(
    part: SparsePanel, seam: Seam, old: np.ndarray, new: np.ndarray
) -> SparsePanel:
    """Carry on the earlier covariates. In a period that both sides have, numbers are averaged."""
    if not part.covariates:
        return part

    def laid_out(source: SparsePanel, place: np.ndarray, name: str) -> np.ndarray:
        found = np.full(part.length.sum(), np.nan)
        if name in source.covariates:
            item, period = spread(source.start, source.length)
            x = source.covariates[name]
            found[part.position(place[item], period)] = (
                np.nan_to_num(x) if name in part.categories else x
            )
        return found

    # A few new rows make a covariate look constant within items.
    later, covariates = with_constants(seam.later, part.covariates, part.categories), {}
    for name in part.covariates:
        before, after = laid_out(seam.so_far, old, name), laid_out(later, new, name)
        if name in part.categories:
            both = np.where(after == 0, before, after)
        else:
            both = after + seam.share_so_far * (before - after)
        covariates[name] = np.where(
            np.isnan(before), after, np.where(np.isnan(after), before, both)
        )
    categories = dict(part.categories)
    for name in later.categories.keys() & covariates.keys():
        categories[name] = tuple(sorted({*categories.get(name, ()), *later.categories[name]}))
    return replace(part, covariates=covariates, categories=categories)
