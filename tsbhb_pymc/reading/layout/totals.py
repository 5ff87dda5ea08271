"""Rows and columns that only sum up others. One goes on two signs, and on one it stays."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbhb_pymc.messages import Doubt, InputError, counted, listed
from tsbhb_pymc.panel.account import LeftOut
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.columns import Layout
from tsbhb_pymc.reading.layout.sieve import Sieve, at, is_blank, marked
from tsbhb_pymc.reading.layout.words import TOTAL, TOTAL_WORDS, is_only, says

KEEP = "keep_totals=True"
_ROW = "total row"
_FEWEST_ADDENDS = 5  # sales, with fewer of which a row may equal a sum by chance
_FEWEST_ITEMS = 4  # of which a sum is surely no kit
_ROUNDED = 0.5  # by which an average may differ


def _may_be_total(label: object) -> bool:
    text = str(label)
    return bool(TOTAL.search(text)) or text.lower() == "all" or is_only(text, "average", "running")


def _is_only_total(label: object) -> bool:
    """Whether a label can hardly be an item's: ``Grand Total`` or ``Total units``."""
    return says(label, "total") and is_only(label, "total", "grand", "quantity", "used", "running")


def _ends_as_a_total(label: object) -> bool:
    """Whether a label reads as ``Tools Total`` or ``Average`` do, and not as ``Total Care``."""
    return is_only(label, "average", "running") or says(str(label).rpartition(" ")[2], "total")


def _closing_blocks(grid: np.ndarray, rows: np.ndarray) -> list[int]:
    """Give those of `rows` that are the sum of the rows since the last such one."""
    totals, sizes = [-1], [0]
    for row in rows:
        block = grid[totals[-1] + 1 : row]
        if len(block) and np.allclose(grid[row], block.sum(axis=0)):
            totals.append(row)
            sizes.append(len(block))
    # One row that equals its neighbour is a twin, unless the table has other totals too.
    return totals[1:] if sum(sizes) > 1 else []


def _adds_up(grid: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Tell which rows are the sum of all items, or of a block of them above or below."""
    last = len(grid) - 1
    above = [last - row for row in _closing_blocks(grid[::-1], last - rows[::-1])]
    totals = max(_closing_blocks(grid, rows), above, key=len)
    for row in np.setdiff1d(rows, totals):
        items = np.delete(grid, [*totals, row, *rows[rows > row]], axis=0)
        rest = np.delete(grid, [*totals, row], axis=0)
        summaries = [rest.sum(axis=0), items.sum(axis=0).cumsum()]
        if (grid[row] == grid.max(axis=0)).all():  # a grand total, beside unlabelled subtotals
            summaries.append(np.delete(rest, _subtotal_rows(rest), axis=0).sum(axis=0))
        if any(np.allclose(grid[row], x) for x in summaries):
            totals.append(row)
    return np.isin(rows, totals)


def without_total_rows(frame: pd.DataFrame, sieve: Sieve) -> pd.DataFrame:
    """Take the totals out of a table with a row an item. They must be so labelled, and add up."""
    layout = sieve.layout
    key = Cells.of(frame[layout.key[-1]])
    suspect = key.blank() | marked(key, _may_be_total)
    suspect[[0, -1]] = True  # the label may stand in another column
    for name in (*layout.key[:-1], *[layout.year] * (layout.year is not None)):
        suspect |= marked(Cells.of(frame[name]), _may_be_total)
    rows = np.flatnonzero(suspect)
    labels = [Cells.of(x) for _, x in frame.iloc[rows].drop(columns=layout.measured).items()]
    labelled, plainly = (
        np.any([marked(x, test) for x in labels], axis=0)
        for test in (_may_be_total, _is_only_total)
    )
    plainly |= labelled & key.blank()[rows]
    chosen = labelled | key.blank()[rows]
    if not len(rows := rows[chosen]):
        return frame
    grid = sieve.grid(frame)
    # A total may be all formulas that were never worked out, and an item may be new.
    is_empty, grid = np.isnan(grid[rows]).all(axis=1), np.nan_to_num(grid)
    has_text = ~Cells.of(frame[layout.measured].iloc[rows]).blank().reshape(-1, len(rows)).all(
        axis=0
    )
    total = np.where(
        is_empty, plainly[chosen] | (labelled[chosen] & has_text), _adds_up(grid, rows)
    )
    averages = marked(key, lambda text: is_only(text, "average"))[rows]
    items = np.delete(grid, rows[total | averages], axis=0)
    mean = items.sum(axis=0) / max(len(items), 1)
    total |= averages & (np.abs(grid[rows] - mean) <= _ROUNDED).all(axis=1)
    for row in rows[~total & ~is_empty]:
        for label in (str(frame[name].iloc[row]).strip() for name in layout.key):
            problem = f"Row {frame.index[row]} is called {label!r} but is not the sum of the other"
            if _is_only_total(label):
                raise InputError(f"{problem} rows. Remove it, or set {KEEP} if it is an item.")
            if _ends_as_a_total(label):
                sieve.notices.append(Doubt(f"{problem} rows, so it was kept as an item."))
    grand = rows[total & plainly[chosen] & (rows > 0)]
    after = np.setdiff1d(np.arange(rows[total].max(initial=0), len(frame)), rows)
    if len(grand) and grid[after].any():
        names = listed(frame[layout.key[-1]].iloc[after], 3)
        sieve.notices.append(Doubt(f"Kept {names} as items, though they stand below the total."))
    return sieve.without(frame, at(rows[total], len(frame)), _ROW, KEEP)


def without_total_lines(frame: pd.DataFrame, sieve: Sieve) -> pd.DataFrame:
    """Take out the lines without a date that are labelled as totals, or close the table."""
    layout = sieve.layout
    times = Cells.of(frame[layout.time])
    dateless = times.blank()
    if not len(rows := np.flatnonzero(dateless | marked(times, _may_be_total))):
        return frame
    some = frame.iloc[rows]
    labelled = np.any([marked(Cells.of(x), _may_be_total) for _, x in some.items()], axis=0)
    unnamed = dateless[rows] & np.all([is_blank(some[name]) for name in layout.key], axis=0)
    closing = rows - np.arange(len(rows)) == len(frame) - len(rows)
    # After a named line without a date, they may be that subtotal's other units.
    closing &= bool(layout.key) and (labelled | unnamed)[closing][:1].all()
    return sieve.without(frame, at(rows[labelled | (unnamed & closing)], len(frame)), _ROW, KEEP)


def without_subtotal_lines(frame: pd.DataFrame, sieve: Sieve) -> pd.DataFrame:
    """Take out the lines without a date that hold the sum of their item, their block or all.

    Several in a row may share the sum, as one for pieces and one for kilograms do.
    """
    layout = sieve.layout
    dateless = is_blank(frame[layout.time])
    if not dateless.any() or layout.target is None or not layout.key:
        return frame
    units = np.nan_to_num(sieve.grid(frame)[:, 0])
    item = Cells.of(frame[layout.key[-1]]).codes + 1
    block = np.cumsum(~dateless & np.append(False, dateless[:-1]))
    of_item, of_block = (np.bincount(key, units * ~dateless)[key] for key in (item, block))
    adds_up = np.isclose([of_item, of_block], units).any(axis=0) | np.isclose(
        units, units @ ~dateless
    )
    adds_up |= np.isclose(np.bincount(block, units * dateless)[block], of_block)
    return sieve.without(frame, dateless & (adds_up | (units == 0)), "subtotal", KEEP)


def without_total_columns(frame: pd.DataFrame, sieve: Sieve) -> Layout:
    """Give a layout with a column an item, less the columns that are labelled and add up so."""
    layout = sieve.layout
    if not (labelled := [k for k, name in enumerate(layout.items) if _may_be_total(name)]):
        return layout
    grid, totals = np.nan_to_num(sieve.grid(frame)).T, list[Hashable]()
    for k, adds_up in zip(labelled, _adds_up(grid, np.array(labelled)), strict=True):
        name = layout.items[k]
        if adds_up or _is_only_total(name):
            totals.append(name)
            sieve.left_out.append(LeftOut("total columns", len(frame), grid[k].sum(), KEEP))
        if not adds_up and (name in totals or _ends_as_a_total(name)):
            fate = f"passed over; {KEEP} keeps it" if name in totals else "kept as an item"
            sieve.notices.append(
                Doubt(f"Column {str(name)!r} is not the others' sum. It was {fate}.")
            )
    return replace(layout, items=tuple(name for name in layout.items if name not in totals))


def _headed_blocks(grid: np.ndarray, levels: int) -> list[int]:
    """Cut all rows into blocks that each open with their own sum, and give those rows."""
    heads, row, running = [], 0, np.cumsum(grid.sum(axis=1))
    while row < len(grid):
        # With subtotals below it too, a head is in its block once for each level.
        wanted = running[row] + levels * grid[row].sum()
        stop = int(np.searchsorted(running, wanted * (1 + 1e-9), "right"))
        block = grid[row + 1 : stop]
        if not len(block) or not np.allclose(block.sum(axis=0), levels * grid[row]):
            return []
        inner = _headed_blocks(block, levels - 1) if levels > 1 else []
        if levels > 1 and not inner:
            return []
        heads += [row, *(row + 1 + i for i in inner)]
        row = stop
    return heads


def _subtotal_rows(grid: np.ndarray) -> np.ndarray:
    """Find a pivot's unlabelled subtotals, above or below their items, by what adds up to what."""
    if len(grid) < 3:
        return np.empty(0, int)
    some = np.nan_to_num(grid[:, :: max(grid.shape[1] // 24, 1)]).clip(0)
    for step in (1, -1):
        for levels in (1, 2, 3):
            if not _headed_blocks(some[::step], levels):
                continue
            whole = np.nan_to_num(grid).clip(0)
            heads = np.arange(len(grid))[::step][_headed_blocks(whole[::step], levels)]
            items = np.delete(whole, heads, axis=0)
            # Rows in proportion, or one item under each head, add up by their nature.
            varied = len(items) > len(heads) / levels and np.linalg.matrix_rank(items[:200]) > 1
            if len(heads) and varied and np.count_nonzero(items) >= _FEWEST_ADDENDS:
                return np.sort(heads)
    return np.empty(0, int)


def beside_subtotals(frame: pd.DataFrame, grid: np.ndarray, sieve: Sieve) -> np.ndarray:
    """Mark the rows to keep. Beside their sums, subtotals must be several, or sum many rows."""
    heads = _subtotal_rows(grid)
    names = listed(frame[sieve.layout.key[-1]].iloc[heads], 3)
    if len(heads) == 1 and len(frame) <= _FEWEST_ITEMS:
        doubt = (
            f"The row {names} is the sum of the others, but was kept. Remove it if it is a total."
        )
        sieve.notices.append(Doubt(doubt))
        return np.ones(len(frame), bool)
    notice = f"Skipped {counted(len(heads), 'row')} as subtotals of the rows beside: {names}."
    sieve.without(
        frame, at(heads, len(frame)), "subtotal", KEEP, Doubt(f"{notice} {KEEP} keeps them.")
    )
    return ~at(heads, len(frame))


def total_item(ids: pd.Index, item: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Mark the lines of an item that is called a total, and is the sum of all others."""
    own = np.zeros(len(item), bool)
    if ids.dtype != object:
        return own
    named = pc.match_substring_regex(pa.array(ids), f"^all$|{TOTAL_WORDS}", ignore_case=True)
    suspects = [k for k in np.flatnonzero(named) if _may_be_total(ids[k])]
    if not suspects or len(ids) < 2:
        return own
    units = np.bincount(item, np.nan_to_num(value), len(ids))
    for k in suspects:
        has_addends = len(ids) > 2 or _is_only_total(ids[k]) or ids[k].lower() == "all"
        if has_addends and units[k] and np.isclose(2 * units[k], units.sum()):
            return item == k
    return own
