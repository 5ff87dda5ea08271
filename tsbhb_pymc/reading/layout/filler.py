"""The rows of a hand-made table that hold no sales, and the labels that a pivot leaves out."""

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, counted, listed
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.spellings import spell
from tsbhb_pymc.reading.layout import totals
from tsbhb_pymc.reading.layout.columns import Layout
from tsbhb_pymc.reading.layout.sieve import Sieve, at, is_blank, marked
from tsbhb_pymc.reading.layout.words import TOTAL, says


def _is_sentence(text: str) -> bool:
    return text.count(" ") > 1 and ":" in text


def _is_no_time(text: str) -> bool:
    return " " in text and ":" not in text[-9:] and not spell(text)


def _drop_structure(frame: pd.DataFrame, sieve: Sieve) -> pd.DataFrame:
    """Drop empty rows, repeated headers, and lines of text such as a footer."""
    layout = sieve.layout
    name = layout.key[-1] if layout.periods else layout.time
    key = Cells.of(frame[name])
    again, suspect = marked(key, as_text(name).__eq__), key.blank()
    sentence = marked(key, _is_sentence if layout.periods else _is_no_time)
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
    wordy = ~empty & ~again & (np.isnan(sieve.grid(some)).all(axis=1) | (not layout.measured))
    # After the last row with a number in it, and after an empty row.
    closing = rows - np.arange(len(rows)) == len(frame) - len(rows)
    closing &= ~np.maximum.accumulate((~wordy & ~empty)[::-1])[::-1]
    apart = closing & np.maximum.accumulate(closing & empty)
    if layout.periods:  # where a row without numbers may also be an item with only blanks
        wordy &= apart | (closing & (sentence | key.blank())[rows])
    else:
        wordy &= apart | (filled.sum(axis=1) == 1) & ~_heads_a_block(frame, layout, rows)
    for own, kind in [(again, "repeated header"), (wordy, "line of text")]:
        # Whatever number a header spells is no quantity.
        sieve.without(some.mask(np.ones(some.shape, bool)), own, kind)
    return frame[~at(rows[empty | again | wordy], len(frame))]


def _heads_a_block(frame: pd.DataFrame, layout: Layout, rows: np.ndarray) -> np.ndarray:
    """Mark the rows that name an item for the rows below them."""
    heads = np.zeros(len(rows), bool)
    for name in layout.key:
        below = frame[name].iloc[np.minimum(rows + 1, len(frame) - 1)]
        heads |= ~is_blank(frame[name].iloc[rows]) & is_blank(below)
    return heads & ~is_blank(frame[layout.time].iloc[np.minimum(rows + 1, len(frame) - 1)])


def _fill_labels(frame: pd.DataFrame, sieve: Sieve) -> pd.DataFrame:
    """Repeat the labels that a pivot writes only on the first row of their block.

    In a pivot no label comes twice within its outer labels. In a log with a lost id, some does.
    """
    layout, notices = sieve.layout, sieve.notices
    keys = [name for name in (*layout.key, layout.time, layout.year) if name is not None]
    last = max(map(frame.columns.get_loc, keys))
    labels = [name for name in frame.columns[: last + 1] if name not in layout.measured]
    if not any(is_blank(frame[name].iloc[:1000]).any() for name in (labels[0], *keys)):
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


def _without_nameless(frame: pd.DataFrame, sieve: Sieve) -> pd.DataFrame:
    """Drop lines without an id whose description no item has, such as delivery charges."""
    layout = sieve.layout
    described = [c for c in frame if says(c, "item") and c not in (*layout.key, *layout.measured)]
    if not (layout.key and described) or not (nameless := is_blank(frame[layout.key[-1]])).any():
        return frame
    text = Cells.of(frame[described[0]])
    rows = nameless & ~text.blank() & ~np.isin(text.codes, text.codes[~nameless])
    some = listed(frame[described[0]][rows].unique(), 3)
    notice = Doubt(f"Skipped {counted(int(rows.sum()), 'line')} without an id: {some}.")
    return sieve.without(frame, rows, "line of no item", notice=notice)


def drop_filler(frame: pd.DataFrame, sieve: Sieve, keep_totals: bool) -> pd.DataFrame:
    """Keep the rows that hold sales, each with its labels."""
    layout = sieve.layout
    if not layout.periods:  # most such tables have a plain time in every row, which is quickly seen
        times = Cells.of(frame[layout.time].drop_duplicates())
        if not (times.blank().any() or marked(times, bool).any()):
            return _without_nameless(_fill_labels(frame, sieve), sieve)
    before, after = [totals.without_total_lines], [totals.without_subtotal_lines]
    if keep_totals or layout.periods:
        before, after = [] if keep_totals else [totals.without_total_rows], []
    for step in (_drop_structure, *before, _fill_labels, *after, _without_nameless):
        frame = frame if frame.empty else step(frame, sieve)
    return frame


def drop_side_filler(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """Drop a side table's empty rows, and a last row that opens with just the word for a total."""
    frame = frame[~np.all([is_blank(column) for _, column in frame.items()], axis=0)]
    if len(frame) and TOTAL.fullmatch(str(frame.iloc[-1, 0]).strip()):
        notices.append(f"Skipped 1 total row, from row {frame.index[-1]}.")
        return frame.iloc[:-1]
    return frame
