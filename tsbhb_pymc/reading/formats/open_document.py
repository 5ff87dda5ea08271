"""OpenDocument spreadsheets. python-calamine lays out their empty repeats, and may abort."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from functools import cache
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.reading.formats import limits, sheets

_URN = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_TABLE, _OFFICE, _TEXT, _STYLE = (_URN % name for name in ("table", "office", "text", "style"))
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_TYPE, _REPEATS, _PARAGRAPH = (
    f"{_OFFICE}value-type",
    f"{_TABLE}number-columns-repeated",
    f"{_TEXT}p",
)
_PADDED = re.compile(r"0[-\d ]*\d")
_MOST_SPACES = 1000

Run = tuple[int, int, Any]  # the first column, how many, and their value


def _text(element: Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), _MOST_SPACES)
    return (element.text or "") + "".join(_text(own) + (own.tail or "") for own in element)


@cache
def _date(text: str) -> date:
    return datetime.fromisoformat(text) if "T" in text else date.fromisoformat(text)


def _value(cell: Element) -> Any:
    """Give a cell as the spreadsheet shows it; "" if it is empty."""
    kind, text = cell.get(_TYPE), "\n".join(_text(own) for own in cell if own.tag == _PARAGRAPH)
    if cell.get(_CALC_TYPE) == "error" or (kind == "float" and _PADDED.fullmatch(text)):
        return text
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "date":
        return _date(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    if kind is None and not text and f"{_TABLE}formula" in cell.attrib:
        return sheets.UNSAVED
    return cell.get(f"{_OFFICE}string-value") or text


def _runs(row: Element) -> Iterator[Run]:
    column = 0
    for cell in row:
        repeats = int(cell.get(_REPEATS, 1))
        if (value := _value(cell)) != "":
            yield column, repeats, value
        column += repeats


def filled_cells(
    content: IO[bytes], size: int
) -> tuple[dict[str, dict[sheets.Place, Any]], set[str]]:
    """Give each sheet's filled cells, and the hidden sheets. The content has `size` bytes."""
    found, cells, row, hidden, hiding = {}, dict[sheets.Place, Any](), 0, set(), set()
    allowed = max(limits.ALWAYS_LAID_OUT, size)
    for _, element in iterparse(content):
        if element.tag == f"{_TABLE}table-row":
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for first, width, value in _runs(element):
                if (allowed := allowed - repeats * width) < 0:
                    raise InputError("The workbook repeats a cell millions of times. Delete those.")
                for k in range(repeats * width):
                    cells[row + k // width, first + k % width] = value
            row += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            found[name := element.get(f"{_TABLE}name", "")], cells, row = cells, {}, 0
            hidden |= {name} if element.get(f"{_TABLE}style-name") in hiding else set()
        elif element.tag == f"{_STYLE}style":
            is_hidden = any(own.get(f"{_TABLE}display") == "false" for own in element)
            hiding |= {element.get(f"{_STYLE}name")} if is_hidden else set()
    return found, hidden


def laid_out(cells: dict[sheets.Place, Any], sheet: str, notices: list[str]) -> list[list]:
    """Put a sheet's cells into rows."""
    kept = cells.keys() - sheets.strays(cells, sheet, notices)
    height, width = (max((place[k] + 1 for place in kept), default=0) for k in (0, 1))
    rows: list[list] = [[""] * width for _ in range(height)]
    for row, column in kept:
        rows[row][column] = cells[row, column]
    return rows
