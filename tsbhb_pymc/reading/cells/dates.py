"""Reading a whole column of dates or period numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbhb_pymc.messages import Guess
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.frequency import infer_calendar
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.spellings import (
    TIME_OF_DAY,
    Spelling,
    by_format,
    full_year,
    spell,
    written,
)

_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_EPOCH = 25569  # a spreadsheet's number for 1970-01-01
_SERIAL_END = 73051  # and for 2100-01-01
_DEFAULT_RESOLUTION = pd.to_datetime(["2000-01-01"]).unit
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_FREQS = {"my": "MS", "qy": "QS", "hy": "6MS", "wy": "7D"}
_NOT_A_DATE = "is not a date or a period number. Correct it, or set date_format=."
_NOT_ISO = (
    "is not an ISO week, so the weeks are numbered another way, and the numbers alone do not "
    "tell their dates. Give the date of each week's first day in their place."
)


@dataclass(frozen=True)
class Times:
    """The distinct values of a time column, as days since 1970 or as period numbers."""

    values: np.ndarray
    dated: bool = True
    freq: str | None = None  # where the spelling itself tells, as 2024-Q1 does
    style: str = _DEFAULT_RESOLUTION
    zone: str | None = None


def parse_times(
    cells: Cells,
    dayfirst: bool | None,
    date_format: str | None,
    expected: Calendar | None,
    notices: list[str],
) -> Times:
    """Read a time column. An `expected` calendar settles what numbers mean, and the time zone."""
    if (cells.codes < 0).any():
        cells.refuse(-1, "stands where a date should. Fill it in or remove the row.")
    distinct = cells.distinct
    if isinstance(distinct.dtype, pd.ArrowDtype) and distinct.dtype.kind == "M":
        distinct = pd.DatetimeIndex(pa.array(distinct).to_pandas(date_as_object=False))
    if isinstance(distinct, pd.PeriodIndex):
        freq = "B" if distinct.freqstr == "B" else distinct.freq.rule_code
        if freq[0] in "DBWMQY":
            ends = _days(distinct.to_timestamp(how="end"))
            return Times(ends, freq="ME" if freq == "M" else freq, style=str(distinct.dtype))
        distinct = distinct.to_timestamp()
    if isinstance(distinct, pd.DatetimeIndex):
        if expected and expected.zone and distinct.tz is not None:
            distinct = distinct.tz_convert(expected.zone)
        local = distinct.tz_localize(None)
        if (local != local.normalize()).any():
            notices.append("Ignored times of day.")
        return Times(_days(local), style=distinct.unit, zone=_zone_name(distinct))
    if date_format:
        weekly = re.search("%[WUV]", date_format) and not re.search("%[wuaAd]", date_format)
        return Times(_by_format(cells, date_format), freq="7D" if weekly else None)
    texts = pa.array([written(value) for value in distinct], pa.string())
    if pc.any(pc.match_substring_regex(texts, r"^\d{4}\.0\d$")).as_py():
        texts = pc.replace_substring_regex(texts, r"^(\d{4}\.\d)$", r"\10")
    bare = pc.replace_substring_regex(texts, TIME_OF_DAY, "").dictionary_encode()
    after_midnight = pc.match_substring_regex(
        texts, r"[\sT](0?[1-9]|[12]\d):\d\d|[\sT]0?0:([1-9]\d|0[1-9])"
    )
    if pc.any(after_midnight).as_py():
        notices.append("Ignored times of day: each line counts on the date it shows.")
    place = bare.indices.to_numpy()
    column = _Column(
        cells, place, [spell(text) for text in bare.dictionary.to_pylist()], expected, notices
    )
    times = column.read(dayfirst)
    return Times(times.values[place], times.dated, times.freq)


def _days(index: pd.DatetimeIndex) -> np.ndarray:
    return index.to_numpy().astype("datetime64[D]").astype(np.int64)


def _zone_name(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    named = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return named or (f"UTC{index[0].isoformat()[-6:]}".removesuffix("+00:00"))


def _by_format(cells: Cells, date_format: str) -> np.ndarray:
    days = np.empty(len(cells.distinct), np.int64)
    for code, value in enumerate(cells.distinct):
        try:
            days[code] = by_format(value, date_format).toordinal() - _EPOCH
        except ValueError:
            cells.refuse(code, f"does not match date_format={date_format!r}.")
    return days


def _day(spelling: Spelling, meaning: dict[str, str]) -> float:
    """Give a spelling's first day once `meaning` has resolved its open letters; NaN if invalid."""
    shape = meaning.get(spelling.shape, "".join(meaning.get(c, c) for c in spelling.shape))
    field = dict(zip(shape, spelling.fields, strict=True))
    year = full_year(field["y"])
    try:
        if "w" in field:
            return date.fromisocalendar(year, field["w"], field.get("d", 1)).toordinal() - _EPOCH
        letter = next(letter for letter in "mqh" if letter in field)
        month = _MONTHS_IN[letter] * (field[letter] - 1) + 1
        return date(year, month, field.get("d", 1)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _evenly_spaced(days: np.ndarray) -> bool:
    days = np.unique(days).astype(np.int64)
    return len(days) > 2 and bool((np.diff(infer_calendar(days).periods(days)) == 1).all())


@dataclass
class _Column:
    """Distinct spellings, which settle each other's meaning."""

    cells: Cells
    place: np.ndarray
    found: list[Spelling | None]
    expected: Calendar | None
    notices: list[str]

    def refuse(self, index: int | np.integer, problem: str) -> NoReturn:
        self.cells.refuse(int(np.argmax(self.place == index)), problem)

    def read(self, dayfirst: bool | None) -> Times:
        spellings = [s or self.refuse(i, _NOT_A_DATE) for i, s in enumerate(self.found)]
        bare = [i for i, spelling in enumerate(spellings) if spelling.shape == "n"]
        if bare:
            numbers = np.array([spellings[i].fields[0] for i in bare])
            for i in bare:
                if spellings[i].prefix != spellings[bare[0]].prefix:
                    self.refuse(i, "is numbered differently from the other periods. Correct it.")
            plain = (self.expected and self.expected.unit == "integer") or spellings[bare[0]].prefix
            dates = None if plain else self.numbers_as_dates(numbers)
            if dates is None and len(bare) == len(spellings):
                return Times(numbers, dated=False)
            for i, spelling in zip(bare, dates or self.refuse(bare[0], _NOT_A_DATE), strict=True):
                spellings[i] = spelling
        if all(s.shape == "yx" and s.fields[1] == (s.fields[0] + 1) % 100 > 12 for s in spellings):
            return Times(
                np.array([s.fields[0] for s in spellings]), dated=False
            )  # 2023/24, a fiscal year
        return self.dates(spellings, dayfirst)

    def numbers_as_dates(self, numbers: np.ndarray) -> list[Spelling] | None:
        """Recognise 20240131, 202401 and a spreadsheet's 45322."""
        typical = np.median(numbers)
        if 1900_00_00 < typical < 2100_00_00:
            return [Spelling("ymd", (n // 10000, n // 100 % 100, n % 100)) for n in numbers]
        if 1900_00 < typical < 2100_00 and ((numbers - 1) % 100 < 53).all():
            kind = "years with months or weeks"
            dates = [Spelling("yx", divmod(n, 100)) for n in numbers]
        elif numbers.min() >= _SERIAL_EPOCH and numbers.max() < _SERIAL_END:
            days = [date.fromordinal(n - _SERIAL_EPOCH + _EPOCH) for n in numbers]
            kind, dates = "spreadsheet dates", [Spelling("ymd", d.timetuple()[:3]) for d in days]
        elif numbers.min() >= 1000 and np.diff(np.sort(numbers)).max(initial=0) > 45:
            self.refuse(
                0,
                (
                    "and the numbers beside it jump like dates in an unknown form. Set "
                    "date_format=, or freq=1 if they do count periods."
                ),
            )
        else:
            return None
        self.notices.append(f"Read numbers such as {numbers[0]} as {kind}; freq=1 keeps them.")
        return dates

    def dates(self, spellings: list[Spelling], dayfirst: bool | None) -> Times:
        meaning = {"x": self.month_or_week(spellings)}
        if any(spelling.shape == "aby" for spelling in spellings):
            meaning["aby"] = self.field_order(spellings, meaning, dayfirst)
        days = np.array([_day(spelling, meaning) for spelling in spellings])
        for index in np.flatnonzero(np.isnan(days)):
            if spellings[index].shape.replace("x", meaning["x"]) in ("yw", "wy"):
                self.refuse(index, _NOT_ISO)
            order = {"dmy": " with the day first", "mdy": " with the month first"}
            hint = order[meaning["aby"]] if spellings[index].shape == "aby" else ""
            self.refuse(index, f"is not a real date{hint}. Correct it, or set date_format=.")
        shapes = {"".join(sorted(s.shape.replace("x", meaning["x"]))) for s in spellings}
        self.check_consistent(spellings, shapes, days)
        freq = _FREQS.get(shapes.pop()) if len(shapes) == 1 else None
        return Times(days.astype(np.int64), freq=freq)

    def check_consistent(
        self, spellings: list[Spelling], shapes: set[str], days: np.ndarray
    ) -> None:
        """Refuse columns whose every cell is a date, but which cannot mean what they seem to."""
        if len(shapes) > 1 and ({"qy", "hy"} & shapes or {"wy", "my"} <= shapes):
            rarest = Counter(s.shape for s in spellings).most_common()[-1][0]
            at = [s.shape for s in spellings].index(rarest)
            self.refuse(at, "is a period of another length than the rest. Remove any subtotals.")
        short = all(s.shape == "ym" and s.fields[0] <= 31 for s in spellings)
        if short and len(np.unique(days)) > 1 and np.median(np.diff(np.unique(days))) > 300:
            self.refuse(0, "looks like a day without its year. Add the year, or set date_format=.")
        typed = [s.fields[2] for s in spellings if s.shape == "ymd"]
        left = [i for i, s in enumerate(spellings) if s.shape == "aby"]
        if (
            len(typed) > 1
            and left
            and max(typed) <= 12
            and all(max(spellings[i].fields[:2]) > 12 for i in left)
        ):
            self.refuse(
                left[0],
                "is text while days 1 to 12 are real dates: a spreadsheet has probably swapped "
                "their days and months. Use the file from before it was opened.",
            )

    def month_or_week(self, spellings: list[Spelling]) -> str:
        values = {s.fields[s.shape.index("x")] for s in spellings if "x" in s.shape}
        named = bool(
            re.search("week|wk|kw|woche|sema[in]|settim", str(self.cells.columns[0]).lower())
        )
        named |= self.expected is not None and self.expected.noun == "week"
        # A lone 13 among months is a typing error, not a week.
        if values and (named or sum(value > 12 for value in values) > 1):
            self.notices.append("Read the periods as ISO week numbers.")
            return "w"
        return "m"

    def field_order(
        self, spellings: list[Spelling], meaning: dict[str, str], dayfirst: bool | None
    ) -> str:
        """Decide from the whole column whether 01/02/2024 is in January or February."""
        if dayfirst is not None:
            return "dmy" if dayfirst else "mdy"
        open_ = [i for i, spelling in enumerate(spellings) if spelling.shape == "aby"]
        short_years = all(spellings[i].fields[2] < 100 for i in open_)
        days = {
            order: np.array([_day(s, meaning | {"aby": order}) for s in spellings])
            for order in ("dmy", "mdy", "ymd")[: 2 + short_years]
        }
        misfits = {order: np.isnan(found).sum() for order, found in days.items()}
        best = min(("dmy", "mdy"), key=lambda order: misfits[order])
        if misfits.get("ymd") == 0 and np.ptp(days["ymd"]) < np.ptp(days[best]):
            self.refuse(open_[0], "may begin or end with its year. Set dayfirst= or date_format=.")
        if misfits["dmy"] != misfits["mdy"] or misfits[best] or (days["dmy"] == days["mdy"]).all():
            return best
        likely = [order for order in ("dmy", "mdy") if _evenly_spaced(days[order])]
        if len(likely) != 1 and spellings[open_[0]].prefix == ".":
            likely = ["dmy"]  # no locale writes the month first with dots
        if len(likely) != 1:
            self.refuse(
                int(np.argmax(days["dmy"] != days["mdy"])),
                "may have the day or the month first, and no other date settles it. "
                "Set dayfirst=True or dayfirst=False.",
            )
        first = "day" if likely == ["dmy"] else "month"
        notice = f"Read dates with the {first} first; dayfirst= overrides that."
        self.notices.append(Guess(notice, dayfirst=first == "day"))
        return likely[0]
