"""A table of stock or of orders, whose rows are matched to a panel's items and accounted for."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.inventory.files.headers import is_place
from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel.account import LeftOut, account_line
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.panel.matching import places, texts_of
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import DASHES
from tsbhb_pymc.reading.layout import ledgers
from tsbhb_pymc.reading.layout.movements import is_about_movements
from tsbhb_pymc.reading.layout.words import claim, is_unit_of_measure, says
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.sums import over_units, plain_units
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.side_tables import id_columns, within

_CURRENCY = r"^\s*[$€£]\s*|\s*[$€£]\s*$"


def options_like(reading: Mapping[str, Any]) -> Options:
    """Keep those of the sales' options that say how cells are spelled, and which rows count."""
    names = ("decimal", "dayfirst", "date_format", "where")
    return Options(**{name: reading[name] for name in names if name in reading})


def _key_of(table: Table, panel: SparsePanel, name: str) -> list[Hashable]:
    """Find the id columns. Of several that may be the id, it is the one that has the most items."""
    columns = list(table.frame)
    rivals = [column for column in columns if claim(column, "id_col")]
    is_named = simplified(panel.names.id) in map(simplified, columns)
    if len(panel.key) < 2 and rivals and not is_named:
        ours = texts_of(panel.ids)
        shared = [ours.isin(Cells.of(table.frame[column]).texts).sum() for column in rivals]
        if max(shared):
            return [rivals[int(np.argmax(shared))]]
    return list(id_columns(columns, panel, name, whole=True).values())


def _meeting_conditions(table: Table, notices: list[str], name: str) -> np.ndarray:
    """Mark the rows that meet the sales' conditions, as far as those can be meant for them."""
    kept, columns = np.ones(len(table.frame), bool), set(map(simplified, table.frame))
    for column, values in (table.options.where or {}).items():
        if simplified(column) not in columns:
            continue
        meets = ledgers.matching(table.frame, {column: values})
        if meets.any() or not (says(column, "trait") or is_about_movements(column)):
            kept &= meets
            if not meets.all():
                notices.append(f"Kept the rows of {name} whose {column!r} is {listed(values)}.")
        else:  # a stock file's "Type" is not a ledger's
            notices.append(
                f"No row of {name} has {listed(values)} under {column!r}; kept them all."
            )
    return kept


@dataclass(frozen=True, kw_only=True)
class ItemRows:
    """The rows of a table, each with its item.

    Attributes
    ----------
    name : str
        The argument or flag that the table came in.
    ids : pandas.Index
        By row, its id as text.
    item : ndarray
        By row, its item's place in the panel, or -1.
    wanted : ndarray
        By row, whether it meets the conditions of `where`.
    """

    name: str
    table: Table
    key: list[Hashable]
    ids: pd.Index
    item: np.ndarray
    wanted: np.ndarray

    @classmethod
    def of(cls, table: Table, panel: SparsePanel, name: str) -> "ItemRows":
        """Match the rows, and say what does not agree with the sales."""
        key, notices = _key_of(table, panel, name), list[str]()
        try:
            rows = table.items(key)
        except InputError as error:
            raise InputError(f"In {name}: {error}") from error
        ids = texts_of(rows.ids)
        place = places(texts_of(panel.ids), ids, name, notices)
        wanted = _meeting_conditions(table, notices, name)
        found = cls(
            name=name,
            table=table,
            key=key,
            ids=ids[rows.item],
            item=place[rows.item],
            wanted=wanted,
        )
        announce([*notices, *found._contradictions(panel)])
        return found

    @property
    def columns(self) -> list[Hashable]:
        """The columns beside the ids."""
        return [column for column in self.table.frame if column not in self.key]

    @property
    def counts(self) -> np.ndarray:
        """By row, whether it is wanted and of one of the panel's items."""
        return self.wanted & (self.item >= 0)

    def _contradictions(self, panel: SparsePanel) -> list[str]:
        """Name a warehouse or a unit of measure that is not that of the item's sales."""
        frame = self.table.frame[self.counts]
        units = {str(c): Cells.of(frame[c]) for c in self.columns if is_unit_of_measure(c)}
        found = within(self.name, over_units(units, self.item[self.counts]))
        for is_of_kind in (is_place, is_unit_of_measure):
            theirs = [column for column in self.columns if is_of_kind(column)]
            ours = [x for x in panel.attributes if is_of_kind(x) and x not in panel.key]
            pairs = [(a, b) for a in theirs for b in ours if simplified(a) == simplified(b)]
            if not pairs and is_of_kind is is_place:  # a bin is not to be held against a warehouse
                theirs, ours = ([c for c in own if says(c, "site")] for own in (theirs, ours))
            for column, attribute in pairs or zip(theirs[:1], ours[:1], strict=False):
                here = self.table.frame[column][self.counts]
                there = panel.attributes[attribute].iloc[self.item[self.counts]]
                a, b = (plain_units(Cells.of(labels)) for labels in (here, there))
                if len(rows := np.flatnonzero((a != b) & (a != "") & (b != ""))):
                    ids = self.ids[self.counts][rows]
                    first = (Cells.of(x.iloc[rows[:1]]).texts[0] for x in (here, there))
                    found.append(
                        Doubt(
                            f"In {self.name}, {str(column)!r} contradicts the sales for "
                            f"{counted(ids.nunique(), 'item')}: {ids[0]!r} has {next(first)!r} "
                            f"there, and {next(first)!r} in the sales. Quantities were taken as "
                            "they stand, so make the two agree."
                        )
                    )
        return found

    def numbers(self, column: Hashable, are_units: bool = True) -> np.ndarray:
        """Read a column by row, as sales are read. Rows that do not count are NaN.

        Among units a dash or "nil" is none. Among costs or lead times it is a blank.
        """
        cells = self.table.frame[column][self.counts]
        if cells.dtype.kind in "mM":
            raise InputError(f"In {self.name}, {str(column)!r} has dates, and no numbers.")
        table = replace(self.table, notices=[])
        if cells.dtype.kind not in "iuf":
            plain = [re.sub(_CURRENCY, "", x) if isinstance(x, str) else x for x in cells]
            cells = pd.Series(plain, cells.index, object, cells.name)
            none = np.array([str(x).strip().lower() in ("nil", *DASHES) for x in plain], bool)
            if none.any():
                meaning = "0" if are_units else "a blank"
                table.notices.append(
                    f"Read {cells[none].iloc[0]!r} under {str(column)!r} as {meaning}."
                )
                cells[none] = "0" if are_units else ""
        found = np.full(len(self.item), np.nan)
        try:
            found[self.counts] = table.numbers(cells)
        except InputError as error:
            raise InputError(f"In {self.name}: {error}") from error
        announce(within(self.name, table.notices))
        return found

    def account_for(self, column: Hashable) -> None:
        """Say which units of a column are left out, and why."""
        reasons = {
            "rows that where= leaves out": ~self.wanted,
            "items without any sales history": self.wanted & (self.item < 0),
        }
        units = self.table.likely_numbers(column)
        entries = [LeftOut(k, rows.sum(), np.nansum(units[rows])) for k, rows in reasons.items()]
        announce([f"In {self.name}: {line}" for line in account_line(entries)])
