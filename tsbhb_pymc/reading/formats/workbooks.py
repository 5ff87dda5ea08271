"""Spreadsheets: .xlsx, .xls and .ods."""

import io
import re
import zipfile

import pandas as pd
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.reading.formats import limits
from tsbhb_pymc.reading.formats.delimited import HEAD_ROWS, find_header, named
from tsbhb_pymc.reading.layout.columns import is_known, period_columns

Rows = list[list]


def is_workbook(data: bytes) -> bool:
    """Whether the bytes are a spreadsheet."""
    if data.startswith(b"PK\x03\x04"):
        try:
            names = zipfile.ZipFile(io.BytesIO(data)).namelist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
            raise InputError(f"The file is damaged ({error}). Get a new copy.") from error
        return "[Content_Types].xml" in names or "content.xml" in names
    return data.startswith(b"\xd0\xcf\x11\xe0")


def read_workbook(data: bytes, sheet: str | int | None, notices: list[str]) -> pd.DataFrame:
    """Read the named sheet, or the only one that looks like a sales table."""
    sheets = _sheets(data, sheet)
    filled = {name: rows for name, rows in sheets.items() if rows}
    tables = [name for name, rows in filled.items() if _looks_like_sales(rows)] or list(filled)
    if not tables:
        return pd.DataFrame()
    if len(tables) > 1:
        raise InputError(f"The workbook has several tables. Set sheet= to one of {listed(tables)}.")
    if len(filled) > 1:
        notices.append(f"Read the sheet {tables[0]!r}; sheet= overrides that.")
    rows = filled[tables[0]]
    at = find_header(rows[:HEAD_ROWS])
    frame = pd.DataFrame(rows[at + 1 :], columns=range(len(rows[at])), dtype=object)
    return named(frame, rows[at], at + 2)


def _sheets(data: bytes, sheet: str | int | None) -> dict[str, Rows]:
    try:
        if data.startswith(b"PK"):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        else:
            names = [_sheet_name(book.sheet_names, sheet)]
        return {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise InputError(
            f"The workbook is damaged or locked ({error}). Save it again without a password."
        ) from error


def _check_size(data: bytes) -> None:
    """Refuse what the reader would abort on: it lays out every cell up to the furthest one."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()), len(data))
    for name in archive.namelist():
        xml = archive.read(name)  # which also holds each part to its declared size
        rows = max(map(int, re.findall(rb'<(?:\w+:)?row r="(\d+)', xml)), default=0)
        far = set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>', xml))
        columns = max(
            (sum((c - 64) * 26**i for i, c in enumerate(x[::-1])) for x in far), default=26
        )
        if rows * columns > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"A sheet reaches to row {rows:,} and column {columns:,}, over the limit of "
                f"{limits.MAX_SHEET_CELLS:,} cells. Delete any stray cell far from the table."
            )


def _sheet_name(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in sorted(names, key=lambda name: name != sheet):
        if simplified(name) == simplified(sheet):
            return name
    raise InputError(f"sheet={sheet!r} is not in the workbook. Its sheets are {listed(names)}.")


def _looks_like_sales(rows: Rows) -> bool:
    header = rows[find_header(rows[:HEAD_ROWS])]
    return sum(map(is_known, header)) >= 3 or len(period_columns(header)) >= 2
