"""Quantities as people write them."""

from dataclasses import replace
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbhb_pymc.messages import Guess, InputError
from tsbhb_pymc.reading.cells.distinct import Cells

_BLANKS = pa.array(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"])
_FLAGS = {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0, "n": 0, "": np.nan}
DASHES = ("-", "--", "–", "—")
PIECES = "nos?|pcs?|pieces?|ea|each|units?|stk?"  # words for one piece, which may follow a count
ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")
SPREADSHEET_ERROR = (
    "is a spreadsheet's error, or a formula that was never worked out. Open the file in a "
    "spreadsheet, mend the cell if need be, and save it."
)
_LONGEST_NUMBER = 15  # digits, beyond which a float would lose some
_OTHER = {".": ",", ",": "."}


def _grammar(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]} ']\d{{2,3}})*[{_OTHER[mark]} ']\d{{3}}"
    return rf"^[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?$"


def _tidy(texts: pd.Index) -> pa.Array:
    text = pc.utf8_lower(pc.utf8_trim_whitespace(pa.array(texts.to_numpy(object), pa.string())))
    for pattern, replacement in [
        ("[\u00a0\u202f\u2009]", " "),
        ("\u2019", "'"),
        ("\u2212", "-"),
        (rf"(\d\)?) ?(?:{PIECES})\.?$", r"\1"),
        (r"^\((.*)\)$", r"-\1"),  # an accountant's minus
        (r"^(.+)-$", r"-\1"),  # an ERP system's
    ]:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _read(text: pa.Array, mark: str) -> np.ndarray:
    """Read with this decimal mark; NaN where the text does not fit it."""
    fitting = pc.if_else(pc.match_substring_regex(text, _grammar(mark)), text, None)
    bare = pc.replace_substring_regex(fitting, f"[{_OTHER[mark]} ']", "")
    plain = pc.replace_substring(bare, ",", ".")
    try:
        return pc.cast(plain, pa.float64()).to_numpy(False)
    except pa.ArrowInvalid:  # Arrow 23 refuses a number beyond a float's range, such as 1e999
        return np.array(plain.to_pylist(), float)


def evident_mark(texts: pd.Index) -> str | None:
    """Find the decimal mark that some of these texts need and none contradicts."""
    text = _tidy(texts)
    point, comma = (~np.isnan(_read(text, mark)) for mark in ".,")
    needs_point, needs_comma = (point & ~comma).any(), (comma & ~point).any()
    return None if needs_point == needs_comma else "." if needs_point else ","


def likely_numbers(distinct: pd.Index, decimal: str | None) -> np.ndarray:
    """Read what can be read as a number, to judge what a column holds. The rest is NaN."""
    if pd.api.types.is_numeric_dtype(distinct.dtype):
        return distinct.to_numpy(float)
    if distinct.dtype.kind not in "OU" or distinct.empty:
        return np.full(len(distinct), np.nan)
    text = _tidy(pd.Index([str(x).encode(errors="replace").decode() for x in distinct]))
    marks = [decimal or ".", _OTHER[decimal or "."]]
    numbers = max((_read(text, mark) for mark in marks), key=lambda x: np.isfinite(x).sum())
    return np.where(pc.is_in(text, pa.array(DASHES)).to_numpy(False), 0, numbers)


def zero_dashes(cells: Cells) -> tuple[Cells, np.ndarray]:
    """Read an accountant's dash as 0, and mark the distinct values that were one."""
    values = cells.distinct.tolist()
    dashes = np.array([isinstance(x, str) and x.strip() in DASHES for x in values], bool)
    if not dashes.any():
        return cells, dashes
    zeroed = [0 if is_dash else x for x, is_dash in zip(values, dashes, strict=True)]
    return replace(cells, distinct=pd.Index(zeroed, dtype=object, tupleize_cols=False)), dashes


def parse_numbers(
    cells: Cells, decimal: str | None, usual: str | None, notices: list[str]
) -> np.ndarray:
    """Read the distinct values of `cells` as finite numbers, and blanks as NaN.

    One decimal mark serves all cells: `decimal` if given, else the one that the cells need,
    else `usual`, the one that the rest of the file points to.
    """
    distinct = cells.distinct
    numbers = np.full(len(distinct), np.nan)
    if pd.api.types.is_numeric_dtype(distinct.dtype):
        numbers = distinct.to_numpy(float)
    else:
        typed = np.array([isinstance(value, Real | Decimal) for value in distinct], bool)
        numbers[typed] = distinct[typed].to_numpy(float)
        codes = np.flatnonzero(~typed)
        numbers[codes] = _parse_texts(cells, codes, decimal, usual, notices)
    for code in np.flatnonzero(np.abs(numbers) > 1e100):
        cells.refuse(code, "is infinite or absurdly large. Correct it, or leave it blank.")
    return numbers


def _parse_texts(
    cells: Cells, codes: np.ndarray, decimal: str | None, usual: str | None, notices: list[str]
) -> np.ndarray:
    text = _tidy(cells.distinct[codes].map(str))
    blank = pc.is_in(text, _BLANKS).to_numpy(False)
    readings = {mark: _read(text, mark) for mark in decimal or ".,"}
    misfits = {mark: np.isnan(numbers) & ~blank for mark, numbers in readings.items()}
    mark = min(readings, key=lambda mark: misfits[mark].sum())
    for code in codes[misfits[mark]]:
        if str(cells.distinct[code]).startswith(("#", "=")):
            cells.refuse(code, SPREADSHEET_ERROR)
        cells.refuse(
            code,
            f"is not a finite number with {mark!r} as its decimal mark. "
            "Write a number, 0 for none, or leave it blank if it is not known.",
        )
    if decimal or misfits[_OTHER[mark]].any():
        return readings[mark]
    for place in np.flatnonzero((readings["."] != readings[","]) & ~blank)[:1]:
        if usual is None:
            cells.refuse(
                codes[place],
                f"may be {readings['.'][place]:g} or {readings[','][place]:g}. "
                'Set decimal="." or decimal=",".',
            )
        mark = usual
        if mark not in text[place].as_py():
            read = f"Read {text[place].as_py()!r} as {readings[mark][place]:g}"
            notices.append(
                Guess(f'{read}; decimal="{_OTHER[mark]}" reads it as a fraction.', decimal=mark)
            )
    return readings[mark]


def flags_if_all(cells: Cells) -> np.ndarray | None:
    """Read a side column of yes and no as 1 and 0, or give None if it has anything else."""
    words = [str(value).strip().lower() for value in cells.distinct]
    return (
        np.array([_FLAGS[word] for word in words], float) if set(words) <= _FLAGS.keys() else None
    )


def _is_code(value: object) -> bool:
    if isinstance(value, str):
        is_long = value.isdigit() and len(value) > _LONGEST_NUMBER
        return is_long or (value[:1] == "0" and value[1:2].isdigit())
    return isinstance(value, int) and abs(value) >= 10**_LONGEST_NUMBER


def numbers_if_all(cells: Cells, decimal: str | None, usual: str | None) -> np.ndarray | None:
    """Read a side column as numbers, or give None if it is text or codes such as 007."""
    if any(_is_code(value) for value in cells.distinct.tolist()):
        return None
    try:
        return parse_numbers(cells, decimal, usual, [])
    except InputError:
        return None
