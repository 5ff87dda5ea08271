"""The ways in which one date or period is spelled."""

import re
import unicodedata
from collections.abc import Hashable
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

_MONTH_NAMES = [  # English, German, French, Spanish, Italian, Dutch and Portuguese
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_FILLER = re.compile(
    r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b"
)
_WEEK_WORDS = {"w", "wk", "week", "kw", "cw", "woche", "semaine", "semana"}
_QUARTER_WORDS = {"q", "qtr", "quarter"}
_HIGHEST = {"m": 12, "q": 4, "h": 2, "w": 54, "x": 54}
TIME_OF_DAY = (
    r"(?i)(?:[\sT,]+|\s+at\s+)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,5})?\s*(?:[+-]\d{1,2}(?::?\d{2})?)?\s*(?:\[?[a-z]+/[a-z_/]+\]?)?$"
)


class Spelling(NamedTuple):
    """A period's fields, before the rest of its column has settled what they mean.

    The shape has a letter for each field: y(ear), m(onth), d(ay), w(eek), q(uarter), h(alf), x
    for a month or a week, a and b for a day and a month in either order, and n for a bare number.
    """

    shape: str
    fields: tuple[int, ...]
    prefix: str = ""


def month_number(word: str) -> int | None:
    """Read a month's name or its first letters, in lower case and without accents."""
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def full_year(year: int) -> int:
    """Give two-digit years their century, as `strptime` does."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def by_format(value: object, date_format: str) -> date:
    """Read a cell by a `strptime` format, or raise ValueError. A real date needs no reading."""
    if isinstance(value, date):
        return value
    text = written(value)
    if re.search("%[WUV]", date_format) and not re.search("%[wuaA]", date_format):
        # Without a weekday, strptime would pass over the week in silence.
        date_format = date_format.replace("%Y", "%G") if "%V" in date_format else date_format
        text, date_format = f"{text} 1", f"{date_format} %u"
    return datetime.strptime(text, date_format)


def matches_format(value: object, date_format: str) -> bool:
    """Whether a cell can be read by a `strptime` format."""
    try:
        by_format(value, date_format)
    except ValueError:
        return False
    return True


def written(value: object) -> str:
    """Give a cell as it was typed, before a spreadsheet made 2023.1 of 2023.10."""
    if isinstance(value, float) and np.isfinite(value):
        return (
            str(int(value))
            if value.is_integer()
            else f"{value:.2f}"
            if 1900 < value < 2100
            else str(value)
        )
    return str(value).strip()


@lru_cache(maxsize=8192, typed=True)
def spell(value: object) -> Spelling | None:
    """Take one cell apart, or give None if it names no period."""
    if isinstance(value, date | datetime | pd.Period):
        return Spelling("ymd", (value.year, value.month, value.day))
    text = re.sub(TIME_OF_DAY, "", str(value).strip()).lower()
    if re.fullmatch(r"[+-]?\d{1,15}(\.0*)?", text):
        return Spelling("n", (int(text.partition(".")[0]),))
    if re.fullmatch(r"\d{5}[.,]\d+", text):  # a spreadsheet's day with its time
        return Spelling("n", (int(text[:5]),))
    ago = re.fullmatch(r"([mwqt]) ?([+-]) ?(\d{1,4})", text)  # M-3 is three months ago
    if ago := ago or re.fullmatch(r"([^\W\d]+) ([+-])(\d{1,3})", text):
        return Spelling("n", (int(ago[2] + ago[3]),), ago[1])
    text = re.sub(r"^(qty|quantity|units|sales|demand)[\W_]+(?=.*\d{2})|^x(?=\d{4}\.)", "", text)
    text = re.sub(r"(?<=\d\d)[\W_]+(qty|quantity|units)$", "", text)
    text = unicodedata.normalize("NFKD", re.sub("[年月日]", " ", text))
    text = _FILLER.sub(" ", "".join(c for c in text if not unicodedata.combining(c)))
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(words) > 1 or not 1 <= len(digits) <= 3 or max(map(len, digits)) > 8:
        return None
    numbers = tuple(map(int, digits))
    if any(len(run) == 4 and run[0] == "0" for run in digits):
        return None  # a year such as 0024
    shape = _shape(words[0] if words else "", digits, text.strip())
    if shape == "n":
        return Spelling("n", numbers, words[0])
    month = month_number(words[0]) if words else None
    if shape and month:
        return Spelling(shape + "m", (*numbers, month))
    return Spelling(shape, numbers, "." * (text.count(".") >= 2)) if shape else None


def is_date(value: object) -> bool:
    """Whether a cell is likely a date or a period with its year, and not a code or a price."""
    if isinstance(value, float) and not value.is_integer():
        return False
    spelled = spell(value) if isinstance(value, Hashable) else None
    if spelled is None:
        return False
    if spelled.shape == "n":
        compact = r"(19[7-9]|20[0-6])\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?"
        return not spelled.prefix and bool(re.fullmatch(compact, str(spelled.fields[0])))
    return all(
        (n < 100 or 1900 < n < 2100) if letter == "y" else n <= _HIGHEST.get(letter, 31)
        for letter, n in zip(spelled.shape, spelled.fields, strict=True)
    )


def _shape(word: str, digits: list[str], text: str) -> str | None:
    year_first, year_last = len(digits[0]) == 4, len(digits[-1]) == 4
    count = len(digits)
    if not word:
        if count == 3:
            return "ymd" if year_first else "aby" if len(digits[2]) in (2, 4) else None
        return None if count == 1 else "yx" if year_first else "xy" if year_last else None
    if month_number(word):
        if count == 1:
            return "y" if len(digits[0]) in (2, 4) else None
        return None if count == 3 else "yd" if year_first else "dy"
    if count == 1:
        return "n" if text.startswith(word) or word in ("per", "period") else None
    letter = "w" if word in _WEEK_WORDS else "q" if word in _QUARTER_WORDS else None
    letter = word if word in ("m", "h") else letter
    if letter is None:
        return None
    if count == 3:
        return "ywd" if letter == "w" and year_first else None
    return f"y{letter}" if year_first or not (year_last or text[0].isalpha()) else f"{letter}y"
