"""Delimited text: its encoding, its separator and where its header stands."""

import codecs
import csv
import io
import re
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from tsbhb_pymc.messages import Guess, InputError
from tsbhb_pymc.panel.frames import from_arrow
from tsbhb_pymc.reading.cells.numbers import evident_mark
from tsbhb_pymc.reading.layout.header import HEAD_ROWS, find_header, header_row, named
from tsbhb_pymc.reading.layout.periods import period_columns
from tsbhb_pymc.reading.layout.words import is_known

_MARKS = [  # UTF-32's marks begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_HEAD_BYTES = 1 << 22


def to_utf8(data: bytes, encoding: str | None, notices: list[str]) -> bytes:
    """Recode a file, by its byte-order mark, by `encoding`, or by what its bytes allow."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        if encoding:
            data = data.decode(encoding).encode()
        elif not data.isascii():
            data.decode()
    except LookupError as error:
        raise InputError(f"encoding={encoding!r} is unknown. Try cp1252 or utf-8.") from error
    except UnicodeError as error:
        if encoding or data.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"The file is not {encoding or 'UTF-8'} text ({error}). Set encoding=."
            ) from error
        data = _from_code_page(data, notices)
    if b"\0" in data:
        raise InputError("The file is not text. Give a CSV, Parquet or spreadsheet file.")
    return data.removeprefix(codecs.BOM_UTF8)


def _from_code_page(data: bytes, notices: list[str]) -> bytes:
    """Take a file for Western European, unless its words are wholly outside ASCII."""
    if not data.decode(errors="ignore").isascii():
        text = data.decode(errors="replace")
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"Line {line} is not UTF-8, though other text in the file may be. Correct it, or set "
            "encoding= (such as cp1252 or cp932)."
        )
    foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data)
    if foreign:
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise InputError(
            f"Line {line} is not UTF-8, and its code page cannot be told. Set encoding= "
            "(such as cp1251 or cp932), or save the file as UTF-8."
        )
    word = re.search(rb"\w{0,20}[\x80-\xff]+\w{0,20}", data)
    example = word[0].decode("cp1252") if word else ""
    notice = f"Read the file as Windows-1252, as in {example!r}; encoding= overrides that."
    notices.append(Guess(notice, encoding="cp1252"))
    return data.decode("cp1252").encode()


def _rows(text: str, separator: str, strict: bool = False) -> Any:
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(head: str) -> str:
    """Choose the separator that splits the most rows as it splits the header."""
    if declared := re.match(r'"?sep=(.)', head):
        return declared[1]

    def merit(separator: str) -> tuple[bool, int]:
        rows = list(islice(_rows(head, separator), HEAD_ROWS))
        header = rows[header_row(rows)]
        plausible = any(map(is_known, header)) and len(header) > 1
        return plausible, sum(len(row) == len(header) > 1 for row in rows)

    return max("\t;|,", key=merit)


def read_delimited(data: bytes, decimal: str | None) -> tuple[pd.DataFrame, str | None]:
    """Read UTF-8 as a frame of text, and tell the decimal mark that the file points to."""
    data = data.rstrip(b"\x1a") if data.endswith(b"\x1a") else data
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    if not head.strip():
        return pd.DataFrame(), None
    try:
        separator = _separator(head)
        reader = _rows(head, separator)
        lines, rows = [], []
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            lines.append(reader.line_num)
        header = find_header(rows)
        n_lines = [0, *lines][header.n_rows]
        skipped = "".join(islice(io.StringIO(head, newline=""), n_lines))
        body = memoryview(data)[len(skipped.encode()) :]
        mark = _evident_mark(header.names, rows[header.n_rows :]) or (
            "." if separator == "," else None
        )
        # Arrow reads an unclosed or padded quote in silence; Python's reader is strict.
        odd = b'"' in data and (data.count(b'"') % 2 or f'{separator} "' in head[:20_000])
        attempts = () if odd else _column_types(header.names, decimal or mark)
        table = next(
            filter(None, (_read_regular(body, separator, types) for types in attempts)), None
        )
        if table is None or _joins_lines(data, n_lines + table.num_rows):
            text = bytes(body).decode()
            table = _read_ragged(text, separator, len(header.names), header.n_rows + 1)
    except csv.Error as error:
        raise InputError(f"The file is not a readable CSV ({error}). Check its quotes.") from error
    return named(from_arrow(table), header), mark


def _evident_mark(header: list[str], rows: list[list[str]]) -> str | None:
    # Ids and dates such as 10.20 and 01.2024 say nothing of the decimal mark.
    telling = [
        i for i, name in enumerate(header) if i and not is_known(name, ["id_col", "time_col"])
    ]
    sample = {row[i] for row in rows for i in telling if i < len(row)}
    numbers = [cell for cell in sample if not re.fullmatch(r"\d\d?\.\d{4}|\d{4}\.\d\d", cell)]
    return evident_mark(pd.Index(numbers, dtype=object))


def _joins_lines(data: bytes, rows: int) -> bool:
    """Whether some cell spans lines, which may be the work of two stray quotes."""
    return b'"' in data and rows < data.count(b"\n") + (not data.endswith(b"\n"))


def _column_types(header: list[str], decimal: str | None) -> list[list[pa.DataType]]:
    """List the ways to read the columns, quickest first. The last takes everything as text."""
    periods = set(period_columns(header))
    # Text costs several times as much, which tells only in a table with a column a period.
    numeric = [pa.int32(), *[pa.float64()] * (decimal == ".")] if len(periods) >= 50 else []
    return [
        [kind if name in periods else pa.string() for name in header]
        for kind in [*numeric, pa.string()]
    ]


def _read_regular(body: memoryview, separator: str, types: list[pa.DataType]) -> pa.Table | None:
    """Read quickly, or give None if the rows differ in length or a cell is not of its type."""
    named_types = {str(i): kind for i, kind in enumerate(types)}
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=list(named_types), block_size=1 << 23),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=named_types, null_values=[""]),
        )
    except pa.ArrowInvalid:
        return None


def _read_ragged(text: str, separator: str, width: int, first_row: int) -> pa.Table:
    rows = []
    for number, row in enumerate(_rows(text, separator, strict=True), start=first_row):
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"Row {number} has {len(row)} cells, but the header has {width}. "
                f"Put quotes around any cell that contains {separator!r}."
            )
        rows.append(row[:width] + [""] * (width - len(row)))
    return pa.table({str(i): pa.array([r[i] for r in rows], pa.string()) for i in range(width)})
