"""A table as a workbook, in which text is always a text cell, and never a formula or a link."""

import io
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pandas as pd

from tsbhb_pymc.messages import InputError

_SHEET_ROWS, _CELL_CHARACTERS = 1_048_575, 32_767
_LARGEST_NUMBER = 1e15  # a sheet keeps 15 digits
_NARROWEST, _WIDEST, _FILTER_BUTTON = 12, 50, 4  # characters
_HEADER: dict[str, Any] = {"bold": True, "bottom": 1}
_BESIDE_THE_BUTTON = {"align": "right", "indent": 2}  # of the filter
_OPTIONS = {"in_memory": True, "remove_timezone": True, "default_date_format": "yyyy-mm-dd"}


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if len(text) > _CELL_CHARACTERS:
        raise InputError(f"{text[:30]!r}... is too long for a cell. Write .csv or .parquet.")
    if text.startswith("<r>"):  # which XlsxWriter would pass on as its own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, datetime):
        sheet.write_datetime(row, column, value)
    elif isinstance(value, int | float) and abs(value) < _LARGEST_NUMBER:
        sheet.write_number(row, column, value)
    else:
        _write_text(sheet, row, column, str(value))


def _width(header: str, values: list[Any]) -> int:
    longest = max((len(value) for value in values if isinstance(value, str)), default=0)
    return max(min(longest + 2, _WIDEST), len(header) + _FILTER_BUTTON, _NARROWEST)


def workbook(table: pd.DataFrame, formats: Mapping[str, str]) -> bytes:
    """Make the file. `formats` gives some columns a spreadsheet's number format."""
    import xlsxwriter

    if len(table) > _SHEET_ROWS:
        raise InputError(
            f"A sheet holds {_SHEET_ROWS:,} rows, and this has {len(table):,}. Write .csv or "
            f".parquet."
        )
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, _OPTIONS) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        over_text, over_numbers = (book.add_format(_HEADER | x) for x in ({}, _BESIDE_THE_BUTTON))
        sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
        for column, (name, cells) in enumerate(table.items()):
            header, values = str(name), cells.tolist()
            shown = book.add_format({"num_format": formats[header]}) if header in formats else None
            sheet.set_column(column, column, _width(header, values), shown)
            heading = over_numbers if cells.dtype.kind in "iuf" else over_text
            _write_text(sheet, 0, column, header, heading)
            for row, value in enumerate(values, start=1):
                if not pd.isna(value):
                    _write_cell(sheet, row, column, value)
    return buffer.getvalue()
