"""Side tables: by item, such as attributes, or by item and period, such as covariates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel.labels import ids_like, simplified
from tsbhb_pymc.panel.sparse import Names, SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.formats.files import read_table
from tsbhb_pymc.reading.formats.frames import frame_table
from tsbhb_pymc.reading.layout.filler import drop_side_filler
from tsbhb_pymc.reading.layout.words import find_column, is_known, key_column
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.ids import Ids, read_ids
from tsbhb_pymc.reading.rows.side_columns import by_period, encoded, label_codes, side_columns
from tsbhb_pymc.reading.rows.tables import Table


def within(name: str, notices: list[str]) -> list[str]:
    """Say which table some notices are about."""
    return [(Doubt if isinstance(x, Doubt) else str)(f"In {name}: {x}") for x in notices]


def read_side(
    source: Any,
    name: str,
    options: Options | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    may_be_empty: bool = False,
) -> Table:
    """Read a frame or a file. `name` is the argument that it came in."""
    if isinstance(source, str | PathLike) or hasattr(source, "read"):
        table = read_table(source, options or Options(), sheet, encoding)
    else:
        table = frame_table(source, options or Options())
    if table.typed_by_hand and not table.frame.empty:
        table.frame = drop_side_filler(table.frame, table.notices)
    announce(within(name, table.notices))
    if table.frame.columns.empty or (table.frame.empty and not may_be_empty):
        raise InputError(f"{name} is empty. Check the export that made it.")
    if (columns := table.frame.columns).has_duplicates:
        raise InputError(f"{name} has two columns named {listed(columns[columns.duplicated()])}.")
    return replace(table, notices=[])


def id_columns(
    columns: Sequence[Hashable], panel: SparsePanel, name: str, whole: bool
) -> dict[str, Hashable]:
    """Find the panel's id columns in a side table. Unless the `whole` key is needed, some do."""
    if len(panel.key) < 2:
        return {panel.names.id: key_column(columns, panel.names.id, "id_col", name)}
    known = {simplified(column): column for column in columns}
    found = {part: known[simplified(part)] for part in panel.key if simplified(part) in known}
    if Names().id in columns and len(found) < len(panel.key):
        return {Names().id: Names().id}
    if not found or (whole and len(found) < len(panel.key)):
        raise InputError(f"{name} needs the columns {listed(panel.key)}. It has {listed(columns)}.")
    return found


class Match(NamedTuple):
    """A side table's keys: each row's, and each of the panel's items', which may have none (-1)."""

    columns: list[Hashable]
    rows: Ids
    of_item: np.ndarray

    @classmethod
    def of(
        cls, table: Table, columns: Sequence[Hashable], panel: SparsePanel, name: str
    ) -> "Match":
        """Match by the id columns that the table has, so that a product's row serves each store."""
        found = id_columns(columns, panel, name, whole=False)
        rows = table.items(list(found.values()))
        item, ids = np.arange(panel.n_items), panel.ids
        if found.keys() < panel.key.keys():
            item, ids, *_ = read_ids(panel.attributes[list(found)], False, [])
        place = np.full(len(ids) + 1, -1)
        place[ids.get_indexer(ids_like(ids, rows.ids))] = np.arange(len(rows.ids))
        return cls(list(found.values()), rows, place[item])


def _beside_attributes(table: Table, panel: SparsePanel) -> list[Hashable]:
    """Give the columns that are not attributes, of which one may look like an id."""
    attributes = {simplified(name) for name in panel.attributes if name not in panel.key}
    return [column for column in table.frame if simplified(column) not in attributes]


def by_item(
    table: Table, key: list[Hashable], rows: Ids, panel: SparsePanel, name: str
) -> pd.DataFrame:
    """Type the other columns of a table with a row an item."""
    side = encoded(table.frame.drop(columns=key))
    blank = replace(panel, ids=rows.ids, attributes=rows.attributes)
    found = side_columns(blank, side, rows.item, None, (table.options.decimal, table.usual_decimal))
    if differing := [column for column in side if column not in found.attributes]:
        twice = listed(rows.ids[np.bincount(rows.item) > 1], 3)
        raise InputError(
            f"{name} has several rows for {twice}, which differ in {listed(differing, 3)}. Keep "
            "one row an item, or add that column to id_col=."
        )
    return found.attributes


def item_table(source: Any, panel: SparsePanel, name: str) -> pd.DataFrame:
    """Read a frame or a file with a row an item, as attributes indexed by ids like the panel's."""
    table = read_side(source, name)
    key = id_columns(_beside_attributes(table, panel), panel, name, whole=True)
    table.frame = table.frame.rename(columns={theirs: ours for ours, theirs in key.items()})
    rows = table.items(list(key))
    if len(rows.ids) < len(rows.item):
        twice = listed(rows.ids[np.bincount(rows.item) > 1], 3)
        raise InputError(f"{name} has several rows for {twice}. Keep one row an item.")
    return by_item(table, list(key), rows, panel, name).set_axis(ids_like(panel.ids, rows.ids))


def with_attributes[P: SparsePanel](panel: P, source: Any) -> P:
    """Add the columns of a table with a row an item to a panel's attributes."""
    table = read_side(source, "attributes")
    match = Match.of(table, _beside_attributes(table, panel), panel, "attributes")
    if (lacking := match.of_item < 0).all():
        raise InputError(
            f"attributes has none of the items. Its ids are {listed(match.rows.ids, 3)}, and those "
            f"of the sales {listed(panel.ids, 3)}. Write them alike."
        )
    found = by_item(table, match.columns, match.rows, panel, "attributes")
    found = found.drop(columns=list(match.rows.key)).reset_index(drop=True)
    found = found.reindex(match.of_item).set_axis(panel.ids)
    notices = []
    if lacking.any():
        some = f"{counted(int(lacking.sum()), 'item')}: {listed(panel.ids[lacking], 3)}"
        # Rows left over on both sides are likely the same items, spelled differently.
        spare = len(match.rows.ids) > len(np.unique(match.of_item[~lacking]))
        notices.append((Doubt if spare else str)(f"attributes= has no row for {some}."))
    if both := list(found.columns.intersection(panel.attributes.columns)):
        notices.append(f"Took {listed(both)} from attributes=, and not from the sales.")
    attributes = panel.attributes.drop(columns=both).join(found)
    return replace(panel, attributes=attributes, notices=(*panel.notices, *notices))


@dataclass(frozen=True)
class SideTable:
    """A table whose rows are matched to a panel's items and periods."""

    name: str
    table: Table
    columns: list[Hashable]
    keys: pd.MultiIndex
    of_item: np.ndarray

    @classmethod
    def of(cls, source: Any, panel: SparsePanel, name: str) -> "SideTable":
        """Read a frame or a file. `name` is the argument that it came in."""
        table = read_side(source, name)
        columns = list(table.frame.columns)
        id_columns(columns, panel, name, whole=True)
        match = Match.of(table, columns, panel, name)
        time_col = key_column(columns, panel.names.time, "time_col", name)
        ours = np.isin(match.rows.item, match.of_item)
        # Rows of other items each get a key of their own, so that they may repeat.
        item = np.where(ours, match.rows.item, -2 - np.arange(len(ours)))
        keys = pd.MultiIndex.from_arrays([item, table.periods(time_col, panel.calendar)])
        if keys.has_duplicates:
            row = table.frame.index[keys.duplicated().argmax()]
            raise InputError(
                f"Row {row} of {name} repeats an item and period. Keep one row of each."
            )
        others = [column for column in columns if column not in (*match.columns, time_col)]
        return cls(name, table, others, keys, match.of_item)

    def rows(self, item: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Find the row of each item and period; -1 if there is none."""
        return self.keys.get_indexer(pd.MultiIndex.from_arrays([self.of_item[item], period]))

    def numbers(self, column: str, rows: np.ndarray) -> np.ndarray:
        """Read a column at these rows; NaN where there is no row."""
        found = find_column(self.columns, column, f"In {self.name}, column")
        return np.append(self.table.covariate(self.table.frame[found]), np.nan)[rows]


def covariate_table(
    source: Any,
    panel: SparsePanel,
    names: Sequence[str],
    item: np.ndarray,
    period: np.ndarray,
    flags: Sequence[str] = (),
) -> dict[str, np.ndarray]:
    """Look up covariates for these items and periods; NaN where the table has none.

    Without an id column the table is one calendar for all items. Rows at a finer frequency than
    the panel's are joined as its own were, but any one of them sets a period's `flags`.
    """
    table = read_side(source, "X_df")
    frame = table.frame
    wanted = {name: find_column(list(frame), name, "In X_df, column") for name in names}
    others = [column for column in frame if column not in wanted.values()]
    time_col = key_column(others, panel.names.time, "time_col", "X_df")
    own_period = table.periods(time_col, panel.calendar)
    others = [c for c in others if c != time_col]
    own_item, of_item = np.zeros(len(frame), np.int64), np.zeros(panel.n_items, np.int64)
    ours = set(map(simplified, panel.id_columns))
    if any(simplified(column) in ours or is_known(column, ["id_col"]) for column in others):
        _, rows, of_item = Match.of(table, others, panel, "X_df")
        own_item = rows.item
    repeats = pd.MultiIndex.from_arrays([own_item, Cells.of(frame[time_col]).codes]).duplicated()
    if (repeats := repeats & np.isin(own_item, of_item)).any():
        raise InputError(
            f"Row {frame.index[repeats.argmax()]} of X_df repeats an item and date. Keep one row "
            f"of each, with the items in a column {listed(panel.id_columns)} if they differ."
        )
    cell, keys = pd.MultiIndex.from_arrays([own_item, own_period]).factorize()
    place, found = keys.get_indexer(pd.MultiIndex.from_arrays([of_item[item], period])), {}
    for name, column in wanted.items():
        is_text = name in panel.categories
        x = label_codes(Cells.of(frame[column]))[0] if is_text else table.covariate(frame[column])
        found[name] = np.append(by_period(cell, x, len(keys), is_text or name in flags), np.nan)[
            place
        ]
    return found
