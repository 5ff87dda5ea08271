"""Lining up later rows with the panel that they continue."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.panel import keys, marks
from tsbhb_pymc.panel.labels import as_text, ids_like, simplified
from tsbhb_pymc.panel.lines import Lines, spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.later.rows import LaterRows
from tsbhb_pymc.reading.rows.partial import Seam
from tsbhb_pymc.reading.rows.side_columns import with_constants


def _gap(earlier: SparsePanel, later: SparsePanel) -> np.ndarray:
    """Give the periods that lie after all earlier rows and before all later ones."""
    starts = later.start[later.length > 0]
    return np.arange(earlier.stop.max(), starts.min() if len(starts) else earlier.stop.max())


def continuation(earlier: SparsePanel, rows: LaterRows) -> SparsePanel:
    """Make the panel that takes every item, old and new, from where `earlier` left it.

    The two together mean what their rows would mean in one table. An open period is part of the
    continuation, which therefore follows `earlier.settled()`.
    """
    notices = list(rows.notices)
    seam = Seam.of(earlier, rows.panel, earlier.ids.get_indexer(rows.ids), notices)
    part, sold_out = _joined(earlier.settled(), seam, rows.ids, rows.is_panel, notices)
    if (reopened := earlier.open_period) is not None:
        item = part.ids.get_indexer(earlier.ids[seam.in_part])
        part = marks.with_partial(part, Lines(item, np.full(len(item), reopened), 0.0 * item))
    if (cover := seam.cover) and cover.ends_early(part.calendar):
        last = cover.periods(part.calendar)[1]
        if last == part.stop.max() - 1 and (last != reopened or cover is not earlier.cover):
            part = marks.with_partial(part, Lines.blank([last], part.start, part.stop))
    return marks.with_sell_outs(part, sold_out)


def _joined(
    earlier: SparsePanel, seam: Seam, later_ids: pd.Index, is_panel: bool, notices: list[str]
) -> tuple[SparsePanel, Lines]:
    """Line up the sales so far of an open period and the later rows, and give their sell-outs."""
    so_far, later = seam.so_far, seam.later
    ids = earlier.ids if later_ids.equals(earlier.ids) else earlier.ids.union(later_ids)
    old, new = (
        np.arange(len(ids)) if some_ids is ids else ids.get_indexer(some_ids)
        for some_ids in (earlier.ids, later_ids)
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
    for id_, key in zip(added.index, parts, strict=True):
        if len(key) != len(earlier.key):
            raise InputError(
                f"The new item {id_!r} needs a value for each of {listed(earlier.key)}."
            )
    by_part = pd.DataFrame(parts, added.index, list(earlier.key), object)
    numeric = [name for name in by_part if earlier.attributes[name].dtype.kind in "iuf"]
    for name in numeric:
        by_part[name] = ids_like(
            pd.Index(earlier.attributes[name]), pd.Index(by_part[name])
        ).to_numpy()
    return dict(by_part.items())


def _with_covariates(
    part: SparsePanel, seam: Seam, old: np.ndarray, new: np.ndarray
) -> SparsePanel:
    """Carry on the earlier covariates. In a period that both sides have, numbers are averaged."""
    if not part.covariates:
        return part

    def laid_out(source: SparsePanel, place: np.ndarray, name: str) -> np.ndarray:
        by_cell = np.full(part.length.sum(), np.nan)
        if name in source.covariates:
            item, period = spread(source.start, source.length)
            values = source.covariates[name]
            by_cell[part.position(place[item], period)] = (
                np.nan_to_num(values) if name in part.categories else values
            )
        return by_cell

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
