"""Tables as CSV, Parquet or a workbook, in which users' text stays text."""

import gzip
import io
import os
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.frames import Native
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.writing.destination import atomic

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SUFFIXES = (".csv", ".csv.gz", ".parquet", ".xlsx")
_SHEET_ROWS, _CELL_CHARACTERS = 1_048_575, 32_767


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


def _workbook(table: pd.DataFrame) -> bytes:
    """Make a workbook in which text is always a text cell, and never a formula or a link."""
    import xlsxwriter

    if len(table) > _SHEET_ROWS:
        raise InputError(
            f"A sheet holds {_SHEET_ROWS:,} rows, and this has {len(table):,}. Write .csv or "
            f".parquet."
        )
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(
        buffer, {"in_memory": True, "remove_timezone": True, "default_date_format": "yyyy-mm-dd"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        for column, (name, values) in enumerate(table.items()):
            sheet.set_column(column, column, max(len(str(name)) + 2, 14))
            sheet.write_string(0, column, str(name))
            for row, value in enumerate(values.tolist(), start=1):
                if pd.isna(value):
                    continue
                if isinstance(value, datetime):
                    sheet.write_datetime(row, column, value)
                elif (
                    isinstance(value, int | float) and abs(value) < 1e15
                ):  # a sheet keeps 15 digits
                    sheet.write_number(row, column, value)
                elif len(text := str(value)) > _CELL_CHARACTERS:
                    raise InputError(
                        f"{text[:30]!r}... is too long for a cell. Write .csv or .parquet."
                    )
                elif text.startswith("<r>"):  # which XlsxWriter would pass on as its own markup
                    sheet.write_rich_string(row, column, text[0], text[1], text[2:])
                else:
                    sheet.write_string(row, column, text)
    return buffer.getvalue()


def write_table(table: Any, path: str | os.PathLike[str] | None, ids: Sequence[str] = ()) -> None:
    """Write a table in the format of its extension, or as CSV to standard output.

    In a workbook the `ids` are text, or a barcode would be shown as 4.00638E+12.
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
            draft.write_bytes(_workbook(table.assign(**as_texts)))
        elif suffix == ".csv.gz":
            with draft.open("wb") as file, gzip.GzipFile(Path(path).name, "wb", 6, file) as packed:
                _for_csv(table).to_csv(packed, index=False)
        else:
            _for_csv(table).to_csv(draft, index=False)
