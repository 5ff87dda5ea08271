"""How the package speaks: errors, warnings and notices."""

import logging
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any

PATIENCE = 1.0  # seconds
logger = logging.getLogger("tsbhb_pymc")
_muted = ContextVar("muted", default=False)


class TsbhbError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(TsbhbError, ValueError):
    """A table, file or argument cannot be used. The message names the cause and the fix."""


class MissingFileError(InputError, FileNotFoundError):
    """A path leads to no file."""


class MissingExtraError(TsbhbError, ImportError):
    """An optional dependency is not installed."""


class FitWarning(UserWarning):
    """A table was read or a fit finished, but there is a reason to distrust the result."""


class Doubt(str):
    """A notice of something that may well not be meant, which is therefore a warning."""


class Guess(str):
    """A notice of a choice that was made for the user, with the `options` that repeat it."""

    options: dict[str, Any]

    def __new__(cls, text: str, **options: Any) -> "Guess":
        """Attach the options to the text."""
        found = super().__new__(cls, text)
        found.options = options
        return found


def announce(notices: Iterable[str]) -> None:
    """Log what was guessed, dropped or filled, and warn of each `Doubt`."""
    for notice in () if _muted.get() else notices:
        if isinstance(notice, Doubt):
            warn([str(notice)])
        else:
            logger.warning(notice)


def warn(problems: Iterable[str]) -> None:
    """Raise a `FitWarning` for each problem, pointing at the caller's own line."""
    for problem in problems:
        warnings.warn(problem, FitWarning, skip_file_prefixes=(str(Path(__file__).parent),))


@contextmanager
def muted() -> Iterator[None]:
    """Hold back notices during work that repeats a step which has already spoken."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def progress[T](steps: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Go through steps. If they take long, show on standard error how far `what` has come."""
    spoke, redraws = time.monotonic(), sys.stderr.isatty() or "ipykernel" in sys.modules
    shown = False
    for done, step in enumerate(steps):
        if (
            what
            and not _muted.get()
            and time.monotonic() - spoke > PATIENCE * (1 if redraws else 10)
        ):
            line, spoke, shown = f"{what}: {done / total:.0%}", time.monotonic(), True
            print(line, end="\r" if redraws else "\n", file=sys.stderr, flush=True)
        yield step
    if shown and redraws:
        print(" " * (len(what) + 6), end="\r", file=sys.stderr, flush=True)


def require_extra(module: str, extra: str) -> Any:
    """Import a module that comes with an extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the extra {extra!r} ({error}). In a clone of tsbhb-pymc, run: "
            f'pip install ".[{extra}]"'
        ) from error


def counted(number: int, noun: str) -> str:
    """Give a count with its noun, as in '1 item' or '1,200 items'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(values: Iterable[object], most: int = 12) -> str:
    """Quote the first few values."""
    shown = [repr(str(value)[:60]) for value in values]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest
