"""The command's flags. Each is named after the Python argument that it sets."""

import argparse
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tsbhb_pymc.evaluation.baselines import NAMES
from tsbhb_pymc.version import __version__


class _Conditions(argparse.Action):
    """Gathers ``--where NAME=VALUE`` into the mapping that `where=` takes."""

    def __call__(self, parser: Any, namespace: Any, text: Any, option_string: Any = None) -> None:
        name, equals, value = text.partition("=")
        if not equals:
            parser.error(f"--where takes NAME=VALUE, as in --where Type=Issue, not {text!r}")
        namespace.where = namespace.where or {}
        namespace.where.setdefault(name, []).append(value)


READING_FLAGS: dict[str, dict[str, Any]] = {
    "id_col": {"metavar": "NAME", "action": "append", "help": "the item column; repeat for a key"},
    "time_col": {"metavar": "NAME", "help": "the date column"},
    "target_col": {"metavar": "NAME", "help": "the quantity column"},
    "freq": {"help": "sum to this frequency: D, B, W, MS, QS, ... (default: inferred)"},
    "end": {"choices": ["item", "panel"], "help": "where items end (default: panel, in a log)"},
    "returns": {"choices": ["drop", "net", "error"], "help": "negative lines (default: drop)"},
    "dayfirst": {"action": "store_const", "const": True, "help": "01/02/2024 is in February"},
    "date_format": {"metavar": "FORMAT", "help": "a strptime format, such as %%y%%m%%d"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark, . or ,"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "encoding": {"metavar": "NAME", "help": "the code page, such as cp1251"},
    "blanks": {"choices": ["unobserved", "zero"], "help": "empty cells (default: unobserved)"},
    "count_lines": {"action": "store_const", "const": True, "help": "each line is one unit"},
    "attributes": {"metavar": "FILE", "help": "a table with more columns for each item"},
    "in_stock": {"metavar": "FILE", "help": "a table of when each item was in stock"},
    "sold_out": {"metavar": "NAME", "help": "a yes/no column: demand was at least the sales"},
    "where": {
        "action": _Conditions,
        "metavar": "NAME=VALUE",
        "help": "keep these rows; may repeat",
    },
    "negate": {"action": "store_const", "const": True, "help": "demand is written as negative"},
    "keep_totals": {"action": "store_const", "const": True, "help": "take nothing for a total"},
}
MODEL_FLAGS: dict[str, dict[str, Any]] = {
    "model": {"choices": ["static", "dynamic"], "help": "TSBHB (default) or DynamicTSBHB"},
    "pooling": {"metavar": "BY", "help": "taxonomy, global, or the name of a column"},
    "hierarchy": {"nargs": "+", "metavar": "NAME", "help": "or let these columns' groups borrow"},
    "predictors": {"nargs": "+", "metavar": "NAME", "help": "numeric columns for the hierarchy"},
    "size": {"choices": ["lognormal", "gamma"], "help": "the law of sizes (default: lognormal)"},
    "bootstrap": {"type": int, "metavar": "N", "help": "average over N resamples of the items"},
    "calibrate": {"action": "store_const", "const": True, "help": "calibrate as the paper does"},
    "season_length": {"type": int, "metavar": "N", "help": "dynamic: periods in a season"},
    "holidays": {
        "metavar": "WHERE",
        "help": "dynamic, or as a report's remedy: US, DE-BY, ... or a file of dates and names",
    },
    "covariates": {"nargs": "+", "metavar": "NAME", "help": "dynamic: columns known in advance"},
}


FITTING_FLAGS: dict[str, dict[str, Any]] = {
    "method": {
        "choices": ["eb", "nuts", "advi"],
        "help": "empirical Bayes (default) or full Bayes",
    },
    "random_seed": {"type": int, "metavar": "N", "help": "for repeatable draws"},
}


def _number_or_column(text: str) -> float | str:
    return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text) else text


def _whole_or_duration(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[+-]?\d+", text.strip()) else text


def _money(text: str) -> float:
    if not re.fullmatch(
        r"\d+(\.\d{0,2})?(e\d+)?|\d{4,}\.\d+|\d+\.\d{4,}", text
    ):  # 1.000 is in doubt
        raise argparse.ArgumentTypeError(
            f"write {text!r} without marks for thousands, as in 1500.50"
        )
    return float(text)


def _add_flags(parser: argparse.ArgumentParser, title: str, flags: dict[str, dict]) -> None:
    group = parser.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)
        if name == "dayfirst":
            meaning = "01/02/2024 is in January"
            group.add_argument(
                "--monthfirst", action="store_const", const=False, dest=name, help=meaning
            )


def _command(commands: Any, name: str, purpose: str, writes: str = "") -> argparse.ArgumentParser:
    """Add a command. One that `writes` a result also reads a file and fits a model."""
    parser = commands.add_parser(
        name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="no notices and no progress")
    if writes:
        parser.add_argument(
            "file", metavar="FILE", help="a sales table, a saved fit, or - for standard input"
        )
        parser.add_argument("-o", "--output", metavar="OUT", help=writes)
        parser.set_defaults(writes_table=writes is _TABLE)
        _add_flags(parser, "the model", MODEL_FLAGS | FITTING_FLAGS)
        _add_flags(parser, "reading the file", READING_FLAGS)
    return parser


_TABLE = "a .csv, .csv.gz, .parquet or .xlsx file (default: standard output)"


_BY_ITEM: dict[str, Any] = {"type": _number_or_column, "metavar": "X"}


_LEAD_TIME = "periods, a duration such as 14d, or a column (default: the lead time column)"
_REVIEW: dict[str, Any] = {
    "type": _whole_or_duration,
    "metavar": "N",
    "help": "periods between orders, or a duration (default: 1)",
}


def _add_targets(add: Callable[..., Any]) -> None:
    """Add the flags that stock levels and orders share."""
    add("--lead-time", **_BY_ITEM, default="lead time", help=_LEAD_TIME)
    add("--review-period", **_REVIEW)
    add("--service-level", **_BY_ITEM, help="the chance of no shortage in a cycle (default: 0.95)")
    add("--fill-rate", **_BY_ITEM, help="or the share of units to meet from stock")
    add("--holding-cost", **_BY_ITEM, help="or the cost of a unit left over, with")
    add("--shortage-cost", **_BY_ITEM, help="the cost of a unit short")
    add("--budget", type=_money, metavar="MONEY", help="or spend this much for the least shortage")
    add("--unit-cost", **_BY_ITEM, help="the money that a unit takes")
    add("--lead-time-sd", **_BY_ITEM, help="the lead time's standard deviation")
    add("--items", nargs="*", metavar="ITEM", help="only these, or if none those of --stock")
    add(
        "--new-items",
        type=Path,
        nargs="?",
        const=True,
        metavar="FILE",
        help="also the unseen items of this file, or if none those of --stock",
    )
    add("--n-samples", type=int, metavar="N", help="paths, where simulated (default: 4000)")
    add("--future", metavar="FILE", help="the covariates' future values")


def _add_supply(add: Callable[..., Any]) -> None:
    """Add the flags that orders and their replay share."""
    unmet: dict[str, Any] = {"dest": "lost_sales", "default": True}
    add("--lost-sales", action="store_true", **unmet, help="unmet demand is lost (default)")
    add("--backorders", action="store_false", **unmet, help="or it waits")
    add("--pack-size", **_BY_ITEM, help="order whole packs of this size")
    add("--minimum", **_BY_ITEM, help="order nothing, or at least this")


def _add_totals(add: Callable[..., Any], meaning: str) -> None:
    add("--total", action="store_true", help=meaning)
    add(
        "--total-by",
        action="append",
        metavar="NAME",
        help="or those of a column's groups; may repeat",
    )


def as_flags(reading: Mapping[str, Any]) -> list[str]:
    """Write reading options as the flags that set them."""
    words = []
    for name, value in reading.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            words.append(flag if value else "--monthfirst")
            continue
        if isinstance(value, Mapping):
            value = [f"{column}={one}" for column, values in value.items() for one in values]
        for one in map(str, np.atleast_1d(value)):
            words += [f"{flag}={one}"] if one.startswith("-") else [flag, one]
    return words


def build_parser() -> argparse.ArgumentParser:
    """Describe every command."""
    parser = argparse.ArgumentParser(
        prog="tsbhb",
        description="Forecast intermittent demand with hierarchical Bayesian TSB.",
        epilog="Start with: tsbhb demo",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tsbhb {__version__}")
    command = partial(_command, parser.add_subparsers(dest="command", required=True))
    several: dict[str, Any] = {"type": float, "nargs": "+", "action": "extend"}

    add = command("demo", "take a tour on a simulated catalogue").add_argument
    add("-o", "--output", dest="folder", default="tsbhb-demo", help="where to write (tsbhb-demo)")

    read = command("read", "show how a file is read, and the flags that repeat it")
    read.add_argument("file", metavar="FILE", help="a sales table, or - for standard input")
    _add_flags(read, "reading the file", READING_FLAGS)

    add = command("forecast", "forecast each item", _TABLE).add_argument
    add("--horizon", type=int, required=True, metavar="H", help="how many periods")
    add("--level", **several, metavar="L", help="central intervals in percent, such as 80 95")
    add("--quantiles", **several, metavar="Q", help="quantile levels, such as 0.5 0.975")
    add("--probability", action="store_true", help="add the chance of any demand")
    add("--future", metavar="FILE", help="the covariates' future values")
    add("--new-items", type=Path, metavar="FILE", help="the ids and attributes of unseen items")
    add(
        "--explain",
        nargs="*",
        metavar="ITEM",
        help="give the causes of each forecast in its place, for these items or for all",
    )
    _add_totals(add, "forecast the catalogue's total, in place of the items")
    add("--weight", **_BY_ITEM, help="in totals, what a unit counts for, such as a price column")
    add("--cumulative", action="store_true", help="in totals, sum over the periods so far")

    add = command("stock", "give each item's order-up-to level", _TABLE).add_argument
    _add_targets(add)
    add("--quantiles", **several, metavar="Q", help="add these quantiles of total demand")

    add = command("order", "say what to order now, the most urgent first", _TABLE).add_argument
    add("--stock", metavar="FILE", help="a row an item; each X may name one of its columns")
    add("--open-orders", metavar="FILE", help="orders in transit: item, quantity and due date")
    add("--stock-sheet", metavar="NAME", help="the sheet of the stock's workbook")
    add("--open-orders-sheet", metavar="NAME", help="the sheet of the open orders' workbook")
    add("--on-hand", **_BY_ITEM, help="the stock now (default: the stock column)")
    add("--on-order", **_BY_ITEM, nargs="+", help="what arrives before each coming period, in turn")
    _add_targets(add)
    _add_supply(add)

    command("fit", "fit a model, show it and save it", "save the fit to this netCDF file")

    report = command("report", "check a model against the data", "the page (default: report.html)")
    report.set_defaults(output="report.html")
    report.add_argument(
        "--no-refit", dest="refit", action="store_false", help="do not try the flags' remedies"
    )
    add = report.add_mutually_exclusive_group().add_argument
    add("--horizon", type=int, metavar="H", help="hold out the last H periods and score them")
    add("--test", metavar="FILE", help="or score the later periods in this file")

    add = command(
        "backtest", "score the model and baselines on held-out periods", _TABLE
    ).add_argument
    add("--horizon", type=int, metavar="H", help="test on each item's last H periods")
    add("--train-fraction", type=float, metavar="F", help="or train on this share of each item")
    add("--origin", metavar="DATE", help="or train all items through this period")
    add("--step", type=int, metavar="N", help="walk forward, N periods at a time")
    add("--refit", action="store_true", help="fit again at each step, in place of updating")
    add("--min-length", type=int, metavar="N", help="leave out shorter items")
    add("--quantiles", **several, metavar="Q", help="the levels to score")
    add(
        "--baselines",
        nargs="*",
        default=["zero", "empirical"],
        metavar="NAME",
        help=f"any of {', '.join(NAMES)} (default: the first two)",
    )
    add("--forecasts", metavar="FILE", help="also score the forecasts in this file")
    add("--by", metavar="KEY", help="score apart by class, lead or an item attribute")
    _add_totals(add, "also score the catalogue's total")
    add("--save-forecasts", metavar="OUT", help="also write every forecast to this file")

    add = command("replay", "replay orders through held-out periods", _TABLE).add_argument
    add("--horizon", type=int, required=True, metavar="H", help="replay the last H periods")
    add("--lead-time", **_BY_ITEM, default="lead time", help=_LEAD_TIME)
    add("--review-period", **_REVIEW)
    add("--service-levels", **several, metavar="Q", help="the targets (default: 0.8 0.9 0.95 0.99)")
    add("--holding-cost", **_BY_ITEM, help="the cost of a unit left over, with")
    add("--shortage-cost", **_BY_ITEM, help="the cost of a unit short")
    add(
        "--learn-from",
        choices=["demand", "sales"],
        help="update on all demand (default), or only on what the replayed shop sold",
    )
    _add_supply(add)
    return parser
