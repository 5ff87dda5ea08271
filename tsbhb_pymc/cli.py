"""The ``tsbhb`` command."""

import argparse
import io
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tsbhb_pymc import demo, storage
from tsbhb_pymc.data import output
from tsbhb_pymc.data.panel import Panel
from tsbhb_pymc.data.reading import read_panel
from tsbhb_pymc.fit import Fit
from tsbhb_pymc.flags import FITTING_FLAGS, MODEL_FLAGS, READING_FLAGS, build_parser
from tsbhb_pymc.messages import InputError, TsbhbError, counted, logger
from tsbhb_pymc.model import TSBHB
from tsbhb_pymc.terminal import in_flags, say, speaking, working

Arguments = argparse.Namespace


def _given(args: Arguments, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _panel(args: Arguments) -> Panel:
    with working(f"Reading {args.file}"):
        panel = read_panel(args.file, **_given(args, READING_FLAGS))
    logger.info(str(panel))
    return panel


def _fit(args: Arguments) -> Fit:
    """Fit the sales file, or open it if it is a saved fit."""
    if storage.is_netcdf(args.file):
        for name in _given(args, [*READING_FLAGS, *MODEL_FLAGS, *FITTING_FLAGS]):
            raise InputError(f"{name}= does not apply to a saved fit. Leave it out.")
        return storage.load(args.file)
    model, panel = TSBHB(**_given(args, MODEL_FLAGS)), _panel(args)
    with working("Fitting"):
        return model.fit(panel, progressbar=not args.quiet, **_given(args, FITTING_FLAGS))


def _write(table: pd.DataFrame, path: str | None) -> None:
    with working("Writing"):
        output.write_table(table, path)
    if path:
        logger.info(f"Wrote {counted(len(table), 'row')} to {path}.")


def _demo_command(args: Arguments) -> None:
    demo.run(Path(args.folder))


def _forecast_command(args: Arguments) -> None:
    fit = _fit(args)
    with working("Forecasting"):
        table = fit.forecast(args.horizon, args.level, args.quantiles, probability=args.probability)
    _write(table, args.output)


def _fit_command(args: Arguments) -> None:
    fit = _fit(args)
    print(fit)
    if args.output:
        fit.save(args.output)
        logger.info(f"Saved the fit to {args.output}.")


_COMMANDS = {"demo": _demo_command, "forecast": _forecast_command, "fit": _fit_command}


def _check_output(args: Arguments) -> None:
    """Refuse a bad destination before the work, not after it."""
    if getattr(args, "output", None) == "-" and args.writes_table:
        args.output = None
    if getattr(args, "output", None) is not None:
        output.check_destination(args.output, args.file)
        if args.writes_table:
            output.table_format(args.output)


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
    except KeyboardInterrupt:
        say("tsbhb: interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
