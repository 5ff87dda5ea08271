"""Spreadsheets: .xlsx, .xls and .ods."""

import io
import zipfile
from collections.abc import Callable
from functools import partial

import pandas as pd
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from tsbhb_pymc.messages import Guess, InputError, listed
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.reading.formats import excel, limits, open_document
from tsbhb_pymc.reading.layout.header import HEAD_ROWS, find_header, header_row, named
from tsbhb_pymc.reading.layout.periods import parts_of_year, period_columns
from tsbhb_pymc.reading.layout.words import is_known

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
    sheets = _sheets(data, sheet, notices)
    filled = {name: rows for name, rows in sheets.items() if rows}
    tables = [name for name, rows in filled.items() if _looks_like_sales(rows)] or list(filled)
    if not tables:
        return pd.DataFrame()
    if len(tables) > 1:
        raise InputError(f"The workbook has several tables. Set sheet= to one of {listed(tables)}.")
    if len(filled) > 1:
        notice = f"Read the sheet {tables[0]!r}; sheet= overrides that."
        notices.append(Guess(notice, sheet=tables[0]))
    rows = filled[tables[0]]
    header = find_header(rows[:HEAD_ROWS])
    frame = pd.DataFrame(rows[header.n_rows :], columns=range(len(header.names)), dtype=object)
    return named(frame, header)


def _opened(data: bytes) -> tuple[list[str], set[str], Callable[[str, list[str]], Rows]]:
    """Give the sheets' names, the hidden ones, and a function that reads one."""
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in archive.infolist())
        limits.check_unpacked(size, len(data))
        if (damaged := archive.testzip()) is not None:  # which holds each part to its declared size
            raise zipfile.BadZipFile(f"bad checksum in {damaged}")
        if "content.xml" in archive.namelist():
            cells, hidden = open_document.filled_cells(archive.open("content.xml"), size)
            return (
                [*cells],
                hidden,
                lambda name, said: open_document.laid_out(cells[name], name, said),
            )
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    hidden = {own.name for own in book.sheets_metadata if own.visible != SheetVisibleEnum.Visible}
    return book.sheet_names, hidden, partial(excel.rows_of, book, data)


def _sheets(data: bytes, sheet: str | int | None, notices: list[str]) -> dict[str, Rows]:
    """Read the named sheet, or each visible one that can be. One of them must."""
    try:
        (names, hidden, read), found, refused = _opened(data), {}, {}
        for name in (
            [x for x in names if x not in hidden] if sheet is None else [_sheet_name(names, sheet)]
        ):
            try:
                found[name] = read(name, notices)
            except InputError as error:
                refused[name] = error
        if refused and not found:
            raise next(iter(refused.values()))
        notices.extend(f"Passed over the sheet {name!r}, for its stray cells." for name in refused)
        return found
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise InputError(
            f"The workbook is damaged or locked ({error}). Save it again without a password."
        ) from error


def _sheet_name(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in sorted(names, key=lambda name: name != sheet):
        if simplified(name) == simplified(sheet):
            return name
    raise InputError(f"sheet={sheet!r} is not in the workbook. Its sheets are {listed(names)}.")


def _looks_like_sales(rows: Rows) -> bool:
    header = rows[header_row(rows[:HEAD_ROWS])]
    periods = period_columns(header) or parts_of_year(header)
    return sum(map(is_known, header)) >= 3 or len(periods) >= 2
