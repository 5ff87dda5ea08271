"""The ``tsbhb`` command."""

import argparse
import io
import os
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tsbhb_pymc.cli.flags import FITTING_FLAGS, MODEL_FLAGS, READING_FLAGS, as_flags, build_parser
from tsbhb_pymc.cli.ordering import OF_SUPPLY, order_list
from tsbhb_pymc.cli.reading import show_reading
from tsbhb_pymc.cli.terminal import in_flags, say, speaking, working
from tsbhb_pymc.display import MAIN_SCORES, text_table
from tsbhb_pymc.evaluation.backtest import backtest
from tsbhb_pymc.evaluation.service import backtest_stock
from tsbhb_pymc.forecasting import storage
from tsbhb_pymc.messages import InputError, TsbhbError, counted, logger
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.models.dynamic import DynamicTSBHB
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.models.loading import load
from tsbhb_pymc.models.tsbhb import TSBHB
from tsbhb_pymc.panel.account import account_line
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.reading.panels import Panel, read_panel
from tsbhb_pymc.static.hierarchy.design import Hierarchy
from tsbhb_pymc.writing.destination import check_destination
from tsbhb_pymc.writing.tables import table_format, write_table

Arguments = argparse.Namespace
_INPUTS = [
    "file",
    "test",
    "future",
    "forecasts",
    "new_items",
    "attributes",
    "in_stock",
    "stock",
    "open_orders",
    "holidays",
]


def _given(args: Arguments, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _panel(args: Arguments, path: str) -> Panel:
    with working(f"Reading {path}"):
        panel = read_panel(sys.stdin.buffer if path == "-" else path, **_given(args, READING_FLAGS))
    logger.info(str(panel))
    for line in account_line(panel.left_out):
        logger.warning(f"{line} tsbhb read shows the account.")
    return panel


def model_of(args: Arguments) -> Model:
    """Make the model that the flags describe."""
    options = _given(args, MODEL_FLAGS)
    kind = DynamicTSBHB if options.pop("model", None) == "dynamic" else TSBHB
    factors, predictors = options.pop("hierarchy", []), options.pop("predictors", [])
    if factors or predictors:
        if "pooling" in options:
            raise InputError("Give --pooling, or --hierarchy and --predictors, and not both.")
        options["pooling"] = Hierarchy(*factors, predictors=predictors)
    for name in sorted(options.keys() - {field.name for field in fields(kind)}):
        other = "static" if kind is DynamicTSBHB else "dynamic"
        raise InputError(f"--{name.replace('_', '-')} needs --model {other}.")
    return kind(**options)


def _fitted(args: Arguments, panel: Panel) -> Fit:
    with working("Fitting"):
        return model_of(args).fit(panel, progressbar=not args.quiet, **_given(args, FITTING_FLAGS))


def _is_saved_fit(path: str) -> bool:
    return path != "-" and storage.is_netcdf(path)


def _fit(args: Arguments) -> Fit:
    """Fit the sales file, or open it if it is a saved fit."""
    if not _is_saved_fit(args.file):
        return _fitted(args, _panel(args, args.file))
    for_sales = [] if getattr(args, "test", None) else list(READING_FLAGS)
    if args.command == "order" and (args.stock or args.open_orders):
        for_sales = [name for name in for_sales if name not in OF_SUPPLY]
    for name in _given(args, [*for_sales, *MODEL_FLAGS, *FITTING_FLAGS]):
        raise InputError(f"--{name.replace('_', '-')} does not apply to a saved fit. Leave it out.")
    return load(args.file)


def _write(
    table: pd.DataFrame,
    path: str | None,
    of: SparsePanel | None = None,
    formats: dict[str, str] | None = None,
) -> None:
    with working("Writing"):
        write_table(table, path, of.id_columns if of else (), formats)
    if path:
        logger.info(f"Wrote {counted(len(table), 'row')} to {path}.")


def _read_command(args: Arguments) -> None:
    show_reading(args.file, _given(args, READING_FLAGS))


def _demo_command(args: Arguments) -> None:
    from tsbhb_pymc.cli import demo  # which imports matplotlib

    demo.run(Path(args.folder))


def _refuse(args: Arguments, names: Iterable[str], result: str) -> None:
    for name, value in _given(args, names).items():
        if value is not False:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} does not apply to {result}. Leave it out.")


def _explain_command(args: Arguments) -> None:
    _refuse(args, ["probability", "new_items", "quantiles"], "--explain")
    fit = _fit(args)
    with working("Explaining"):
        table = fit.explain(args.horizon, args.explain or None, args.level, X_df=args.future)
    _write(table, args.output, record_of(fit).latest)


def _totals_command(args: Arguments) -> None:
    _refuse(args, ["probability", "new_items", "explain"], "totals")
    fit, options = _fit(args), _given(args, ["weight", "cumulative", "random_seed"])
    with working("Forecasting"):
        table = fit.totals(
            args.horizon, args.total_by, args.level, args.quantiles, X_df=args.future, **options
        )
    _write(table, args.output, record_of(fit).latest)


def _forecast_command(args: Arguments) -> None:
    if args.total or args.total_by:
        _totals_command(args)
        return
    if args.weight is not None or args.cumulative:
        raise InputError("--weight and --cumulative need --total or --total-by.")
    if args.explain is not None:
        _explain_command(args)
        return
    fit = _fit(args)
    with working("Forecasting"):
        table = fit.forecast(
            args.horizon,
            args.level,
            args.quantiles,
            probability=args.probability,
            new_items=args.new_items,
            X_df=args.future,
        )
    _write(table, args.output, record_of(fit).latest)


def _stock_command(args: Arguments) -> None:
    targets = ["service_level", "fill_rate", "holding_cost", "shortage_cost", "budget", "unit_cost"]
    others = ["lead_time_sd", "review_period", "items", "new_items", "quantiles", "n_samples"]
    if args.items == [] or args.new_items is True:
        raise InputError("Here --items needs some items, and --new-items a file.")
    fit, options = _fit(args), _given(args, [*targets, *others, "random_seed"])
    table = fit.stock_levels(
        args.lead_time, X_df=args.future, progressbar=not args.quiet, **options
    )
    _write(table, args.output, record_of(fit).latest)


def _order_command(args: Arguments) -> None:
    options = _given(args, ["review_period", "lost_sales", "budget", "n_samples", "random_seed"])
    fit = _fit(args)
    orders = order_list(fit, args, X_df=args.future, progressbar=not args.quiet, **options)
    logger.info(orders.summary)
    is_workbook = args.output and table_format(args.output) == ".xlsx"
    table = orders.for_a_buyer() if is_workbook else orders.table
    _write(table, args.output, record_of(fit).latest, orders.formats)


def _fit_command(args: Arguments) -> None:
    fit = _fit(args)
    print(fit)
    if args.output:
        fit.save(args.output)
        logger.info(f"Saved the fit to {args.output}.")


def _report_command(args: Arguments) -> None:
    from tsbhb_pymc.criticism.report import criticize  # which imports matplotlib

    test: Panel | None
    remedy = None
    if args.model != "dynamic":  # whose own they would be
        remedy, args.holidays = args.holidays, None
    if args.horizon is None:
        fit, test = _fit(args), _panel(args, args.test) if args.test else None
    elif _is_saved_fit(args.file):
        raise InputError("A saved fit has seen all its periods. Give later ones with --test.")
    else:
        train, test = _panel(args, args.file).split(args.horizon)
        fit = _fitted(args, train)
    with working("Checking"):
        criticism = criticize(fit, test, refit=args.refit, holidays=remedy)
        if args.file != "-" and not _is_saved_fit(args.file):
            words = [args.file, *as_flags(_given(args, READING_FLAGS))]
            horizon = args.horizon or max(fit.panel.calendar.season_length, 4)
            command = f"tsbhb forecast {shlex.join(words)} --horizon {horizon}"
            criticism = replace(criticism, command=command)
        criticism.to_html(args.output)
    print(criticism)
    logger.info(f"Wrote {args.output}.")


def _backtest_command(args: Arguments) -> None:
    names = ["train_fraction", "origin", "step", "refit", "min_length", "quantiles", "forecasts"]
    models, options = [model_of(args), *args.baselines], _given(args, [*names, *FITTING_FLAGS])
    panel = _panel(args, args.file)
    result = backtest(models, panel, args.horizon, totals=args.total_by or args.total, **options)
    scores = result.by(args.by) if args.by else result.scores
    if args.output:
        _write(scores, args.output)
    print(text_table(scores.filter(MAIN_SCORES), max_rows=None) if args.by else result)
    if args.by and result.totals is not None:
        print(text_table(result.totals))
    if args.save_forecasts:
        _write(result.forecasts, args.save_forecasts, panel)


def _replay_command(args: Arguments) -> None:
    if getattr(args, "method", None) not in (None, "eb"):
        raise InputError("A replay fits by empirical Bayes. Leave out --method.")
    targets = ["review_period", "service_levels", "holding_cost", "shortage_cost", "random_seed"]
    options = _given(args, [*targets, "learn_from", "lost_sales", "pack_size", "minimum"])
    panel = _panel(args, args.file)
    table = backtest_stock(
        model_of(args), panel, args.horizon, args.lead_time, replay=True, **options
    )
    _write(table.dropna(axis=1, how="all").reset_index().astype({"target": str}), args.output)


_COMMANDS = {
    "backtest": _backtest_command,
    "demo": _demo_command,
    "forecast": _forecast_command,
    "fit": _fit_command,
    "stock": _stock_command,
    "order": _order_command,
    "read": _read_command,
    "replay": _replay_command,
    "report": _report_command,
}


def _check_output(args: Arguments) -> None:
    """Refuse a bad destination before the work, not after it."""
    if getattr(args, "output", None) == "-" and args.writes_table:
        args.output = None
    taken = [path for path in _given(args, _INPUTS).values() if path is not True]
    if "-" in taken:  # standard input may be redirected from the very file
        taken.append("/dev/stdin")
    for path in _given(args, ["output", "save_forecasts"]).values():
        check_destination(path, *taken)
        taken.append(path)
        if args.writes_table:
            table_format(path)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit code: 0, or 2 after a user's mistake, or 130 after an interruption.
    """
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # as in a file, whatever the locale
    try:
        with speaking(args.quiet):
            _check_output(args)
            _COMMANDS[args.command](args)
            sys.stdout.flush()
    except TsbhbError as error:
        say(f"tsbhb: error: {in_flags(str(error))}")
        return 2
    except MemoryError:
        say(
            "tsbhb: error: The memory ran out. Use fewer items, a shorter --horizon or a "
            "coarser --freq."
        )
        return 2
    except KeyboardInterrupt:
        say("tsbhb: interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
