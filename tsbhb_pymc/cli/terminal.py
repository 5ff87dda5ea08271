"""What the command writes to standard error: progress, notices and errors."""

import ast
import logging
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tsbhb_pymc.cli.flags import as_flags
from tsbhb_pymc.messages import logger
from tsbhb_pymc.reading.options import Options

_FLAGS = (
    "id_col time_col target_col freq end returns date_format decimal sheet encoding pooling "
    "level quantiles random_seed method n_samples origin size train_fraction min_length step "
    "lead_time "
    "review_period "
    "service_level fill_rate holding_cost shortage_cost covariates season_length "
    "hierarchy predictors new_items blanks count_lines attributes in_stock "
    "sold_out learn_from service_levels "
    "on_hand on_order pack_size minimum holidays weight where "
    "budget unit_cost lead_time_sd open_orders"
)
_RENAMED = {"h": "--horizon", "X_df": "--future"} | {
    name: "--" + name.replace("_", "-") for name in _FLAGS.split()
}
SLOW_SECONDS = 1.0
_QUOTED = "|".join(rf"{mark}(?:[^{mark}\\]|\\.)*{mark}" for mark in "'\"")


def _each_id_col(found: re.Match[str]) -> str:
    return " ".join(f"--id-col {shlex.quote(name)}" for name in ast.literal_eval(found[1]))


def _each_condition(found: re.Match[str]) -> str:
    return shlex.join(as_flags({"where": Options(where=ast.literal_eval(found[1])).where}))


def in_flags(message: str) -> str:
    """Rewrite a message's Python keywords as flags, leaving quoted user text alone."""
    message = message.replace("dayfirst=True", "--dayfirst").replace(
        "dayfirst=False", "--monthfirst"
    )
    for switch in ("count_lines", "negate", "keep_totals"):
        message = message.replace(f"{switch}=True", "--" + switch.replace("_", "-"))
    message = re.sub(rf"where=(\{{(?:{_QUOTED}|[][:, ])+\}})", _each_condition, message)
    message = re.sub(r"id_col=(\[(?:'[^']*'(?:, )?|\"[^\"]*\"(?:, )?)+\])", _each_id_col, message)
    flags = _RENAMED | {"dayfirst": "--dayfirst or --monthfirst"}
    names = "|".join(flags)

    def flag(found: re.Match[str]) -> str:
        name = found["first"] or found["name"]
        return found[0] if name is None else flags[name] + ("" if found["value"] is None else " ")

    quoted = r"(?<!\w)'[^']*'"
    keyword = rf"\b(?P<name>{names})=(?P<value>(?=[\w\"'\[]))?"
    return re.sub(rf"{quoted}|^(?P<first>{names})(?= must| is in)|{keyword}", flag, message)


def disarmed(text: str) -> str:
    """Replace any control characters of a user's text."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(message: str) -> None:
    """Write a line to standard error."""
    print(disarmed(message), file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            say(f"note: {in_flags(record.getMessage())}")
        else:
            say(record.getMessage())


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"warning: {in_flags(str(message))}")


@contextmanager
def speaking(quiet: bool) -> Iterator[None]:
    """Send notices and warnings to standard error, and let SIGTERM clean up as Ctrl-C does."""
    handler, level = _Notices(logging.ERROR if quiet else logging.INFO), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    in_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        if in_main:
            signal.signal(signal.SIGTERM, previous)


@contextmanager
def working(on: str) -> Iterator[None]:
    """Say what is going on, if it turns out to take a while."""
    timer = threading.Timer(SLOW_SECONDS, logger.info, [f"{on} ..."])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
