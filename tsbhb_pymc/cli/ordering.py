"""``tsbhb order``: from a file of stock to an order list."""

import argparse
from typing import Any

import pandas as pd

from tsbhb_pymc.fitted.by_item import check_unit
from tsbhb_pymc.messages import InputError, announce, counted, listed
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.panel.labels import named_column
from tsbhb_pymc.reading.layout.words import says, words
from tsbhb_pymc.reading.side_tables import item_table

_BY_ITEM = (
    *("on_hand", "lead_time", "service_level", "fill_rate", "holding_cost", "shortage_cost"),
    *("pack_size", "minimum"),
)
_COMING = {"transit", "order", "ordered", "inbound", "incoming", "pipeline", "due"}


def _is_coming(column: str) -> bool:
    return bool(_COMING & set(words(column))) and not says(column, "setting")


def _on_hand(stock: pd.DataFrame) -> str:
    numeric = [name for name in stock.select_dtypes("number") if not _is_coming(name)]
    others = {"safety", "reorder", "backorder", "backorders"}
    named = [c for c in numeric if says(c, "stock") and not says(c, "setting", "money")]
    found = [c for c in named if not others & set(words(c))] or numeric
    if len(found) != 1:
        raise InputError(
            f"Set --on-hand to the column of stock now, one of {listed(found or stock)}."
        )
    announce([f"Took {found[0]!r} as the stock on hand."])
    return found[0]


def order_list(fit: Fit, args: argparse.Namespace, **options: Any) -> pd.DataFrame:
    """Give the orders, the most urgent first. A flag may name a column of either file."""
    panel = record_of(fit).latest
    stock = pd.DataFrame()
    if args.stock:
        stock = item_table(args.stock, panel, "--stock").drop(
            columns=list(panel.key), errors="ignore"
        )
        if len(unknown := stock.index.difference(panel.ids)) == len(stock):
            raise InputError(
                f"--stock has none of the items. Its ids are {listed(unknown, 3)}, and those of "
                f"the sales {listed(panel.ids, 3)}. Write them alike."
            )
        if len(unknown):
            some = f"{counted(len(unknown), 'item')} without any sales history"
            announce([f"Left out of --stock {some}: {listed(unknown, 3)}."])
        stock = stock.drop(unknown)
    elif args.on_hand is None:
        raise InputError("Give a file of stock with --stock, or name a column with --on-hand.")
    if args.on_order is None and (coming := list(filter(_is_coming, stock))):
        raise InputError(
            f"{listed(coming)} may be orders in transit. Name such columns with --on-order, one "
            "for each coming period, or write --on-order 0."
        )

    def resolved(given: Any) -> Any:
        if not isinstance(given, str) or not args.stock:
            return given
        if (column := named_column(stock, given)) is not None:
            return column
        if named_column(panel.attributes, given) is None:
            columns = listed([*stock, *panel.attributes], 30)
            raise InputError(f"Neither file has a column {given!r}. They have {columns}.")
        return given

    given = {name: getattr(args, name) for name in _BY_ITEM}
    given["on_hand"] = _on_hand(stock) if args.on_hand is None else args.on_hand
    if isinstance(lead_time := resolved(args.lead_time), pd.Series):
        check_unit(lead_time.name, panel)
    table = fit.orders(
        on_order=[resolved(entry) for entry in args.on_order or ()],
        **{name: resolved(x) for name, x in given.items()},
        **options,
    )
    table = table if isinstance(table, pd.DataFrame) else table.to_pandas()
    return table.sort_values(["stockout_before", "order"], ascending=False, kind="stable")
