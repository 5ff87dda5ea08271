"""Making a workbook's cells read as a spreadsheet shows them.

python-calamine gives an error or a formula without a saved value as a blank, and 00007 as 7. It
also lays out every place up to the furthest cell, and aborts the process if that is too many. So
such cells are rewritten as text, and stray ones removed, before it sees them.
"""

import io
import re
import zipfile
from collections.abc import Mapping
from xml.etree import ElementTree

import numpy as np

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.reading.formats import limits

UNSAVED = b"=formula without a saved value"
_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.S)
_PLACE = re.compile(rb'<(?:\w+:)?c\b[^>]*? r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f[ >/]"), re.compile(rb"<(?:\w+:)?v>([^<]*)<")
_ODS_CELL = re.compile(rb"<table:table-cell\b([^>]*?)(?<!/)>(.*?)</table:table-cell>", re.S)
_PADDED = re.compile(r"0(\\?[-0 ])*0")
_FAR_ROWS, _FAR_COLUMNS, _MOST_STRAYS = 1000, 100, 20


def _with_parts(data: bytes, parts: Mapping[str, bytes]) -> bytes:
    if not parts:
        return data
    old, buffer = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, parts[name] if name in parts else old.read(name))
    return buffer.getvalue()


def _ods_cell(cell: re.Match[bytes]) -> bytes:
    attributes, text = cell[1], re.sub(rb"<[^>]*>", b"", cell[2])
    padded = b'"float"' in attributes and re.fullmatch(rb"0[-\d ]*\d", text)
    if not (padded or b'value-type="error"' in attributes):
        return cell[0]
    repeats = re.search(rb' table:number-columns-repeated="\d+"', attributes)
    kind = (repeats[0] if repeats else b"") + b' office:value-type="string"'
    return b"<table:table-cell%b><text:p>%b</text:p></table:table-cell>" % (kind, text)


def whole_book(data: bytes) -> bytes:
    """Check what a workbook unpacks to, and mend one in OpenDocument, which is read all at once."""
    if not data.startswith(b"PK"):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()), len(data))
    if (damaged := archive.testzip()) is not None:  # which holds each part to its declared size
        raise zipfile.BadZipFile(f"bad checksum in {damaged}")
    if "content.xml" not in archive.namelist():
        return data
    content = archive.read("content.xml")
    unsaved = rb"(<table:table-cell\b(?![^>]*value-type)[^>]*table:formula[^>]*?)/>"
    text = b'\\1 office:value-type="string"><text:p>%b</text:p></table:table-cell>' % UNSAVED
    shown = _ODS_CELL.sub(_ods_cell, re.sub(unsaved, text, content))
    return _with_parts(data, {"content.xml": shown} if shown != content else {})


def _padded(number: int, pattern: str) -> str:
    """Write a whole number by a format of zeros, such as 000-00."""
    pattern = pattern.replace("\\", "")
    digits = list(str(number).zfill(pattern.count("0")))
    tail = [digits.pop() if c == "0" else c for c in reversed(pattern)]
    return "".join([*digits, *reversed(tail)])


def _elements(archive: zipfile.ZipFile, part: str, path: str) -> list[ElementTree.Element]:
    if part not in archive.namelist():
        return []
    return ElementTree.fromstring(archive.read(part)).findall(path)


def _padding_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    formats = _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
    codes = {own.get("numFmtId"): own.get("formatCode", "") for own in formats}
    styles = _elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    found = {b"%d" % i: codes.get(style.get("numFmtId"), "") for i, style in enumerate(styles)}
    return {style: code for style, code in found.items() if _PADDED.fullmatch(code)}


def _as_text(xml: bytes, padding: Mapping[bytes, str], stale: bool) -> bytes:
    """Rewrite errors, unsaved formulas and padded numbers. `stale` formulas all say 0."""
    has_formulas = bool(_FORMULA.search(xml))
    if not (has_formulas or b't="e"' in xml or any(b' s="%b"' % s in xml for s in padding)):
        return xml
    if stale and has_formulas:
        saved = (_VALUE.search(cell[3]) for cell in _CELL.finditer(xml) if _FORMULA.search(cell[3]))
        stale = all(value is None or value[1] in (b"", b"0") for value in saved)

    def shown(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, body = cell.groups()
        given = dict(re.findall(rb'(\w+)="([^"]*)"', attributes))
        found, kind = _VALUE.search(body), given.get(b"t", b"n")
        value = found[1] if found else b""
        if kind == b"e":
            text = value or b"#ERROR"
        elif kind == b"n" and _FORMULA.search(body) and (stale or not value):
            text = UNSAVED
        elif kind == b"n" and given.get(b"s") in padding and value.isdigit():
            text = _padded(int(value), padding[given[b"s"]]).encode()
        else:
            return cell[0]
        place = b' r="%b"' % given[b"r"] if b"r" in given else b""
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, place, prefix, text, prefix, prefix)

    return _CELL.sub(shown, xml)


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**i for i, c in enumerate(letters[::-1]))


def _beyond_a_gap(places: np.ndarray, gap: int) -> np.ndarray:
    used = np.unique(np.append(places, 0))
    return places > used[np.argmax(np.append(np.diff(used) > gap, True))]


def _fits(rows: int, columns: int, n_cells: int) -> bool:
    return rows * columns <= max(limits.ALWAYS_LAID_OUT, limits.MAX_SPARSENESS * n_cells)


def _without_strays(xml: bytes, sheet: str, notices: list[str]) -> bytes:
    """Remove a few lone cells far from the table, and refuse a sheet that is still too large."""
    last_row = max(map(int, re.findall(rb'<(?:\w+:)?row\b[^>]*? r="(\d+)', xml)), default=0)
    far = set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>', xml))
    n_cells = xml.count(b"c>")
    if last_row <= n_cells and _fits(last_row, max(map(_column_number, far), default=26), n_cells):
        return xml
    places = _PLACE.findall(xml)
    rows = np.array([int(row) for _, row in places], int)
    columns = np.array([_column_number(letters) for letters, _ in places], int)
    stray = _beyond_a_gap(rows, _FAR_ROWS) & (np.bincount(rows)[rows] == 1)
    stray |= _beyond_a_gap(columns, _FAR_COLUMNS)
    if stray.sum() > _MOST_STRAYS or len(np.unique(rows[~stray])) < 2:
        stray[:] = False
    height, width = rows[~stray].max(initial=0), columns[~stray].max(initial=0)
    if not _fits(height, width, n_cells):
        raise InputError(
            f"The sheet {sheet!r} reaches to row {height:,} and column {width:,}, but is nearly "
            "empty. Delete any stray cell far from the table."
        )
    gone = {b"".join(places[i]) for i in np.flatnonzero(stray)}
    if not gone:
        return xml
    notices.append(
        f"Passed over stray cells in {sheet!r}: {listed(sorted(map(bytes.decode, gone)), 3)}."
    )
    return _CELL.sub(lambda c: b"" if any(b'r="%b"' % x in c[2] for x in gone) else c[0], xml)


def sheets(data: bytes, names: list[str], notices: list[str]) -> tuple[bytes, list[str]]:
    """Mend these sheets of an .xlsx file, and tell which can be read. One of them must."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return data, names
    relations = _elements(archive, "xl/_rels/workbook.xml.rels", "{*}Relationship")
    targets = {own.get("Id"): own.get("Target", "") for own in relations}
    stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    padding, parts, refused = _padding_styles(archive), dict[str, bytes](), {}
    for sheet in _elements(archive, "xl/workbook.xml", "{*}sheets/{*}sheet"):
        if (name := sheet.get("name", "")) not in names:
            continue
        target = targets[next(x for key, x in sheet.items() if key.endswith("}id"))]
        part = target[1:] if target.startswith("/") else f"xl/{target}"
        xml = archive.read(part)
        try:
            shown = _as_text(_without_strays(xml, name, notices), padding, stale)
        except InputError as error:
            refused[name] = error
        else:
            parts |= {part: shown} if shown != xml else {}
    if refused and len(refused) == len(names):
        raise refused[names[0]]
    notices.extend(f"Passed over the sheet {name!r}, for its stray cells." for name in refused)
    return _with_parts(data, parts), [name for name in names if name not in refused]


def old_format(data: bytes, found: dict[str, list[list]]) -> dict[str, list[list]]:
    """Write the errors and padded numbers of an .xls file over the cells that were `found`."""
    # The records of an error, of a formula that gave one, and of a format of zeros.
    signs = (
        rb"\x05\x02\x08\x00.{7}\x01|\x06\x00.{8}\x02\x00.\x00\x00\x00\xff\xff|"
        rb"\x1e\x04.{6}[\x00\x01]0\x00?0"
    )
    if data.startswith(b"PK") or not re.search(signs, data, re.S):
        return found
    import xlrd  # which is many times slower, so only for these

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    codes = [book.format_map[style.format_key].format_str for style in book.xf_list]
    padding = {i: code for i, code in enumerate(codes) if _PADDED.fullmatch(code)}
    for name, rows in found.items():
        for row, cells in zip(rows, book.sheet_by_name(name).get_rows(), strict=False):
            for i, cell in enumerate(cells[: len(row)]):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    row[i] = xlrd.error_text_from_code.get(cell.value, "#ERROR")
                elif cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in padding:
                    whole = cell.value >= 0 and cell.value.is_integer()
                    row[i] = _padded(int(cell.value), padding[cell.xf_index]) if whole else row[i]
    return found
