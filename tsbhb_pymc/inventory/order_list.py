"""An order list as a buyer reads it."""

from dataclasses import dataclass

import pandas as pd

from tsbhb_pymc.messages import counted

_UNITS, _SHARE, _MONEY = "#,##0.0", "0.0%", "#,##0.00"
_FORMATS = {
    **dict.fromkeys(["left_over", "short"], _UNITS),
    **dict.fromkeys(["stockout_before", "stockout_after", "fill_rate", "p_alive"], _SHARE),
    **dict.fromkeys(["cost", "unit_cost", "value"], _MONEY),
}


@dataclass(frozen=True)
class OrderList:
    """The orders by item, the most urgent first, and after them the stock file's `labels`."""

    table: pd.DataFrame
    labels: list[str]

    @property
    def summary(self) -> str:
        """What is ordered in all."""
        order = self.table["order"]
        line = f"Order {order.sum():,.10g} units of {counted(int((order > 0).sum()), 'item')}"
        return (
            f"{line}, worth {self.table['value'].sum():,.2f}."
            if "value" in self.table
            else f"{line}."
        )

    @property
    def formats(self) -> dict[str, str]:
        """How a spreadsheet shows each column's numbers."""
        is_whole = {name: not (self.table[name] % 1).any() for name in ("order", "position")}
        return _FORMATS | {name: "#,##0" if whole else _MONEY for name, whole in is_whole.items()}

    def for_a_buyer(self) -> pd.DataFrame:
        """Put first what goes on a purchase order, and leave the forecast's figures for after."""
        money = [name for name in ("unit_cost", "value") if name in self.table]
        first = [*self.labels, "order", *money]
        return self.table[[*first, *self.table.columns.drop(first)]]
