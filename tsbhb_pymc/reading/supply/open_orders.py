"""Open orders: a table of items, quantities and due dates."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.spellings import matches_format
from tsbhb_pymc.reading.layout.contents import Column
from tsbhb_pymc.reading.layout.words import says, words
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.side_tables import read_side, within
from tsbhb_pymc.reading.supply import headers
from tsbhb_pymc.reading.supply.item_rows import ItemRows, options_like

_NOT_OPEN = re.compile("(?i)cancell?ed|closed|(fully )?received|delivered|completed?|done|draft")


def is_dated_table(source: Any, panel: SparsePanel) -> bool:
    """Whether orders come as a table with due dates, and not with a column or an entry a period."""
    if isinstance(source, str):
        return Path(source).suffix != ""
    if not isinstance(source, pd.DataFrame):
        return isinstance(source, PathLike) or hasattr(source, "read") or hasattr(source, "columns")
    names = set(map(simplified, source.columns))
    has_ids = bool(names & set(map(simplified, panel.id_columns)))
    has_dates = any(
        column.dtype.kind in "MOU" and Column(column, None).is_dated for _, column in source.items()
    )
    return has_ids or has_dates or ("due" in names and bool(names & {"quantity", "qty"}))


def _column(rows: ItemRows, plain: str, rank: Callable[[Hashable], int]) -> Hashable:
    """Find the only column with the best claim, or else the one with the `plain` name."""
    ranks = {column: rank(column) for column in rows.columns}
    best = [column for column, own in ranks.items() if own == max(ranks.values()) > 0]
    best = [column for column in best if simplified(column) == plain] or best
    if len(best) != 1:
        raise InputError(
            f"{rows.name} needs one column {plain!r}, and has {listed(best or rows.columns)}. "
            f"Call the right one {plain!r}."
        )
    return best[0]


def due_periods(rows: ItemRows, column: Hashable, panel: SparsePanel, of: np.ndarray) -> np.ndarray:
    """Give the period of some rows' dates, counted from the next one. An overdue one is -1."""
    frame, options, calendar = rows.table.frame[of], rows.table.options, panel.calendar
    if options.date_format and not matches_format(frame[column].iloc[0], options.date_format):
        options = replace(options, date_format=None)  # which is the sales' alone
    table = replace(rows.table, frame=frame, options=options, notices=[])
    try:
        if calendar.unit in ("business day", "fiscal month"):
            days = table.periods(column, Calendar("day"))
            period = calendar.periods(days)
            if calendar.unit == "business day":  # what comes on a closed day serves the next
                period += calendar.times(period) < days
        else:
            period = table.periods(column, calendar)
    except InputError as error:
        raise InputError(f"In {rows.name}: {error}") from error
    announce(within(rows.name, table.notices))
    period = np.where(period == panel.open_period, period + 1, period)
    return np.maximum(period.astype(np.int64) - panel.stop.max(), -1)


def _doubts(rows: ItemRows, quantity: Hashable) -> list[str]:
    """Name any column by which some orders may no longer be open."""
    found: list[str] = []
    for column in rows.columns:
        cells = rows.table.frame[column][rows.counts]
        labels = Cells.of(cells).texts if says(column, "status") else []
        if ended := list(filter(_NOT_OPEN.fullmatch, labels)):
            problem = f"rows whose {str(column)!r} is {listed(ended)} count as open"
            found.append(Doubt(f"In {rows.name}, {problem}. Remove any that are not."))
        has_come = {"received", "delivered"} & set(words(column))
        is_gross = headers.open_claim(quantity) < 2
        if has_come and is_gross and np.nansum(rows.table.likely_numbers(column)[rows.counts]):
            problem = f"all of {str(quantity)!r} counts as open, though {str(column)!r} is not 0"
            found.append(Doubt(f"In {rows.name}, {problem}. Add a column 'open quantity'."))
    return found


def lines_of(table: Table, panel: SparsePanel, name: str) -> Lines:
    """Give a table's orders as lines, whose period counts from the next one."""
    if table.frame.empty:
        announce([f"{name} has no rows, so nothing is in transit."])
        return Lines.none()
    rows = ItemRows.of(table, panel, name)
    quantity, due = (
        _column(rows, "quantity", headers.open_claim),
        _column(rows, "due", headers.due_claim),
    )
    if (simplified(quantity), simplified(due)) != ("quantity", "due"):
        announce([f"In {name}: took {str(quantity)!r} as the quantity, due on {str(due)!r}."])
    if len(unknown := rows.ids[rows.wanted & (rows.item < 0)].unique()):
        some = f"{counted(len(unknown), 'item')} that the fit has not seen: {listed(unknown, 3)}"
        notice = f"Left out of {name} {some}."
        announce([notice if rows.counts.any() else Doubt(f"{notice} No order is left.")])
    rows.account_for(quantity)
    announce(_doubts(rows, quantity))
    units = rows.numbers(quantity)
    if (bad := rows.counts & ~(units >= 0)).any():
        raise InputError(
            f"In {name}, row {table.frame.index[bad.argmax()]} has a blank or negative "
            f"{str(quantity)!r}. Correct it, or remove the row."
        )
    if not (open_ := units > 0).any():
        return Lines.none()
    if (copies := table.frame[open_].duplicated()).any():
        problem = f"{counted(int(copies.sum()), 'row')} repeating another in every column"
        announce([Doubt(f"In {name}, counted {problem}. If they are copies, remove them.")])
    return Lines(rows.item[open_], due_periods(rows, due, panel, open_), units[open_])


def open_orders(source: Any, panel: SparsePanel) -> Lines:
    """Read a frame or a file, with its cells spelled as those of the sales."""
    name = "open_orders"
    return lines_of(
        read_side(source, name, options_like(panel.reading), may_be_empty=True), panel, name
    )
