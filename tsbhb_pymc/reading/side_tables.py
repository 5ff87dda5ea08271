"""Side tables: by item, such as attributes, or by item and period, such as covariates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, announce, listed
from tsbhb_pymc.panel.labels import ids_like, simplified
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.formats.files import read_table
from tsbhb_pymc.reading.layout.columns import find_column, is_known, key_column
from tsbhb_pymc.reading.layout.totals import drop_side_filler
from tsbhb_pymc.reading.panels import frame_table
from tsbhb_pymc.reading.rows.side_columns import by_period, label_codes, side_columns
from tsbhb_pymc.reading.rows.tables import Options, Table


def _read(source: Any, name: str) -> Table:
    read = read_table if isinstance(source, str | PathLike) else frame_table
    table = read(source, Options())
    if table.typed_by_hand and not table.frame.empty:
        skipped: list[str] = []
        table.frame = drop_side_filler(table.frame, skipped)
        announce([f"In {name}: {notice}" for notice in skipped])
    if table.frame.empty or table.frame.columns.has_duplicates:
        raise InputError(f"{name} is empty, or has two columns of one name.")
    return table


def item_table(source: Any, panel: SparsePanel, name: str) -> pd.DataFrame:
    """Read a frame or a file with a row an item, as attributes indexed by ids like the panel's."""
    table = _read(source, name)
    attributes = set(map(simplified, panel.attributes))  # of which one may look like an id
    columns = [column for column in table.frame if simplified(column) not in attributes]
    id_col = key_column(columns, panel.names.id, "id_col", name)
    item, ids = table.items(table.frame[id_col])
    if len(ids) < len(item):
        twice = listed(ids[np.bincount(item) > 1], 3)
        raise InputError(f"{name} has several rows for {twice}. Keep one row an item.")
    blank = replace(panel, ids=ids_like(panel.ids, ids))
    side = table.frame.drop(columns=id_col)
    return side_columns(blank, side, item, None, (None, table.usual_decimal)).attributes


@dataclass(frozen=True)
class SideTable:
    """A table whose rows are matched to a panel's items and periods."""

    name: str
    table: Table
    columns: list[Hashable]
    keys: pd.MultiIndex
    known: np.ndarray  # the rows of `keys`, which are those of the panel's items

    @classmethod
    def of(cls, source: Any, panel: SparsePanel, name: str) -> "SideTable":
        """Read a frame or a file. `name` is the argument that it came in."""
        table = _read(source, name)
        frame, columns = table.frame, list(table.frame.columns)
        id_col = key_column(columns, panel.names.id, "id_col", name)
        time_col = key_column(columns, panel.names.time, "time_col", name)
        item, ids = table.items(frame[id_col])
        item = panel.ids.get_indexer(ids_like(panel.ids, ids))[item]
        cells = Cells.of(frame[time_col])
        period = table.periods(cells, replace(panel.calendar, aggregates=True))[0][cells.codes]
        known = np.flatnonzero(item >= 0)
        keys = pd.MultiIndex.from_arrays([item[known], period[known]])
        if keys.has_duplicates:
            row = frame.index[known[keys.duplicated().argmax()]]
            raise InputError(
                f"Row {row} of {name} repeats an item and period. Keep one row of each."
            )
        return cls(name, table, [c for c in columns if c not in (id_col, time_col)], keys, known)

    def rows(self, item: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Find the row of each item and period; -1 if there is none."""
        return np.append(self.known, -1)[
            self.keys.get_indexer(pd.MultiIndex.from_arrays([item, period]))
        ]

    def numbers(self, column: str, rows: np.ndarray) -> np.ndarray:
        """Read a column at these rows; NaN where there is no row."""
        found = find_column(self.columns, column, f"In {self.name}, column")
        return np.append(self.table.covariate(self.table.frame[found]), np.nan)[rows]


def covariate_table(
    source: Any, panel: SparsePanel, names: Sequence[str], item: np.ndarray, period: np.ndarray
) -> dict[str, np.ndarray]:
    """Look up covariates for these items and periods; NaN where the table has none.

    Without an id column the table is one calendar for all items. Rows at a finer frequency than
    the panel's are joined as its own were.
    """
    table = _read(source, "X_df")
    frame = table.frame
    wanted = {name: find_column(list(frame), name, "In X_df, column") for name in names}
    others = [column for column in frame if column not in wanted.values()]
    time_col = key_column(others, panel.names.time, "time_col", "X_df")
    times = Cells.of(frame[time_col])
    own_period = table.periods(times, replace(panel.calendar, aggregates=True))[0][times.codes]
    own_item, others = np.zeros(len(frame), np.int64), [c for c in others if c != time_col]
    if any(simplified(c) == simplified(panel.names.id) or is_known(c, ["id_col"]) for c in others):
        own_item, ids = table.items(frame[key_column(others, panel.names.id, "id_col", "X_df")])
        own_item = panel.ids.get_indexer(ids_like(panel.ids, ids))[own_item]
    else:
        item = np.zeros_like(item)
    repeats = pd.MultiIndex.from_arrays([own_item, times.codes]).duplicated() & (own_item >= 0)
    if repeats.any():
        raise InputError(
            f"Row {frame.index[repeats.argmax()]} of X_df repeats an item and date. Keep one row "
            f"of each, with the items in a column {panel.names.id!r} if they differ."
        )
    cell, keys = pd.MultiIndex.from_arrays([own_item, own_period]).factorize()
    place, found = keys.get_indexer(pd.MultiIndex.from_arrays([item, period])), {}
    for name, column in wanted.items():
        is_text = name in panel.categories
        x = label_codes(Cells.of(frame[column]))[0] if is_text else table.covariate(frame[column])
        found[name] = np.append(by_period(cell, x, len(keys), is_text), np.nan)[place]
    return found
