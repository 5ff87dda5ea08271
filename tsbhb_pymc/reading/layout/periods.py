"""Headers that name periods: dates, numbers, periods ago, and the parts of a year."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.reading.cells.spellings import is_date, matches_format, month_number, spell, written
from tsbhb_pymc.reading.layout.words import UNITS, is_only, is_other_number, says, words

_SUBTOTAL = re.compile(r"[qh]\d|(fy|ytd)\d*|(19|20)\d\d")
_UNIT = "|".join([*UNITS.values(), "period|[dmpqtw]"])
_NOW = re.compile(
    rf"(current|curr|cur|this|latest|present|actual|aktuell(er|e)?|actuel|atual)({_UNIT})?|now|today|mtd|last"
)
_AGO = re.compile(rf"(?P<n>\d+)({_UNIT})s?(ago|back|prior)|lag(?P<m>\d+)|(last|previous)({_UNIT})")
_LETTERS = {"month": "M", "week": "W", "quarter": "Q"}


def _ago(columns: Sequence[Hashable]) -> dict[Hashable, int]:
    """Find headers that count back from now, such as ``Month -6``, and give each its place."""
    found: dict[Hashable, int] = {}
    hyphened: dict[Hashable, int] = {}
    for column in columns:
        spelled = spell(column)
        if spelled and spelled.fields[0] < 0:
            found[column] = spelled.fields[0]
        elif back := _AGO.fullmatch(simplified(column)):
            found[column] = -int(back["n"] or back["m"] or 1)
        elif back := re.fullmatch(rf"({_UNIT}) ?[-–−] ?(\d+)", str(column).lower()):
            hyphened[column] = -int(back[2])
    now = [column for column in columns if _NOW.fullmatch(simplified(column))]
    # Week-1, Week-2 counts up, and its hyphen is no minus. Week-2, Week-1 counts down to now.
    if now or all(a < b for a, b in pairwise(hyphened.values())):
        found |= hyphened
    if len(found) < 2:
        return {}
    for column in columns:
        if column in now or re.fullmatch(f"({_UNIT})0+|[mtw]|0", simplified(column)):
            found.setdefault(column, 0)
        elif re.fullmatch(rf"({_UNIT}) ?\+ ?\d+", str(column).lower()):
            raise InputError(
                f"Column {str(column)!r} lies in the future, so it holds no sales. Remove it."
            )
    return {column: found[column] for column in columns if column in found}


def period_columns(
    columns: Sequence[Hashable], date_format: str | None = None
) -> dict[Hashable, Hashable]:
    """Find the headers that are dates, or else the commonest way of numbering, and their times."""
    if date_format:
        return {column: column for column in columns if matches_format(column, date_format)}
    spelled = {column: s for column in columns if (s := spell(column))}
    found = [column for column, s in spelled.items() if s.shape != "n"]
    if not found:
        if ago := _ago(columns):
            return dict(ago)
        prefixes = (
            prefix for prefix, _ in Counter(s.prefix for s in spelled.values()).most_common()
        )
        fitting = (
            x for x in prefixes if not (is_other_number(x) or says(x, "item", "site", "trait"))
        )
        commonest = next(fitting, None)
        found = [column for column, s in spelled.items() if s.prefix == commonest]
        years = [c for c, s in spelled.items() if s.prefix and 1970 < s.fields[0] < 2100]
        if len(found) < len(years) > 2 and set(found) & set(years):
            raise InputError(
                f"The headers {listed(years, 3)} name their periods in words that are not known. "
                "Write each as a date, such as 2024-01."
            )
    counting = [column for column in found if says(column, "quantity")]
    if len(counting) > 1 and len({spelled[c] for c in found}) == len(counting):
        found = counting  # as beside the same periods' sales in money
    # Quarters and halves beside shorter periods are their subtotals.
    for longer in "hq":
        found = [column for column in found if longer not in spelled[column].shape] or found
    return {column: column for column in found}


def dated(periods: Sequence[Hashable]) -> bool:
    """Whether headers of periods are dates, and not numbers."""
    spelled = spell(periods[0])
    return spelled is not None and spelled.shape != "n"


def part_of_year(label: object) -> tuple[str, int] | None:
    """Read ``Oct``, ``M10``, ``Week 40``, ``Q4`` or ``10`` as a unit's letter and a number."""
    own = words(written(label))
    if len(own) == 1 and (month := month_number(own[0])):
        return "M", month
    if not 1 <= len(own) <= 2 or not own[-1].isdecimal() or not 0 <= int(own[-1]) <= 54:
        return None
    if re.search(r"^-|\d[.,]\d", written(label)):
        return None
    if len(own) == 1 or own[0] in ("p", "period"):
        return "", int(own[-1])
    letter = unit_letter(own[0]) or (own[0].upper() if own[0] in "mwq" else None)
    return (letter, int(own[-1])) if letter else None


def unit_letter(name: object) -> str:
    """Give M, W or Q for a header that speaks of months, weeks or quarters."""
    return next((letter for unit, letter in _LETTERS.items() if says(name, unit)), "")


def parts_of_year(labels: Sequence[Hashable]) -> dict[int, tuple[str, int]]:
    """Find by place the labels of the shortest parts of a year. Longer ones are subtotals."""
    parts = {i: part for i, label in enumerate(labels) if (part := part_of_year(label))}
    letters = {letter for letter, _ in parts.values()}
    shortest = next((letter for letter in ("W", "M", "", "Q") if letter in letters), None)
    return {i: part for i, part in parts.items() if part[0] == shortest}


def letter_of(parts: Sequence[tuple[str, int]]) -> str:
    """Tell the unit of the parts of a year, which bare numbers show by how far they run."""
    last = max(number for _, number in parts)
    return parts[0][0] or ("W" if last > 13 else {12: "M", 4: "Q"}.get(last, ""))


def _names_a_period(column: Hashable) -> bool:
    """Whether a header may stand for a period, as ``Current`` and ``Jun 2024 MTD`` do."""
    bare = re.sub(r"(?i)\b([mw]td|so far|to date|partial|act(uals?)?)\b|[*()]", " ", str(column))
    is_month = len(words(bare)) == 1 and bool(month_number(words(bare)[0]))
    is_unit = bare != str(column) and is_only(bare, *UNITS)
    return bool(_NOW.fullmatch(simplified(column))) or is_date(bare) or is_month or is_unit


def _is_summary(column: Hashable) -> bool:
    """Whether a header among periods names their sum, their mean or their value."""
    spelled = spell(column)
    return bool(
        says(column, "total", "money", "average")
        or "value" in words(column)
        or _SUBTOTAL.fullmatch(simplified(column))
        or (spelled and {"q", "h"} & set(spelled.shape))
    )


def may_be_period(column: Hashable, follows_them: bool) -> bool:
    """Whether a header beside the periods names one, or `follows_them` and names nothing else."""
    is_else = is_other_number(column) or says(column, "item", "site", "trait", "number", "running")
    return not _is_summary(column) and (_names_a_period(column) or (follows_them and not is_else))


def _outline(column: Hashable) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "a", str(column)))


def check_unbroken(columns: list[Hashable], periods: Sequence[Hashable]) -> None:
    """Refuse a mistyped period header, whose sales would otherwise be lost."""
    known, first, last = set(periods), columns.index(periods[0]), columns.index(periods[-1])
    for place in range(max(first - 1, 0), min(last + 2, len(columns))):
        if (column := columns[place]) in known:
            continue
        nearest = periods[0 if place < first else -1]
        resembles = re.search(r"\d.*", str(nearest)) and len(str(nearest)) > 3
        resembles = resembles and _outline(column).startswith(_outline(nearest))
        if _names_a_period(column) and not spell(column):
            # A bare "Current" may be the stock, and only gets a warning.
            is_bare = len(words(column)) == 1 and _NOW.fullmatch(simplified(column))
            resembles = resembles or not is_bare
        if not _is_summary(column) and (first < place < last or resembles):
            raise InputError(
                f"Column {str(column)!r} stands among the periods but is not one. "
                "Correct its header, or move it before the item column."
            )
