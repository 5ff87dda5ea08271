"""Recognising a table's layout and which column is which."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.reading.cells.spellings import by_format, spell

# Patterns for each role's usual names, the surest first. Two columns of one rank are ambiguous.
_USUAL = {
    "id_col": [
        "uniqueid",
        "id|stockcode|rowlabels|artikel(nummer)?|"
        "(sku|item|part|product|article|material|series)(id|code|no|number|ref|refno)?",
        "code|(item|product|part)?name",
    ],
    "time_col": [
        "ds",
        "(invoice|order|sales?|ship|transaction|posting|delivery)?date|datetime|timestamp|datum|"
        "year(month|week)|week(ending|start)",
        ".+date|dateof.+",
        "period|day|week|month|quarter|time|t",
        "year",
    ],
    "target_col": [
        "y",
        "(sales|order)?(quantity|qty|units)(sold)?|demand|usage|consumption|menge",
        ".*(quantity|qty|units).*",
        "sales|sold|volume|target|value|count",
    ],
}
_MEANING = {"id_col": "item", "time_col": "date", "target_col": "quantity"}
TOTAL = re.compile(
    r"(?i)\b(sub)?(totals?|sum|summe|gesamt(ergebnis|summe)?|ergebnis|totaal|totale)\b"
)
_SUBTOTAL = re.compile(r"[qh]\d|(fy|ytd)\d*|(19|20)\d\d")


@dataclass(frozen=True)
class Layout:
    """Where a table keeps what. A table with one row an item has `periods` and no `time`."""

    id: Hashable | None
    time: Hashable | None = None
    target: Hashable | None = None
    periods: tuple[Hashable, ...] = ()


def is_known(name: object, roles: Iterable[str] = _USUAL) -> bool:
    """Whether a header cell is a usual name for one of the three columns."""
    return any(re.fullmatch(rank, simplified(name)) for role in roles for rank in _USUAL[role])


def year_column(columns: Iterable[Hashable]) -> Hashable | None:
    """Find a column of years."""
    return next(
        (c for c in columns if re.fullmatch("(fiscal|calendar)?year|yr|fy|jahr", simplified(c))),
        None,
    )


def find_column(columns: Sequence[Hashable], name: Hashable, option: str) -> Hashable:
    """Find the column that the user named, in any letter case and spacing."""
    if name in columns:
        return name
    alike = [column for column in columns if simplified(column) == simplified(name)]
    if len(alike) != 1:
        raise InputError(f"{option}={name!r} is not a column. The columns are {listed(columns)}.")
    return alike[0]


def _usual(columns: Sequence[Hashable], option: str) -> list[Hashable]:
    for rank in _USUAL[option]:
        if found := [column for column in columns if re.fullmatch(rank, simplified(column))]:
            return found
    return []


def _only(found: Sequence[Hashable], columns: Sequence[Hashable], option: str) -> Hashable:
    if len(found) == 1:
        return found[0]
    problem = f"it could be any of {listed(found)}" if found else "none has a usual name"
    raise InputError(
        f"Cannot tell which column holds the {_MEANING[option]}: {problem}. "
        f"Set {option}= to one of {listed(columns)}."
    )


def key_column(columns: Sequence[Hashable], name: str, option: str, table: str) -> Hashable:
    """Find a side table's item or date column: by the panel's name for it, or by a usual one."""
    found = [column for column in columns if simplified(column) == simplified(name)]
    if len(found := found or _usual(columns, option)) != 1:
        others = f" It is none of {listed(columns)}." if columns else ""
        raise InputError(f"{table} needs a column {name!r}.{others}")
    return found[0]


def _is_money(column: Hashable) -> bool:
    return bool(re.search("price|cost|revenue|amount|preis", simplified(column)))


def _matches(column: Hashable, date_format: str) -> bool:
    try:
        by_format(column, date_format)
    except ValueError:
        return False
    return True


def period_columns(columns: Sequence[Hashable], date_format: str | None = None) -> list[Hashable]:
    """Find the headers that name periods: dates, or else the commonest way of numbering."""
    if date_format:
        return [column for column in columns if _matches(column, date_format)]
    spelled = {column: s for column in columns if (s := spell(column))}
    kinds = {column: s.prefix if s.shape == "n" else None for column, s in spelled.items()}
    if not kinds:
        return []
    kind = None if None in kinds.values() else Counter(kinds.values()).most_common(1)[0][0]
    found = [column for column in kinds if kinds[column] == kind]
    # Quarters beside shorter periods are their subtotals.
    return [column for column in found if "q" not in spelled[column].shape] or found


def recognise(
    frame: pd.DataFrame, given: dict[str, Hashable | None], date_format: str | None
) -> Layout:
    """Settle the layout from the headers and from the `given` id_col, time_col and target_col."""
    columns = list(frame.columns)
    named = {k: find_column(columns, v, k) for k, v in given.items() if v is not None}
    if len(set(named.values())) < len(named):
        raise InputError("id_col=, time_col= and target_col= must name different columns.")
    free = [column for column in columns if column not in named.values()]
    found = {k: [named[k]] if k in named else _usual(free, k) for k in _USUAL}
    long = (found["time_col"] and found["target_col"]) or named.keys() - {"id_col"}
    periods = [] if long else period_columns(free, date_format)
    if len(periods) > bool(found["time_col"]):
        _check_unbroken(free, periods)
        others = [column for column in columns if column not in periods]
        if others == found["time_col"]:
            raise InputError(
                f"This looks like a column an item, beside the dates in {str(others[0])!r}. "
                f"Transpose "
                "it, or set id_col= if that column holds the items."
            )
        candidates = found["id_col"] or (others if len(others) == 1 else [])
        if len(candidates) > 1:  # with one row an item, the id does not repeat
            candidates = [column for column in candidates if frame[column].is_unique] or candidates
        return Layout(_only(candidates, others or columns, "id_col"), periods=tuple(periods))
    if "id_col" not in named and list(map(simplified, found["id_col"])) == ["id"]:
        # Beside a name for the item, a plain id may be the line's.
        found["id_col"] += [
            c
            for c in free
            if re.fullmatch("(sku|item|product|part)name|description", simplified(c))
        ] * frame[found["id_col"][0]].is_unique
    unclaimed = [c for c in free if not any(c in claimed for claimed in found.values())]
    missing = [option for option in found if not found[option]]
    if len(missing) == len(unclaimed) == 1 and len(columns) == 3 and not _is_money(unclaimed[0]):
        found[missing[0]] = unclaimed
    one_series = missing == ["id_col"] and len(columns) == 2
    return Layout(
        None if one_series else _only(found["id_col"], columns, "id_col"),
        _only(found["time_col"], columns, "time_col"),
        _only(found["target_col"], columns, "target_col"),
    )


def _outline(column: Hashable) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "a", str(column)))


def _check_unbroken(columns: list[Hashable], periods: list[Hashable]) -> None:
    """Refuse a mistyped period header, whose sales would otherwise be lost."""
    known, first, last = set(periods), columns.index(periods[0]), columns.index(periods[-1])
    for place in range(max(first - 1, 0), min(last + 2, len(columns))):
        column, nearest = columns[place], periods[0 if place < first else -1]
        resembles = len(str(nearest)) > 3 and _outline(column).startswith(_outline(nearest))
        spelled = spell(column)
        subtotal = (
            TOTAL.search(str(column))
            or _SUBTOTAL.fullmatch(simplified(column))
            or (spelled and "q" in spelled.shape)
        )
        if column not in known and not subtotal and (first < place < last or resembles):
            raise InputError(
                f"Column {str(column)!r} stands among the periods but is not one. "
                "Correct its header, or move it before the item column."
            )
