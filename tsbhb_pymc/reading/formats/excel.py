"""Excel workbooks. python-calamine reads them quickly, and a parser finds what it gets wrong.

It gives an error or a formula without a saved value as a blank, and 00007 as 7. It also lays out
every place up to the furthest cell, and aborts the process if that is too many. A quick search of
the bytes decides whether a sheet needs the parser.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from python_calamine import CalamineWorkbook

from tsbhb_pymc.reading.formats import sheets
from tsbhb_pymc.reading.formats.sheets import Place

# The records of an error, of a formula that gave one, and of a format of zeros.
_OLD_SIGNS = re.compile(
    rb"\x05\x02\x08\x00.{7}\x01|\x06\x00.{8}\x02\x00.\x00\x00\x00\xff\xff|"
    rb"\x1e\x04.{6}[\x00\x01]0\x00?0",
    re.S,
)
_SIGNS = (b"<f", b":f", b't="e"', b"='")  # of formulas, of errors, and of other quotes


class Package:
    """The parts of an .xlsx file, whose names ignore letter case."""

    def __init__(self, data: bytes) -> None:
        self.archive = zipfile.ZipFile(io.BytesIO(data))
        self.names = {name.lower(): name for name in self.archive.namelist()}

    def elements(self, part: str, path: str) -> list[Element]:
        """Find elements in a part, if there is one."""
        if part not in self.names:
            return []
        return ElementTree.fromstring(self.archive.read(self.names[part])).findall(path)

    def part_of(self, sheet: str) -> str:
        """Name the part that holds a sheet."""
        relations = self.elements("xl/_rels/workbook.xml.rels", "{*}Relationship")
        (own,) = (
            x
            for x in self.elements("xl/workbook.xml", "{*}sheets/{*}sheet")
            if x.get("name") == sheet
        )
        relation = next(x for key, x in own.items() if key.endswith("}id"))
        target = next(x.attrib["Target"] for x in relations if x.get("Id") == relation)
        return self.names[(target[1:] if target.startswith("/") else f"xl/{target}").lower()]

    def paddings(self) -> dict[str, str]:
        """Give, by style, the patterns that pad numbers with zeros."""
        formats = self.elements("xl/styles.xml", "{*}numFmts/{*}numFmt")
        codes = {x.get("numFmtId"): sheets.padding(x.get("formatCode", "")) for x in formats}
        styles = enumerate(self.elements("xl/styles.xml", "{*}cellXfs/{*}xf"))
        return {str(k): code for k, style in styles if (code := codes.get(style.get("numFmtId")))}

    def is_stale(self) -> bool:
        """Whether the writer left the formulas for a spreadsheet to work out."""
        settings = self.elements("xl/workbook.xml", "{*}calcPr")
        return any(own.get("fullCalcOnLoad") in ("1", "true") for own in settings)

    def with_part(self, part: str, content: bytes) -> bytes:
        """Give the file with one part replaced."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as new:
            for name in self.archive.namelist():
                new.writestr(name, content if name == part else self.archive.read(name))
        return buffer.getvalue()


def _column(letters: str) -> int:
    return sum((ord(c) - 64) * 26**k for k, c in enumerate(letters.upper()[::-1])) - 1


def _is_surely_compact(xml: bytes) -> bool:
    last_row = max(map(int, re.findall(rb'row r="(\d+)', xml)), default=len(xml))
    far = set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>', xml))
    width, n_cells = max((_column(x.decode()) for x in far), default=26), xml.count(b"c>")
    return last_row <= n_cells and sheets.fits(last_row, width + 1, n_cells)


def _filled(root: Element) -> Iterator[tuple[Place, Element]]:
    """Give the cells that hold something. One without an address follows the one before."""
    number, columns = -1, dict[str, int]()
    for row in root.iterfind("{*}sheetData/{*}row"):
        number, column = int(row.get("r", number + 2)) - 1, -1
        for cell in row:
            address = cell.get("r", "")
            if letters := address.rstrip("0123456789"):
                if letters not in columns:
                    columns[letters] = _column(letters)
                number, column = int(address[len(letters) :]) - 1, columns[letters]
            else:
                column += 1
            if len(cell):
                yield (number, column), cell


def _shown(cells: Mapping[Place, Element], space: str, package: Package) -> dict[Place, Any]:
    """Give the errors, the unsaved formulas and the padded numbers as text."""
    found, paddings, formulas = dict[Place, Any](), package.paddings(), {}
    for place, cell in cells.items():
        kind, value = cell.get("t", "n"), cell.findtext(f"{space}v", "")
        if kind == "e":
            found[place] = value or "#ERROR"
        elif kind == "n" and value and cell.get("s") in paddings:
            found[place] = sheets.padded(float(value), paddings[cell.attrib["s"]])
        if cell.find(f"{space}f") is not None:
            formulas[place] = value
    is_stale = set(formulas.values()) <= {"", "0"} and package.is_stale()
    unsaved = [
        k for k, x in formulas.items() if (is_stale or not x) and cells[k].get("t", "n") == "n"
    ]
    return found | dict.fromkeys(unsaved, sheets.UNSAVED)


def _with_cells(rows: list[list], shown: Mapping[Place, Any]) -> list[list]:
    height, width = (max((place[k] + 1 for place in shown), default=0) for k in (0, 1))
    rows += [[] for _ in range(height - len(rows))]
    width = max(width, len(rows[0])) if shown else 0
    for row in rows if shown else ():
        row += [""] * (width - len(row))
    for (number, column), value in shown.items():
        rows[number][column] = value
    return rows


def _quickly(book: CalamineWorkbook, sheet: str) -> list[list]:
    return book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)


def _from_xml(
    book: CalamineWorkbook, package: Package, sheet: str, notices: list[str]
) -> list[list]:
    part = package.part_of(sheet)
    xml = package.archive.read(part)
    signs = [*_SIGNS, *(b' s="%b"' % style.encode() for style in package.paddings())]
    body = xml[xml.find(b"sheetData") : xml.rfind(b"sheetData")]
    if not any(sign in body for sign in signs) and _is_surely_compact(body):
        return _quickly(book, sheet)
    root = ElementTree.fromstring(xml)
    cells = dict(_filled(root))
    if strays := sheets.strays(cells, sheet, notices):
        for place in strays:
            cells.pop(place)[:] = []
        mended = package.with_part(part, ElementTree.tostring(root))
        book = CalamineWorkbook.from_filelike(io.BytesIO(mended))
    return _with_cells(
        _quickly(book, sheet), _shown(cells, root.tag.removesuffix("worksheet"), package)
    )


def _shown_in_old_format(data: bytes, sheet: str) -> dict[Place, Any]:
    import xlrd  # which is many times slower, so only for these

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    codes = [sheets.padding(book.format_map[x.format_key].format_str) for x in book.xf_list]
    found: dict[Place, Any] = {}
    for number, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                found[number, column] = xlrd.error_text_from_code.get(cell.value, "#ERROR")
            elif cell.ctype == xlrd.XL_CELL_NUMBER and codes[cell.xf_index]:
                found[number, column] = sheets.padded(cell.value, codes[cell.xf_index])
    return found


def rows_of(book: CalamineWorkbook, data: bytes, sheet: str, notices: list[str]) -> list[list]:
    """Read a sheet as a spreadsheet shows it."""
    if not data.startswith(b"PK"):
        shown = _shown_in_old_format(data, sheet) if _OLD_SIGNS.search(data) else {}
        return _with_cells(_quickly(book, sheet), shown)
    if "xl/workbook.xml" in (package := Package(data)).names:
        return _from_xml(book, package, sheet, notices)
    return _quickly(book, sheet)
