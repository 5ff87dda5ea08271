"""A stock file: a row an item, or a row for each place where an item lies."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tsbhb_pymc.inventory.files import headers
from tsbhb_pymc.inventory.files.item_rows import ItemRows
from tsbhb_pymc.inventory.files.open_orders import due_periods
from tsbhb_pymc.messages import Doubt, InputError, announce, listed, muted
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.contents import Contents
from tsbhb_pymc.reading.layout.words import TOTAL, says

_FEWEST_NUMBERS = 0.8  # as a share; a few descriptions are just numbers
_LEAST_REFERENCE = 100_000  # numbers of one length from here on name an order or a barcode


@dataclass(frozen=True)
class StockFile:
    """Gives a stock file's columns as Series by the ids of a panel."""

    rows: ItemRows
    panel: SparsePanel

    def __post_init__(self) -> None:
        rows = self.rows
        if not rows.wanted.any():
            raise InputError(
                f"where= leaves no row of {rows.name}. Give the file of the same place."
            )
        if not rows.counts.any():
            raise InputError(
                f"{rows.name} has none of the items. Its ids are {listed(rows.ids.unique(), 3)}, "
                f"and those of the sales {listed(self.panel.ids, 3)}. Write them alike."
            )
        if not len(twice := self._ids[self._ids.duplicated()].unique()):
            return
        places = rows.table.frame.loc[rows.counts, list(filter(headers.is_place, rows.columns))]
        if places.assign(item=self._ids).duplicated().any():
            raise InputError(
                f"{rows.name} has several rows for {listed(twice, 3)}, and no column of "
                "warehouses, bins or lots tells them apart. Keep one row an item."
            )
        for cells in (Cells.of(place) for _, place in places.items()):
            for code in np.flatnonzero([bool(TOTAL.search(text)) for text in cells.texts]):
                cells.refuse(code, "would count the stock twice. Remove the rows of totals.")
        advice = "If only some of that stock serves these sales, keep only its rows."
        announce([Doubt(f"Summed the rows of {rows.name} over {listed(places)}. {advice}")])

    @cached_property
    def _ids(self) -> pd.Index:
        """The item of each row that counts."""
        return self.panel.ids[self.rows.item[self.rows.counts]]

    @cached_property
    def _contents(self) -> Contents:
        return Contents(self.rows.table.frame, self.rows.table.options.decimal, False)

    @property
    def ids(self) -> pd.Index:
        """The panel's items that it has."""
        return self._ids.unique()

    @cached_property
    def numeric(self) -> list[Hashable]:
        """The columns that have any quantity, or any sum of money."""
        found = [c for c in self.rows.columns if self._contents[c].n_distinct]
        return [column for column in found if self._has_quantities(column)]

    def _has_quantities(self, column: Hashable) -> bool:
        own = self._contents[column]
        is_wordy = np.isfinite(own.values).mean() < _FEWEST_NUMBERS
        if not own.holds_numbers or (is_wordy and says(column, "item", "trait")):
            texts = Cells.of(self.rows.table.frame[column]).texts
            return any(re.match(r"[$€£] ?\d|\d[\d.,]* ?[$€£]", text) for text in texts)
        is_reference = own.is_code and np.nanmin(own.values) >= _LEAST_REFERENCE
        return headers.is_the_stock(column) or headers.is_quantity(column) or not is_reference

    @cached_property
    def with_digits(self) -> list[Hashable]:
        """The columns that may hold a number, though perhaps as in "Box of 12"."""
        texts = {c: Cells.of(self.rows.table.frame[c]).texts for c in self.rows.columns}
        found = [c for c, own in texts.items() if any(re.search(r"\d", text) for text in own)]
        return [column for column in found if not self._contents[column].is_dated]

    def on_hand_column(self) -> Hashable:
        """Choose the column of the stock by its header, so that one odd cell cannot change it."""
        columns = self.rows.columns
        sure = list(filter(headers.is_the_stock, columns))
        plain = [column for column in self.numeric if headers.is_quantity(column)]
        possible = list(filter(headers.may_be_stock, self.numeric))
        # The surest first. A plain quantity goes before an "In stock" that holds yes and no.
        ranks = [
            [column for column in sure if column in self.with_digits],
            [column for column in sure if not self._contents[column].n_distinct],
            plain + [column for column in possible if says(column, "stock")],
            sure,
            possible,
        ]
        found = next(filter(None, ranks), [])
        if len(found) != 1:
            rivals = listed(found or columns)
            raise InputError(f"Set on_hand= to the column of stock now. It could be {rivals}.")
        took = f"Took {str(found[0])!r} as the stock on hand."
        is_sure = found[0] in (*sure, *plain)
        announce([took if is_sure else Doubt(f"{took} If it counts units, say so with on_hand=.")])
        return found[0]

    def cost_columns(self, for_a_budget: bool) -> list[Hashable]:
        """Give the columns that may be the unit cost.

        A price may be a selling price, which must not spend a budget. Without one, costs only
        value the orders, so a column with cells such as "on request" does not stop them.
        """
        if headers.of_role(self.numeric, "price_unit"):  # then a price may be for a hundred
            return []
        found = headers.of_role(self.numeric, "unit_cost")
        if for_a_budget:
            return found
        found = found or headers.of_role(self.numeric, "price")
        return [column for column in found if self._has_a_cost_each(column)]

    def _has_a_cost_each(self, column: Hashable) -> bool:
        try:
            with muted():
                return not (self.values(column) < 0).any()
        except InputError as error:
            announce([f"The orders have no value. {error}"])
            return False

    def units(self, column: Hashable) -> pd.Series:
        """Read a column of units, summed over an item's rows."""
        units = pd.Series(self.rows.numbers(column)[self.rows.counts], self._ids)
        return units.groupby(level=0, sort=False).sum(min_count=1)

    def values(self, column: Hashable) -> pd.Series:
        """Read a column that has one number an item."""
        return self._one_each(self.rows.numbers(column, are_units=False), column)

    def lengths_of_time(self, column: Hashable) -> pd.Series:
        """Read a column of numbers, or of texts with their unit, which may stand beside them."""
        frame = self.rows.table.frame
        cells = Cells.of(frame[column])
        texts = cells.expand(cells.texts, "")
        for unit in (Cells.of(frame[c]) for c in filter(headers.is_lead_time_unit, frame)):
            texts = np.where(texts == "", "", texts + " " + unit.expand(unit.texts, ""))
        is_worded = np.array([text[:1].isdigit() and text[-1:].isalpha() for text in texts], bool)
        plain = replace(self.rows, wanted=self.rows.wanted & ~is_worded)
        numbers = plain.numbers(column, are_units=False).astype(object)
        return self._one_each(np.where(is_worded, texts, numbers), column)

    def _one_each(self, by_row: np.ndarray, column: Hashable) -> pd.Series:
        found = pd.Series(by_row[self.rows.counts], self._ids)
        by_item = found.groupby(level=0, sort=False)
        if (differing := by_item.nunique() > 1).any():
            raise InputError(
                f"In {self.rows.name}, the rows of {listed(differing.index[differing], 3)} differ "
                f"in {str(column)!r}. Give an item one value."
            )
        return by_item.first()

    @cached_property
    def due_dates(self) -> list[Hashable]:
        """The columns of due dates."""
        columns = self.rows.columns
        return [c for c in columns if headers.due_claim(c) > 1 and self._contents[c].is_dated]

    def purchases(self, column: Hashable) -> Lines:
        """Read a column of open purchases, due on the date beside it or else at once."""
        rows, units = self.rows, self.rows.numbers(column)
        dates = self.due_dates
        period = np.zeros(int((open_ := units > 0).sum()), np.int64)
        took = f"Took {str(column)!r} as orders in transit"
        if len(dates) == 1 and open_.any():
            period = due_periods(rows, dates[0], self.panel, open_)
            announce([f"{took}, due on {str(dates[0])!r}."])
        elif open_.any():
            advice = "Say when they are due, with --open-orders or --on-order."
            announce([Doubt(f"{took} that arrive at once. {advice}")])
        return Lines(rows.item[open_], period, units[open_])

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The columns that describe an item to a buyer, as text by item."""
        found = {}
        for column in self.rows.columns:
            own = self._contents[column]
            is_code = says(column, "number") and not says(column, "quantity", "stock", "money")
            is_label = is_code or headers.is_supplier(column) or column not in self.numeric
            if own.n_distinct and is_label and not own.is_dated:
                cells = Cells.of(self.rows.table.frame[column][self.rows.counts])
                found[str(column)] = cells.expand(cells.texts, "")
        by_item = pd.DataFrame(found, self._ids, dtype=object).groupby(level=0, sort=False)
        return by_item.first().loc[:, (by_item.nunique() <= 1).all()]
