"""What all kinds of workbook share: cells as a spreadsheet shows them, and stray ones."""

import re
from collections.abc import Collection

import numpy as np

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.reading.formats import limits
from tsbhb_pymc.reading.layout.header import column_letters

Place = tuple[int, int]  # row and column, from 0
UNSAVED = "=formula without a saved value"
_FAR_ROWS, _FAR_COLUMNS, _MOST_STRAYS = 1000, 100, 20


def padding(code: str) -> str:
    """Give a number format's pattern of zeros, such as 000-00; "" if it pads no id."""
    pattern = re.sub(r'_.|[\\"]', "", code.partition(";")[0])
    is_grouped = re.fullmatch("0( 000)+", pattern)  # as thousands are
    return pattern if re.fullmatch("0[-0 ]*0", pattern) and not is_grouped else ""


def padded(number: float, pattern: str) -> str | float:
    """Write a whole number by a pattern of zeros."""
    if number < 0 or not number.is_integer():
        return number
    digits = list(str(int(number)).zfill(pattern.count("0")))
    tail = [digits.pop() if c == "0" else c for c in reversed(pattern)]
    return "".join([*digits, *reversed(tail)])


def fits(rows: int, columns: int, n_cells: int) -> bool:
    """Whether a sheet may be laid out to this size."""
    return rows * columns <= max(limits.ALWAYS_LAID_OUT, limits.MAX_SPARSENESS * n_cells)


def _beyond_a_gap(places: np.ndarray, gap: int) -> np.ndarray:
    used = np.unique(np.append(places, 0))
    return places > used[np.argmax(np.append(np.diff(used) > gap, True))]


def strays(places: Collection[Place], sheet: str, notices: list[str]) -> set[Place]:
    """Find a few lone cells far from the table, and refuse a sheet that is still too large."""
    rows, columns = np.array(list(places), int).reshape(-1, 2).T
    _, row, in_row = np.unique(rows, return_inverse=True, return_counts=True)
    far = _beyond_a_gap(rows, _FAR_ROWS) & (in_row[row] == 1) | _beyond_a_gap(columns, _FAR_COLUMNS)
    if far.sum() > _MOST_STRAYS or len(np.unique(rows[~far])) < 2:
        far[:] = False
    height, width = (int(x[~far].max(initial=0)) + 1 for x in (rows, columns))
    if not fits(height, width, len(rows)):
        raise InputError(
            f"The sheet {sheet!r} reaches to row {height:,} and column {width:,}, but is nearly "
            "empty. Delete any stray cell far from the table."
        )
    found = sorted(zip(rows[far].tolist(), columns[far].tolist(), strict=True))
    if names := [f"{column_letters(column)}{row + 1}" for row, column in found]:
        notices.append(f"Passed over stray cells in {sheet!r}: {listed(names, 3)}.")
    return set(found)
