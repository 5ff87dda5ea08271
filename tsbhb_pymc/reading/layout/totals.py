"""The rows of a hand-made table that hold no data: empty rows and totals."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, counted
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.columns import TOTAL, Layout


def _blank(column: pd.Series) -> np.ndarray:
    cells = Cells.of(column)
    return cells.expand(np.array([not str(value).strip() for value in cells.distinct], bool), True)


def _says_total(column: pd.Series) -> np.ndarray:
    cells = Cells.of(column)
    found = [
        bool(TOTAL.search(str(value))) or str(value).lower() == "all" for value in cells.distinct
    ]
    return cells.expand(np.array(found, bool), False)


def drop_filler(
    frame: pd.DataFrame,
    layout: Layout,
    numbers: Callable[[pd.DataFrame], np.ndarray],
    notices: list[str],
) -> pd.DataFrame:
    """Drop empty rows and totals. In a wide table a total must add up, or it may be an item."""
    key = frame[layout.id if layout.periods else layout.time]
    keyless = _blank(key)
    suspect = keyless | _says_total(key)
    if layout.periods:
        suspect[[0, -1]] = True  # the label may stand in another column
    if not suspect.any():
        return frame
    rows = np.flatnonzero(suspect)
    labels = frame.iloc[rows].drop(columns=list(layout.periods))
    labelled = np.any([_says_total(column) for _, column in labels.items()], axis=0)
    empty = keyless[rows]
    if empty.any():
        empty = np.all([_blank(column) for _, column in frame.iloc[rows].items()], axis=0)
    if layout.periods:
        doubted = ~empty & (keyless[rows] | labelled)
        total = np.zeros(len(rows), bool)
        if doubted.any():
            grid = numbers(frame[list(layout.periods)]).reshape(len(layout.periods), -1).T
            total[doubted] = _adds_up(np.nan_to_num(grid), rows[doubted])
        for row in rows[doubted & ~total]:
            if TOTAL.fullmatch(str(key.iloc[row]).strip().lower().removeprefix("grand ")):
                raise InputError(
                    f"Row {frame.index[row]} is called {key.iloc[row]!r} but is not the sum of "
                    "the other rows. Remove it, or rename it if it is an item."
                )
    else:
        unnamed = keyless[rows] & (layout.id is not None and _blank(labels[layout.id]))
        total = ~empty & (labelled | (unnamed & (rows == len(frame) - 1)))
    if total.any():
        first = frame.index[rows[total][0]]
        notices.append(f"Skipped {counted(int(total.sum()), 'total row')}, from row {first}.")
    dropped = rows[empty | total]
    return frame.iloc[np.delete(np.arange(len(frame)), dropped)] if len(dropped) else frame


def drop_side_filler(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """Drop a side table's empty rows, and a last row that opens with just the word for a total."""
    frame = frame[~np.all([_blank(column) for _, column in frame.items()], axis=0)]
    if len(frame) and TOTAL.fullmatch(str(frame.iloc[-1, 0]).strip()):
        notices.append(f"Skipped 1 total row, from row {frame.index[-1]}.")
        return frame.iloc[:-1]
    return frame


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
