"""Tables as CSV, Parquet or a workbook, in which users' text stays text."""

import gzip
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.frames import Native
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.writing.destination import atomic
from tsbhb_pymc.writing.workbook import workbook

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SUFFIXES = (".csv", ".csv.gz", ".parquet", ".xlsx")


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


def write_table(
    table: Any,
    path: str | os.PathLike[str] | None,
    ids: Sequence[str] = (),
    formats: Mapping[str, str] | None = None,
) -> None:
    """Write a table in the format of its extension, or as CSV to standard output.

    In a workbook the `ids` are text, or a barcode would be shown as 4.00638E+12, and `formats`
    say how other columns are shown.
    """
    table = Native.of(table).frame
    if path is None:
        _for_csv(table).to_csv(
            sys.stdout, index=False, lineterminator="\n"
        )  # the stream adds any \r
        return
    suffix = table_format(path)
    with atomic(path) as draft:
        if suffix == ".parquet":
            table.to_parquet(draft, index=False)
        elif suffix == ".xlsx":
            as_texts = {name: table[name].map(as_text) for name in ids if name in table}
            draft.write_bytes(workbook(table.assign(**as_texts), formats or {}))
        elif suffix == ".csv.gz":
            with draft.open("wb") as file, gzip.GzipFile(Path(path).name, "wb", 6, file) as packed:
                _for_csv(table).to_csv(packed, index=False)
        else:
            _for_csv(table).to_csv(draft, index=False)
