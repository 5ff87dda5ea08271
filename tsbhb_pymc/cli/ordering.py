"""``tsbhb order``: from a file of stock and one of open orders to an order list."""

import argparse
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tsbhb_pymc.forecasting import updates
from tsbhb_pymc.inventory.files import headers, open_orders
from tsbhb_pymc.inventory.files.item_rows import ItemRows, options_like
from tsbhb_pymc.inventory.files.stock_file import StockFile
from tsbhb_pymc.inventory.order_list import OrderList
from tsbhb_pymc.inventory.terms import durations
from tsbhb_pymc.messages import Doubt, InputError, announce, counted, listed, muted
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.panel.frames import Native
from tsbhb_pymc.panel.labels import named_column
from tsbhb_pymc.panel.matching import texts_of
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.layout.words import is_lead_time
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.reading.side_tables import read_side

# The reading flags that also serve the stock file and the open orders.
OF_SUPPLY = ("decimal", "dayfirst", "date_format", "where", "encoding")
_PLAIN = (
    *("service_level", "fill_rate", "holding_cost", "shortage_cost"),
    *("pack_size", "minimum", "unit_cost"),
)
_SIZES = {"pack_size": "pack size", "minimum": "minimum order"}
_USUAL_LEAD_TIME = "lead time"


def _read(args: argparse.Namespace, panel: SparsePanel, path: str, flag: str) -> Table:
    given = {
        name: flag_value for name in OF_SUPPLY if (flag_value := getattr(args, name)) is not None
    }
    is_stock = flag == "--stock"
    return read_side(
        path,
        flag,
        options_like({**panel.reading, **given}),
        sheet=args.stock_sheet if is_stock else args.open_orders_sheet,
        encoding=args.encoding,
        may_be_empty=not is_stock,
    )


def _with_new_items(fit: Fit, args: argparse.Namespace, stock: Table | None) -> Fit:
    """Add the items of ``--new-items``: those of its file, or the stock file's unknown ones."""
    record, source = record_of(fit), args.new_items
    if source is True and stock is None:
        raise InputError("--new-items needs a file, or else --stock.")
    if source is True and stock is not None:
        with muted():  # the file is matched again, with its new items
            rows = ItemRows.of(stock, record.latest, "--stock")
        unknown = stock.frame[rows.wanted & (rows.item < 0)]
        names = dict(zip(rows.key, record.latest.id_columns, strict=False))
        source = unknown.drop_duplicates(rows.key).rename(columns=names) if len(unknown) else None
    return Fit(updates.with_unseen(record, source))


@dataclass
class _Columns:
    """Turns flags into arguments of `Fit.orders`, and remembers which columns they have used."""

    stock: StockFile
    used: set[Hashable] = field(default_factory=set)

    def find(self, given: Any) -> Hashable | None:
        """Give the stock file's column that a flag names, if it names one."""
        if not isinstance(given, str):
            return None
        columns = {str(column): column for column in self.stock.rows.columns}
        if (match := named_column(pd.DataFrame(columns=list(columns)), given)) is not None:
            self.used.add(columns[str(match.name)])
            return columns[str(match.name)]
        panel = self.stock.panel
        known = pd.DataFrame(columns=[*panel.attributes, *panel.covariates])
        if named_column(known, given) is None and not durations.is_duration(given):
            have = listed([*columns, *known], 30)
            raise InputError(f"Neither file has a column {given!r}. They have {have}.")
        return None

    def units(self, given: Any) -> Any:
        column = self.find(given)
        return given if column is None else self.stock.units(column)

    def values(self, given: Any) -> Any:
        column = self.find(given)
        return given if column is None else self.stock.values(column)

    def periods(self, given: Any, name: str) -> Any:
        if (column := self.find(given)) is None:
            return given
        values = self.stock.lengths_of_time(column)
        return durations.in_periods(values, column, self.stock.panel.calendar, name)

    @property
    def unused(self) -> list[Hashable]:
        return [column for column in self.stock.numeric if column not in self.used]

    def only(self, columns: list[Hashable], meaning: str) -> str | None:
        """Take the one column whose header has this meaning. Several stay unused."""
        if len(columns) != 1:
            return None
        announce([f"Took {str(columns[0])!r} as the {meaning}."])
        return str(columns[0])


def _by_header(columns: _Columns, args: argparse.Namespace) -> dict[str, Any]:
    """Give the flags by item, with the stock file's plainly headed columns for those not given."""
    flags = {name: getattr(args, name) for name in (*_PLAIN, "on_hand", "lead_time")}
    stock = columns.stock
    if flags["on_hand"] is None:
        flags["on_hand"] = str(stock.on_hand_column())
    if flags["lead_time"] == _USUAL_LEAD_TIME:
        lead_columns = list(filter(is_lead_time, stock.with_digits))
        meaning = f"lead time, in {stock.panel.calendar.noun}s unless it names a unit"
        flags["lead_time"] = columns.only(lead_columns, meaning) or _USUAL_LEAD_TIME
    for name, meaning in _SIZES.items():
        if flags[name] is None:
            flags[name] = columns.only(headers.of_role(stock.numeric, name), meaning)
    if flags["unit_cost"] is None:
        flags["unit_cost"] = columns.only(stock.cost_columns(args.budget is not None), "unit cost")
    return flags


def _in_transit(columns: _Columns, args: argparse.Namespace) -> Any:
    """Give `on_order`, and refuse to pass over a column that may be of orders in transit."""
    column = columns.find(args.on_order[0]) if len(args.on_order or ()) == 1 else None
    if column is not None and len(columns.stock.due_dates) == 1:
        return columns.stock.purchases(column)
    if args.on_order is not None or args.open_orders:
        return [columns.units(entry) for entry in args.on_order or ()]
    purchases = headers.of_role(columns.unused, "purchases")
    coming = [column for column in columns.unused if headers.is_coming(column)]
    if len(purchases) == 1 and set(coming) <= set(purchases):
        columns.used.add(purchases[0])
        return columns.stock.purchases(purchases[0])
    if coming := list(dict.fromkeys(purchases + coming)):
        raise InputError(
            f"{listed(coming)} may be orders in transit. Name such columns with --on-order, one "
            "for each coming period, or write --on-order 0. Or give --open-orders."
        )
    return []


def _passed_over(columns: _Columns) -> list[str]:
    """Name the unused columns of numbers. Those that would change an order get a warning."""
    advice = {
        headers.is_promised: "If those units cannot meet new demand, subtract them from the stock.",
        headers.is_coming: "If those units are in transit and not counted yet, set --on-order.",
        headers.is_limit: "If it limits an order in units, set --minimum or --pack-size to it.",
        headers.may_be_lead_time: "If it is one, set --lead-time or --lead-time-sd to it.",
    }
    doubts, others = list[str](), []
    for column in (c for c in columns.stock.with_digits if c not in columns.used):
        matters = next((text for is_such, text in advice.items() if is_such(column)), None)
        if matters and (column in columns.unused or not headers.is_coming(column)):
            doubts.append(Doubt(f"{str(column)!r} of --stock was not used. {matters}"))
        elif column in columns.unused and str(column) not in columns.stock.labels:
            others.append(column)
    return [*doubts, f"Passed over {listed(others)} of --stock."] if others else doubts


def _chosen_items(stock: StockFile, args: argparse.Namespace, has_the_stock: bool) -> Any:
    """Give `items`. A stock report may leave out just the items that have run out."""
    rows, ids = stock.rows, stock.panel.ids
    if len(unknown := rows.ids[rows.wanted & (rows.item < 0)].unique()):
        some = f"{counted(len(unknown), 'item')} without any sales history: {listed(unknown, 3)}"
        announce([f"Left out of --stock {some}. --new-items orders them too."])
    if args.items is not None:
        return args.items or list(stock.ids)
    if len(lacking := ids.difference(stock.ids)) and has_the_stock:
        raise InputError(
            f"--stock has no row for {counted(len(lacking), 'item')}: {listed(lacking, 3)}. Add "
            "them, with 0 if they have run out; or set --items to order only those that it has."
        )
    return None


def _from_stock_file(stock: StockFile, args: argparse.Namespace) -> dict[str, Any]:
    columns = _Columns(stock)
    flags = _by_header(columns, args)
    if (column := columns.find(flags["on_hand"])) is not None:
        stock.rows.account_for(column)
    given = {name: columns.values(flags[name]) for name in _PLAIN} | {
        "items": _chosen_items(stock, args, column is not None),
        "on_hand": columns.units(flags["on_hand"]),
        "lead_time": columns.periods(flags["lead_time"], "lead_time"),
        "lead_time_sd": columns.periods(args.lead_time_sd, "lead_time_sd"),
    }
    given["on_order"] = _in_transit(columns, args)
    announce(_passed_over(columns))
    return given


def order_list(fit: Fit, args: argparse.Namespace, **options: Any) -> OrderList:
    """Give the orders. A flag may name a column of the stock file or of the sales."""
    table = _read(args, record_of(fit).latest, args.stock, "--stock") if args.stock else None
    fit = _with_new_items(fit, args, table)
    panel, labels = record_of(fit).latest, pd.DataFrame()
    if table is not None:
        stock = StockFile(ItemRows.of(table, panel, "--stock"), panel)
        given, labels = _from_stock_file(stock, args), stock.labels
    elif args.on_hand is None:
        raise InputError("Give a file of stock with --stock, or name a column with --on-hand.")
    else:
        given = {
            name: getattr(args, name) for name in (*_PLAIN, "on_hand", "lead_time", "lead_time_sd")
        }
        given |= {"on_order": args.on_order or [], "items": args.items or None}
    if args.open_orders:
        read = _read(args, panel, args.open_orders, "--open-orders")
        given["open_orders"] = open_orders.lines_of(read, panel, "--open-orders")
    orders = fit.orders(**given, **options)
    if not isinstance(orders, pd.DataFrame):  # from a fit of another library's frame
        orders = Native.of(orders).frame.set_index(panel.id_columns)
    labels = labels.drop(columns=[*orders.columns, *panel.id_columns], errors="ignore")
    ids = panel.ids[texts_of(panel.ids).get_indexer(texts_of(orders.index))]
    orders = orders.assign(
        **{name: label.reindex(ids).to_numpy() for name, label in labels.items()}
    )
    orders = orders.sort_values(["stockout_before", "order"], ascending=False, kind="stable")
    return OrderList(orders, list(labels))
