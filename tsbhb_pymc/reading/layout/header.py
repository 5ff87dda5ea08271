"""Finding the header among a file's first rows: below a title, on two rows, or absent."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from tsbhb_pymc.messages import InputError
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.spellings import is_date, spell, written
from tsbhb_pymc.reading.layout.periods import letter_of, parts_of_year, period_columns
from tsbhb_pymc.reading.layout.words import is_known, is_only, says

HEAD_ROWS = 50
Row = Sequence[Any]


class Header(NamedTuple):
    """The columns' names, and the number of rows before the data."""

    names: list[Any]
    n_rows: int


def _is_blank(cell: object) -> bool:
    return cell is None or not str(cell).strip()


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell is not None and str(cell).strip()]


def _marks(row: list[object]) -> int:
    """Count the signs that a row is a header: usual names, and a run of dates."""
    dated = sum(bool((s := spell(cell)) and s.shape != "n") for cell in row[:40])
    return sum(map(is_known, set(row[:40]))) + 2 * (dated >= 3)


def _n_periods(row: list[Any]) -> int:
    distinct = list(dict.fromkeys(row))
    if all(isinstance(x, float) or written(x).isdecimal() for x in distinct[1:]):
        numbers = [float(x) for x in distinct[1:]]  # which are sales, unless they are in order
        if len(distinct) < len(row) or sorted(numbers) not in (numbers, numbers[::-1]):
            return 0
    try:
        return len(period_columns(distinct))
    except InputError:  # which is raised again once this is the header
        return len(distinct)


def header_row(rows: Sequence[Row]) -> int:
    """Find the row that is most like a header."""
    filled = list(map(_filled, rows))
    widest = max(map(len, filled), default=0)
    wide_enough = [i for i, row in enumerate(filled) if len(row) >= max(widest / 2, min(widest, 2))]
    marks = [_marks(filled[i]) for i in wide_enough]
    if max(marks, default=0) >= 3:
        return wide_enough[marks.index(max(marks))]
    for i in wide_enough:
        known, periods = sum(map(is_known, filled[i])), _n_periods(filled[i])
        # A blank corner, or a note beside the data, leaves the header one cell short.
        short = len(filled[i]) == widest - 1
        if known >= 2 or len(filled[i]) == widest or (short and (periods > 1 - known)):
            return i
        if short and len(filled[i]) >= 2 and i + 1 < len(rows):
            is_text = all(isinstance(x, str) and not is_date(x) for x in filled[i])
            if is_text and any(map(is_date, filled[i + 1][:4])):
                return i
    return 0


def _year(cell: object) -> int | None:
    found = re.fullmatch(r"(?i)(?:fy|cy)? ?((?:19|20)\d\d)", written(cell))
    return int(found[1]) if found else None


def under_years(top: Row, bottom: Row) -> list[Any] | None:
    """Join a row of years, each written once or over every column, to the parts below them."""
    years = {i: year for i, cell in enumerate(top) if (year := _year(cell))}
    parts = parts_of_year(bottom) if years else {}
    if len(parts) < 2 or min(years) not in parts:
        return None
    leading = [parts[i] for i in parts if i <= min(years)]
    if len(leading) > 1 and not (leading[0][0] and leading == sorted(leading)):
        return None
    year_of, year = {}, years[min(years)]
    for i in range(min(parts), max(parts) + 1):
        year = years.get(i, year)
        if i in parts:
            year_of[i] = year
    within = [(parts[a][1], parts[b][1]) for a, b in pairwise(parts) if year_of[a] == year_of[b]]
    # Bare numbers under years may be an item's sales, unless they count up.
    if not within or (not parts[min(parts)][0] and any(b != a + 1 for a, b in within)):
        return None
    letter = letter_of(list(parts.values()))
    if not letter and len(set(year_of.values())) == 1:
        return None
    if not letter or any(b < a for a, b in within):
        raise InputError(
            "The periods under the row of years are not calendar months, quarters or weeks. "
            "Write each period's date in its header."
        )
    names = list(bottom) + [""] * (len(top) - len(bottom))
    for i, cell in enumerate(top):
        names[i] = cell if _is_blank(names[i]) else names[i]
    for i, (_, number) in parts.items():
        names[i] = f"{year_of[i]} {letter}{number:02}"
    return names


def _names_the_labels(header: Row, row: Row) -> bool:
    """Whether a row only names the label columns, as under the periods of pandas' pivots."""
    labels = _filled(row)
    if not labels or list(row[: len(labels)]) != labels or len(header) < len(labels) + 2:
        return False
    if len(labels) == 1 and is_known(labels[0], ["time_col"]):
        return is_known(header[0], ["id_col"])
    known = all(is_known(cell, ["id_col"]) or says(cell, "site") for cell in labels)
    return known and _n_periods(_filled(header[len(labels) :])) > 1


def _check_actual(above: Row, header: Row) -> None:
    """Refuse periods that stand under the word for a forecast, beside others under "actual"."""
    planned = [b for a, b in zip(above, header, strict=False) if is_only(a, "plan") and spell(b)]
    if planned:
        raise InputError(
            f"The periods from {written(planned[0])!r} stand under a word for a forecast. "
            "Keep only the columns of sales."
        )


def find_header(rows: Sequence[Row]) -> Header:
    """Find the header among a file's first rows."""
    at = header_row(rows)
    names = list(rows[at])
    _check_actual(rows[at - 1] if at else [], names)
    pairs = [(top, top + gap) for top in range(at + 1) for gap in (2, 1) if top + gap < len(rows)]
    for top, bottom in pairs:
        if joined := under_years(rows[top], rows[bottom]):
            names, at = joined, bottom
            break
    if at + 1 < len(rows) and _names_the_labels(names, rows[at + 1]):
        labels = _filled(rows[at + 1])
        return Header([*labels, *names[len(labels) :]], at + 2)
    dates = [i for i, cell in enumerate(names[:40]) if is_date(cell)]
    below = next((row for row in rows[at + 1 :] if len(row) == len(names) and _filled(row)), None)
    if dates and below and all(is_date(below[i]) for i in dates):  # so it is a line of sales
        return Header([""] * len(names), at)
    return Header(names, at + 1)


def column_letters(column: int) -> str:
    """Name a column, from 0, as a spreadsheet does."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def named(frame: pd.DataFrame, header: Header) -> pd.DataFrame:
    """Put the header on the cells, and number the rows as a spreadsheet shows them."""
    empty = [
        i
        for i, name in enumerate(header.names)
        if _is_blank(name) and Cells.of(frame.iloc[:, i]).blank().all()
    ]
    names = [
        f"unnamed {column_letters(i)}" if _is_blank(x) else x.strip() if isinstance(x, str) else x
        for i, x in enumerate(header.names)
    ]
    frame.columns = pd.Index(names, dtype=object)
    frame.index = pd.RangeIndex(header.n_rows + 1, header.n_rows + 1 + len(frame))
    return frame.drop(columns=frame.columns[empty]) if empty else frame
