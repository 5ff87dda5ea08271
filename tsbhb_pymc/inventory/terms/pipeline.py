"""The stock on hand and the orders in transit, by item and period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tsbhb_pymc import arguments
from tsbhb_pymc.inventory.demand.cycle import Supply
from tsbhb_pymc.inventory.files.open_orders import is_dated_table, read_open_orders
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.messages import InputError, announce, counted, listed, warn
from tsbhb_pymc.panel.by_item import by_item
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass(frozen=True)
class Pipeline:
    """By item and period, what arrives no later than the new order; at first also the stock.

    It is sparse, so that one item's distant delivery costs the others nothing. `watched` is as
    in `Supply`.
    """

    due: sparse.csr_array
    lost_sales: bool
    whole: bool
    watched: bool = True

    @classmethod
    def of(
        cls,
        chosen: Selection,
        timing: Timing,
        *,
        on_hand: Any,
        on_order: Any = (),
        open_orders: Any = None,
        lost_sales: bool = True,
    ) -> "Pipeline":
        """Read the arguments."""
        arguments.one_of("lost_sales", lost_sales, [True, False])
        panel = chosen.panel
        coming = _in_transit(panel, on_order)
        if open_orders is not None:
            coming = Lines.joined([coming, _in_transit(panel, open_orders)])
        due = _due_in_time(panel, chosen.items, on_hand, coming, timing.lead, lost_sales)
        return cls(due, lost_sales, chosen.whole)

    def __getitem__(self, items: np.ndarray) -> "Pipeline":
        return Pipeline(self.due[items], self.lost_sales, self.whole, self.watched)

    def _usable(self, units: np.ndarray) -> np.ndarray:
        """Round whole goods down, as a part of a unit meets no demand."""
        return np.floor(units + 1e-9) if self.whole else units

    @cached_property
    def position(self) -> np.ndarray:
        """The stock on hand and on its way."""
        return self._usable(self.due.sum(axis=1))

    def supply(self) -> Supply:
        """Lay it out, for items of about one lead time."""
        due = self.due[:, : self.due.indices.max(initial=0) + 1].toarray()
        return Supply(self._usable(due.cumsum(axis=1)), self.lost_sales, self.watched)


def _named(panel: SparsePanel, items: np.ndarray) -> str:
    items = np.unique(items)
    return f"{counted(len(items), 'item')} ({listed(panel.ids[items], 5)})"


def _in_transit(panel: SparsePanel, on_order: Any) -> Lines:
    """Read open orders as lines whose period counts from the next one, which is 0."""
    if isinstance(on_order, Lines):
        return on_order
    if is_dated_table(on_order, panel):
        return read_open_orders(on_order, panel)
    if isinstance(on_order, pd.DataFrame):
        on_order = [column for _, column in on_order.items()]
    if isinstance(on_order, str) or not isinstance(on_order, Sequence):
        raise InputError(
            "on_order must be a list with an entry for each coming period, as in on_order=[0, "
            "due_in_the_second], or a table of items with 'quantity' and 'due'."
        )
    by_period = [Lines.none()]
    for k, entry in enumerate(on_order):
        units = by_item(panel, f"on_order[{k}]", entry, missing=0, is_stock=True)
        item = np.flatnonzero(units)
        by_period.append(Lines(item, np.full(len(item), k), units[item]))
    return Lines.joined(by_period)


def _due_in_time(
    panel: SparsePanel,
    items: np.ndarray,
    on_hand: Any,
    coming: Lines,
    lead: np.ndarray,
    lost_sales: bool,
) -> sparse.csr_array:
    """Give by chosen item and period what arrives in time. The first period has the stock too."""
    stock = by_item(panel, "on_hand", on_hand, items, least=-np.inf, is_stock=True)
    if (owed := stock < 0).any():
        meaning = "0, since unmet demand is lost" if lost_sales else "backorders"
        announce([f"Took the negative stock of {_named(panel, items[owed])} as {meaning}."])
    coming = coming[np.isin(coming.item, items) & (coming.value > 0)]
    row = np.searchsorted(items, coming.item)
    if (overdue := coming.period < 0).any():
        warn(
            [
                f"{coming.value[overdue].sum():,.10g} units are overdue for "
                f"{_named(panel, coming.item[overdue])}, and count as arriving now. If they have "
                "come or never will, take them off the open orders."
            ]
        )
    if (late := coming.period > lead[row]).any():
        some = _named(panel, coming.item[late])
        warn(
            [
                f"An order in transit is due after the new one for {some}, and is not counted. "
                "Check lead_time=, or hasten that order in place of the new one."
            ]
        )
    units = np.append(stock.clip(0) if lost_sales else stock, coming.value[~late])
    rows = np.append(np.arange(len(items)), row[~late])
    periods = np.append(np.zeros(len(items), np.int64), coming.period[~late].clip(0))
    return sparse.csr_array((units, (rows, periods)))
