"""Open orders: a table of items, quantities and due dates."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.inventory.files import headers
from tsbhb_pymc.inventory.files.item_rows import ItemRows, options_like
from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import flags_if_all, likely_numbers
from tsbhb_pymc.reading.cells.spellings import matches_format, spell
from tsbhb_pymc.reading.layout.contents import Column
from tsbhb_pymc.reading.layout.words import says, words
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.side_tables import read_side, within

_STILL_OPEN = re.compile(
    "(?i)|open|released|confirmed|approved|sent|ordered|placed|issued|pending|purchase order|"
    "in transit|shipped|partial.*|late|overdue|offen|bestellt"
)
_LAST_YEAR = 2200  # beyond which a date stands for "not known"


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
    ranks = [(headers.open_claim(c), headers.due_claim(c)) for c in source.columns]
    has_quantity = any(rank and not due for rank, due in ranks)
    has_more = any(due for _, due in ranks) or any(says(c, "money") for c in source.columns)
    return has_ids or has_dates or (has_quantity and has_more)


def _column(
    rows: ItemRows, plain: str, rank: Callable[[Hashable], int], among: list[Hashable]
) -> Hashable:
    """Find the only column with the best claim, or else the one with the `plain` name."""
    ranks = {column: rank(column) for column in among}
    best = [column for column, rank in ranks.items() if rank == max(ranks.values()) > 0]
    best = [column for column in best if simplified(column) == plain] or best
    if len(best) != 1:
        raise InputError(
            f"{rows.name} needs one column {plain!r}, and has {listed(best or rows.columns)}. "
            f"Call the right one {plain!r}."
        )
    return best[0]


def _check_known(dates: pd.Series) -> None:
    """Refuse what stands in for a date that is not known: a blank, a word, or the year 9999."""
    cells, advice = Cells.of(dates), "is no due date. Give the expected one, or remove the row."
    if (cells.codes < 0).any():
        cells.refuse(-1, advice)
    for code, text in enumerate(cells.texts):
        spelled = spell(text)
        is_far = spelled and "y" in spelled.shape and max(spelled.fields) > _LAST_YEAR
        if is_far or not re.search(r"\d", text):
            cells.refuse(code, advice)


def due_periods(rows: ItemRows, column: Hashable, panel: SparsePanel, of: np.ndarray) -> np.ndarray:
    """Give the period of some rows' dates, counted from the next one. An overdue one is -1."""
    frame, options, calendar = rows.table.frame[of], rows.table.options, panel.calendar
    if options.date_format and not matches_format(frame[column].iloc[0], options.date_format):
        options = replace(options, date_format=None)  # which is the sales' alone
    table = replace(rows.table, frame=frame, options=options, notices=[])
    try:
        _check_known(frame[column])
        # What is due between two labels then belongs to the later one.
        ends_period = calendar.noun == "week" and bool(
            {"end", "ending"} & {*words(panel.names.time)}
        )
        serves_next = calendar.unit == "business day" or (ends_period and not calendar.at_end)
        if serves_next or calendar.unit == "fiscal month":
            days = table.periods(column, Calendar("day"))
            period = calendar.periods(days)
            if serves_next:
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
    doubts: list[str] = []
    for column in rows.columns:
        if not (says(column, "status") or headers.is_of_done_orders(column)):
            continue
        cells = Cells.of(rows.table.frame[column][rows.counts])
        if says(column, "status"):
            labels = [text for text in cells.texts if not _STILL_OPEN.fullmatch(text)]
        else:
            numbers, flags = likely_numbers(cells.distinct, None), flags_if_all(cells)
            # An open quantity has what was received taken off already.
            is_netted = flags is None and headers.open_claim(quantity) > 1
            says_so = (numbers != 0) if flags is None else flags == 1
            labels = [] if is_netted else list(cells.texts[says_so & (cells.texts != "")])
        if labels:
            problem = f"all of {str(quantity)!r} counts as open, though {str(column)!r} has"
            advice = "Keep only what is still to come."
            doubts.append(Doubt(f"In {rows.name}, {problem} {listed(labels, 3)}. {advice}"))
    return doubts


def lines_of(table: Table, panel: SparsePanel, name: str) -> Lines:
    """Give a table's orders as lines, whose period counts from the next one."""
    if table.frame.empty:
        announce([f"{name} has no rows, so nothing is in transit."])
        return Lines.none()
    rows = ItemRows.of(table, panel, name)
    dated = [column for column in rows.columns if Column(table.frame[column], None).is_dated]
    # Beside another date, a plain "Date" may be the one of ordering.
    sure = [column for column in dated if headers.due_claim(column) > 1]
    if len(dated) > 1 and not sure:
        raise InputError(f"In {name}, any of {listed(dated)} may be the due date. Call it 'due'.")
    due = _column(rows, "due", headers.due_claim, sure or rows.columns)
    quantity = _column(rows, "quantity", headers.open_claim, [c for c in rows.columns if c != due])
    if (simplified(quantity), simplified(due)) != ("quantity", "due"):
        announce([f"In {name}: took {str(quantity)!r} as the quantity, due on {str(due)!r}."])
    if others := [column for column in rows.columns if column not in (quantity, due)]:
        announce([f"Passed over {listed(others)} of {name}."])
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


def read_open_orders(source: Any, panel: SparsePanel) -> Lines:
    """Read a frame or a file, with its cells spelled as those of the sales."""
    name = "open_orders"
    return lines_of(
        read_side(source, name, options_like(panel.reading), may_be_empty=True), panel, name
    )
