"""Writing files so that a failure leaves the earlier file whole."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from tsbhb_pymc.messages import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SUFFIXES = (".csv", ".csv.gz", ".parquet")


def check_destination(path: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, or that is one of the inputs under any name."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"The folder of {str(path)!r} does not exist. Create it first.")
    for source in inputs:
        other = Path(source).expanduser().resolve()
        if other == target or (target.exists() and other.exists() and target.samefile(other)):
            raise InputError(
                f"{str(path)!r} is an input file or another output. Choose another name."
            )
    return target


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` once it is written whole."""
    target = check_destination(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{str(path)!r} is not a regular file. Choose another name.")
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)


def table_format(path: str | os.PathLike[str]) -> str:
    """Tell the format from a file's extension."""
    for suffix in _SUFFIXES:
        if str(path).lower().endswith(suffix):
            return suffix
    raise InputError(f"Cannot tell the format of {str(path)!r}. End it in {', '.join(_SUFFIXES)}.")


def _defused(text: object) -> object:
    """Lead with an apostrophe any text that a spreadsheet would run as a formula."""
    risky = isinstance(text, str) and text.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text


def _for_csv(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, column in table.items():
        if column.dtype.kind in "OU":
            codes, distinct = pd.factorize(column)
            table[name] = (
                pd.Index(distinct, dtype=object).map(_defused).take(codes, True, float("nan"))
            )
    return table.rename(columns=_defused)


def write_table(table: pd.DataFrame, path: str | os.PathLike[str] | None) -> None:
    """Write a table in the format of its extension, or as CSV to standard output."""
    if path is None:
        _for_csv(table).to_csv(sys.stdout, index=False)
        return
    suffix = table_format(path)
    with atomic(path) as draft:
        if suffix == ".parquet":
            table.to_parquet(draft, index=False)
        else:
            compression = "gzip" if suffix == ".csv.gz" else None
            _for_csv(table).to_csv(draft, index=False, compression=compression)
