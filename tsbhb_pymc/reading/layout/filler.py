"""The rows of a hand-made table that hold no sales, and the labels that a pivot leaves out."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, counted, listed
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import likely_numbers
from tsbhb_pymc.reading.cells.spellings import spell
from tsbhb_pymc.reading.layout.columns import Layout
from tsbhb_pymc.reading.layout.words import TOTAL, is_only, is_other_number, says, words

_CASES = (str.lower, str.upper, str.title, str.capitalize)
_MOST_MEASURES = 12
_FEWEST_ADDENDS = 5  # sales, with fewer of which a row may equal a sum by chance


def _blank(column: pd.Series) -> np.ndarray:
    return Cells.of(column).blank()


def _marked(cells: Cells, test: Callable[[str], object]) -> np.ndarray:
    """Mark the cells that have a letter, and pass the test."""
    found = np.zeros(len(cells.distinct), bool)
    if cells.distinct.dtype.kind in "OU":
        values = cells.distinct.tolist()
        found[
            [i for i, x in enumerate(values) if isinstance(x, str) and x.upper() != x.lower()]
        ] = True
        found[found] = [bool(test(values[i].strip())) for i in np.flatnonzero(found)]
    return cells.expand(found, False) if found.any() else np.zeros(len(cells.codes), bool)


def _is_sentence(text: str) -> bool:
    return text.count(" ") > 1 and ":" in text


def _is_no_time(text: str) -> bool:
    return " " in text and ":" not in text[-9:] and not spell(text)


def _is_total(text: str) -> bool:
    return bool(TOTAL.search(text)) or text.lower() == "all" or is_only(text, "average")


def _grid(frame: pd.DataFrame, decimal: str | None) -> np.ndarray:
    """Read numbers by row and column, and whatever is none as NaN."""
    if not frame.size:
        return np.empty(frame.shape)
    cells = Cells.of(frame)
    return cells.expand(likely_numbers(cells.distinct, decimal), np.nan).reshape(-1, len(frame)).T


def _without(frame: pd.DataFrame, rows: np.ndarray, kind: str, notices: list[str]) -> pd.DataFrame:
    if not rows.any():
        return frame
    if kind:
        first = frame.index[rows][0]
        notices.append(f"Skipped {counted(int(rows.sum()), kind)}, from row {first}.")
    return frame[~rows]


def _at(rows: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(rows, minlength=size) > 0


def _drop_structure(
    frame: pd.DataFrame, layout: Layout, decimal: str | None, notices: list[str]
) -> pd.DataFrame:
    """Drop empty rows, repeated headers, and lines of text such as a footer."""
    name = layout.key[-1] if layout.periods else layout.time
    key = Cells.of(frame[name])
    again, suspect = _marked(key, as_text(name).__eq__), key.blank()
    sentence = _marked(key, _is_sentence if layout.periods else _is_no_time)
    suspect |= sentence
    suspect[-10:] |= bool(layout.periods) and suspect[-10:].any()
    rows = np.flatnonzero(suspect | again)
    if not len(rows):
        return frame
    some, again = frame.iloc[rows], again[rows]
    filled = ~Cells.of(some).blank().reshape(-1, len(rows)).T
    for row in np.flatnonzero(again):
        cells = zip(some.iloc[row][filled[row]], frame.columns[filled[row]], strict=True)
        if any(as_text(cell).strip() != as_text(header) for cell, header in cells):
            raise InputError(
                f"Row {some.index[row]} starts a second table, with other headers. Join the two "
                "under one header, or keep them in separate files."
            )
    empty = ~filled.any(axis=1)
    wordy = ~empty & ~again & np.isnan(_grid(some[layout.measured], decimal)).all(axis=1)
    # After the last row with a number in it, and after an empty row.
    closing = rows - np.arange(len(rows)) == len(frame) - len(rows)
    closing &= ~np.maximum.accumulate((~wordy & ~empty)[::-1])[::-1]
    apart = closing & np.maximum.accumulate(closing & empty)
    if layout.periods:  # where a row without numbers may also be an item with only blanks
        wordy &= apart | (closing & (sentence | key.blank())[rows])
    else:
        wordy &= apart | (filled.sum(axis=1) == 1) & ~_heads_a_block(frame, layout, rows)
    for marked, kind in [(again, "repeated header"), (wordy, "line of text")]:
        _without(some, marked, kind, notices)
    return _without(frame, _at(rows[empty | again | wordy], len(frame)), "", notices)


def _heads_a_block(frame: pd.DataFrame, layout: Layout, rows: np.ndarray) -> np.ndarray:
    """Mark the rows that name an item for the rows below them."""
    heads = np.zeros(len(rows), bool)
    for name in layout.key:
        below = frame[name].iloc[np.minimum(rows + 1, len(frame) - 1)]
        heads |= ~_blank(frame[name].iloc[rows]) & _blank(below)
    return heads & ~_blank(frame[layout.time].iloc[np.minimum(rows + 1, len(frame) - 1)])


def _adds_up(grid: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Tell which rows are the sum of all items, or of those since the last total."""
    totals: list[int] = []
    for row in rows:
        if np.allclose(grid[row], grid[totals[-1] + 1 if totals else 0 : row].sum(axis=0)) and row:
            totals.append(row)
    for row in np.setdiff1d(rows, totals):
        if np.allclose(grid[row], np.delete(grid, [*totals, row], axis=0).sum(axis=0)):
            totals.append(row)
    return np.isin(rows, totals)


def _total_rows(frame: pd.DataFrame, layout: Layout, decimal: str | None) -> np.ndarray:
    """Mark the totals of a table with a row an item. One must add up, or it may be an item."""
    key = Cells.of(frame[layout.key[-1]])
    suspect = key.blank() | _marked(key, _is_total)
    suspect[[0, -1]] = True  # the label may stand in another column
    for name in (*layout.key[:-1], *[layout.year] * (layout.year is not None)):
        suspect |= _marked(Cells.of(frame[name]), _is_total)
    rows = np.flatnonzero(suspect)
    labels = frame.iloc[rows].drop(columns=layout.measured)
    labelled = np.any([_marked(Cells.of(x), _is_total) for _, x in labels.items()], axis=0)
    rows, labelled = rows[labelled | key.blank()[rows]], labelled[labelled | key.blank()[rows]]
    if not len(rows):
        return np.zeros(len(frame), bool)
    grid = _grid(frame[layout.measured], decimal)
    # A total may be all formulas that were never worked out.
    total = _adds_up(np.nan_to_num(grid), rows) | (labelled & np.isnan(grid[rows]).all(axis=1))
    total |= _marked(key, lambda text: is_only(text, "average"))[rows]
    for row in rows[~total]:
        for name in layout.key:
            label = str(frame[name].iloc[row]).strip()
            if TOTAL.fullmatch(label.lower().removeprefix("grand ")):
                raise InputError(
                    f"Row {frame.index[row]} is called {label!r} but is not the sum of the other "
                    "rows. Remove it, or rename it if it is an item."
                )
    return _at(rows[total], len(frame))


def _total_lines(frame: pd.DataFrame, layout: Layout) -> np.ndarray:
    """Mark the totals of a table with a column of dates: those so labelled, and closing sums."""
    times = Cells.of(frame[layout.time])
    dateless = times.blank()
    rows = np.flatnonzero(dateless | _marked(times, _is_total))
    if not len(rows):
        return np.zeros(len(frame), bool)
    some = frame.iloc[rows]
    labelled = np.any([_marked(Cells.of(x), _is_total) for _, x in some.items()], axis=0)
    unnamed = dateless[rows] & np.all([_blank(some[name]) for name in layout.key], axis=0)
    unnamed &= bool(layout.key)
    closing = rows - np.arange(len(rows)) == len(frame) - len(rows)
    return _at(rows[labelled | (unnamed & closing)], len(frame))


def _fill_labels(frame: pd.DataFrame, layout: Layout, notices: list[str]) -> pd.DataFrame:
    """Repeat the labels that a pivot writes only on the first row of their block.

    In a pivot no label comes twice within its outer labels. In a log with a lost id, some does.
    """
    keys = [name for name in (*layout.key, layout.time, layout.year) if name is not None]
    last = max(map(frame.columns.get_loc, keys))
    labels = [name for name in frame.columns[: last + 1] if name not in layout.measured]
    if not any(_blank(frame[name].iloc[:1000]).any() for name in (labels[0], *keys)):
        return frame
    outer, filled = np.zeros(len(frame), np.int64), []
    for name in labels[:-1]:
        cells = Cells.of(frame[name])
        written = ~cells.blank()
        source = np.maximum.accumulate(np.where(written, np.arange(len(frame)), 0))
        outer = pd.factorize(outer * (len(cells.distinct) + 1) + cells.codes[source] + 1)[0]
        if written[0] and not written.all() and pd.Index(outer[written]).is_unique:
            frame = frame.copy(deep=False)
            frame[name] = frame[name].iloc[source].set_axis(frame.index)
            filled.append(name)
    if filled:
        notices.append(f"Filled the blanks of {listed(filled)} from above, as in a pivot table.")
    return frame


def _item_totals(frame: pd.DataFrame, layout: Layout, decimal: str | None) -> np.ndarray:
    """Mark the lines without a date that hold their item's sum, or the sum since the last such."""
    dateless = _blank(frame[layout.time])
    if not dateless.any() or layout.target is None or not layout.key:
        return np.zeros(len(frame), bool)
    units = np.nan_to_num(_grid(frame[[layout.target]], decimal)[:, 0])
    item = Cells.of(frame[layout.key[-1]]).codes + 1
    block = np.cumsum(dateless) - dateless
    sums = [np.bincount(key, units * ~dateless)[key] for key in (item, block)]
    return dateless & (np.isclose(sums, units).any(axis=0) | (units == 0))


def drop_filler(
    frame: pd.DataFrame, layout: Layout, decimal: str | None, notices: list[str]
) -> pd.DataFrame:
    """Keep the rows that hold sales, each with its labels."""
    if not layout.periods:  # most such tables have a plain time in every row, which is quickly seen
        times = Cells.of(frame[layout.time].drop_duplicates())
        if not (times.blank().any() or _marked(times, bool).any()):
            return _fill_labels(frame, layout, notices)
    frame = _drop_structure(frame, layout, decimal, notices)
    if frame.empty:
        return frame
    totals = _total_rows(frame, layout, decimal) if layout.periods else _total_lines(frame, layout)
    frame = _without(frame, totals, "total row", notices)
    if frame.empty:
        return frame
    frame = _fill_labels(frame, layout, notices)
    if layout.periods:
        return frame
    return _without(frame, _item_totals(frame, layout, decimal), "subtotal", notices)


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


def subtotal_rows(grid: np.ndarray) -> np.ndarray:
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


def keep_actuals(frame: pd.DataFrame, layout: Layout, notices: list[str]) -> pd.DataFrame:
    """Keep the actual sales of a table that also has rows of forecasts, stock or prices."""
    taken: set[Hashable] = {*layout.key, layout.time, *layout.measured}
    for name in (name for name in frame.columns if name not in taken):
        if (column := frame[name]).dtype.kind not in "OU":
            continue
        some = pd.concat([column[:200], column[:: len(column) // 200 + 1], column[-200:]])
        labels = {x for x in some.tolist() if isinstance(x, str) and len(words(x)) <= 3}
        others = sorted(x for x in labels if is_other_number(x) or says(x, "movement"))
        actual = sorted(x for x in labels if says(x, "actual") and x not in others)
        if not others or len(labels) > _MOST_MEASURES or not layout.key:
            continue
        if not (actual or any(says(x, "plan") for x in others)):
            continue
        if (frame.groupby(list(layout.key), observed=True)[name].nunique() < 2).all():
            continue
        if len(actual) != 1:
            raise InputError(
                f"Column {str(name)!r} has rows of different kinds: {listed(sorted(labels))}. "
                "Keep only the rows of sales."
            )
        kept = (column == actual[0]).fillna(False).to_numpy(bool)
        left = listed(column[~kept].unique(), 5)
        notices.append(Doubt(f"Kept the rows whose {str(name)!r} is {actual[0]!r}, not {left}."))
        frame = frame[kept]
    return frame


def total_item(ids: pd.Index, item: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Mark the lines of an item that is called a total, and is the sum of all others."""
    names = [write(x) for x in ("total", "grand total", "all", "sum") for write in _CASES]
    own = ids.isin(names)[item] if ids.dtype == object else np.zeros(len(item), bool)
    if own.any() and np.isclose(2 * np.nansum(value[own]), np.nansum(value)):
        return own
    return np.zeros(len(item), bool)


def drop_side_filler(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """Drop a side table's empty rows, and a last row that opens with just the word for a total."""
    frame = frame[~np.all([_blank(column) for _, column in frame.items()], axis=0)]
    if len(frame) and TOTAL.fullmatch(str(frame.iloc[-1, 0]).strip()):
        notices.append(f"Skipped 1 total row, from row {frame.index[-1]}.")
        return frame.iloc[:-1]
    return frame
