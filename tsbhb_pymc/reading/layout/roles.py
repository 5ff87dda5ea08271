"""Which column holds the items, which the dates and which the quantity.

The cells say what a column can be, and the headers rank those that remain. Without a clear winner,
the error names the rivals.
"""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import NoReturn

import numpy as np

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.labels import simplified
from tsbhb_pymc.reading.layout.contents import Contents
from tsbhb_pymc.reading.layout.words import (
    ROLES,
    claim,
    has_item_word,
    is_inward,
    is_only,
    is_other_number,
    says,
    surest,
    unit_column,
    words,
)

Columns = list[Hashable]
_WEAK_QUANTITY = 2  # the claim of "sales" and "value", which may be money
_YEAR = 2  # the claim of a column of years
_QUALIFIED = 3  # that of "qty" among other words, which may make it something else
_ALONE = [("weight",), ("lines",), ("used",)]
_MOST_PAIRED = 8


def undecided(role: str, rivals: Sequence[Hashable], advice: str = "") -> NoReturn:
    """Stop, and name the option that settles it."""
    problem = f"it could be any of {listed(rivals)}" if len(rivals) > 1 else "none clearly does"
    option = f"Set {role}= to one of {listed(rivals)}" if len(rivals) > 1 else f"Set {role}="
    if len(rivals) == 1:
        option = f"If it is {listed(rivals)}, set {role}={str(rivals[0])!r}"
    raise InputError(
        f"Cannot tell which column holds the {ROLES[role]}: {problem}. {option}{advice}."
    )


def labels_among(table: Contents, columns: Columns) -> Columns:
    """Keep the columns that could name items."""

    def could(name: Hashable) -> bool:
        if claim(name, "id_col") or says(name, "site", "item"):
            return not (is_other_number(name) or table[name].is_fractional)
        if (
            says(name, "document", "condition", "party")
            or is_only(name, "calendar", "total")
            or is_other_number(name)
        ):
            return False
        own = table[name]
        if claim(name, "target_col") or claim(name, "time_col"):
            return False
        return own.n_distinct > 0 and not (own.is_dated or own.is_fractional)

    return list(filter(could, columns))


def _joint_key(table: Contents, rivals: Columns, beside: Columns) -> NoReturn:
    """Refuse, and name the columns that together tell all rows apart, if a few do."""
    varied = [c for c in rivals if not table[c].is_unique][:_MOST_PAIRED]
    alone = any(table.is_key([name, *beside]) for name in rivals)
    for size in () if alone else (2, 3):
        keys = [key for key in combinations(varied, size) if table.is_key([*key, *beside])]
        if keys and (not beside or table.combinations(keys[0]) <= len(table) / 2):
            raise InputError(
                f"No one column holds the item, but {listed(keys[0])} together tell the rows "
                f"apart. Set id_col={[str(name) for name in keys[0]]}."
            )
    advice = ", or to several that together name an item" * (len(rivals) > 1)
    if beside and table.is_key(beside):
        advice += ", or for a single series target_col="
    undecided("id_col", rivals, advice)


def row_items(table: Contents, columns: Columns, beside: Columns) -> Hashable:
    """Choose the id of a table with a row an item, or for each item and what stands `beside`."""
    named = surest(columns, "id_col")
    if len(named) == 1 and claim(named[0], "id_col") > 1:
        return named[0]
    if len(columns) == 1:
        return columns[0]
    labels = labels_among(table, columns)
    # A row number tells rows apart, but names no item.
    counted = [c for c in labels if table[c].is_running and table[c].values.min() <= 1]
    labels = [c for c in labels if c not in counted] or labels
    unique = [name for name in labels if table.is_key([name, *beside])]
    unique = [name for name in unique if name in named] or unique
    numbering = [
        c for c in named if simplified(c) == "id" and (np.diff(table[c].values) == 1).all()
    ]
    unique = [name for name in unique if name not in numbering] or unique
    if len(named) > 1 and claim(named[0], "id_col") > 1 and len(set(unique) & set(named)) != 1:
        _joint_key(table, named, beside)
    if texts := [name for name in unique if not table[name].is_numeric]:
        return texts[0]
    codes = [c for c in unique if table[c].is_code or c in (labels[0], *named)]
    if len(codes) != 1:
        _joint_key(table, codes or labels, beside)
    return codes[0]


def _named_items(table: Contents, columns: Columns) -> Columns:
    """Give the columns with the best claim to be the id, but for one that numbers the lines."""
    named = surest(columns, "id_col")
    if list(map(simplified, named)) == ["id"] and table[named[0]].is_unique:
        others = [column for column in columns if column not in named]
        if table[named[0]].is_running or len(table) > 20:
            return surest(others, "id_col")
        return named + surest(others, "id_col")
    if list(map(simplified, named)) == ["name"]:  # which may be a customer's or an order's
        others = [c for c in columns if has_item_word(c) and claim(c, "id_col")]
        return [
            c
            for c in surest(others, "id_col")
            if not table.settles(named, c) or table[named[0]].is_unique
        ] or named
    return named


def _unnamed_items(table: Contents, columns: Columns, time: Hashable, any_number: bool) -> Columns:
    """Give the columns that the cells alone leave as the id."""
    labels = [
        name
        for name in labels_among(table, columns)
        if table[name].n_distinct < len(table) or len(table) <= 4 or table[time].n_distinct == 1
    ]
    dates = table[time].n_distinct
    if dates == len(table):  # then a column of 0 and 1 is a flag of one series
        labels = [c for c in labels if not table[c].is_flag]
    complete = [
        name
        for name in labels
        if table.is_key([name, time]) and 0.8 * dates * table[name].n_distinct <= len(table)
    ]
    if complete and dates > 1:
        labels = complete
    elif not any_number:  # then small numbers are more likely the quantity
        labels = [
            c for c in labels if not table[c].is_numeric or table[c].is_code or says(c, "site")
        ]
    finest = [a for a in labels if all(table.is_trait(b, [a]) for b in labels)]
    texts = [name for name in finest if not table[name].is_numeric]
    return texts[:1] or finest or labels  # of several numbers, some may be a price or a stock


def line_items(table: Contents, columns: Columns, time: Hashable, any_number: bool) -> Columns:
    """Give the rivals for the id of a table with a column of dates."""
    return _named_items(table, columns) or _unnamed_items(table, columns, time, any_number)


def choose_items(table: Contents, rivals: Columns, time: Hashable) -> Hashable:
    """Give the only rival, or refuse."""
    if len(rivals) != 1:
        _joint_key(table, rivals, [time])
    return rivals[0]


def could_be_time(table: Contents, name: Hashable) -> bool:
    """Whether a column's header or cells say that it holds times."""
    if claim(name, "time_col"):
        return True
    return not (claim(name, "id_col") or claim(name, "target_col")) and table[name].is_dated


def choose_time(table: Contents, columns: Columns, key: Columns) -> Hashable | None:
    """Choose the column of times. `key` has the id columns, if they are known."""
    rivals = [column for column in columns if could_be_time(table, column)]
    if not rivals or (len(rivals) == 1 and claim(rivals[0], "time_col") > 4):
        return next(iter(rivals), None)

    others = [column for column in columns if column not in rivals]
    keys = [key] if key else [line_items(table, others, time, False) for time in rivals]
    keys = [ids for ids in keys if key or len(ids) == 1]
    varying = [time for time in rivals if not any(table.is_trait(time, ids) for ids in keys)]
    if not varying and table[rivals[0]].n_distinct > 1 and not claim(rivals[0], "time_col") > 1:
        undecided("time_col", [], f". {listed(rivals)} does not change within an item")
    if any(claim(time, "time_col") != _YEAR for time in varying):  # a year needs its parts
        rivals = varying
    parts = [unit_column(rivals, unit) for unit in ("year", "month", "day")]
    best = surest(rivals, "time_col") or rivals
    if parts[2] in best and None not in parts:
        return parts[2]
    if says(best[0], "other date"):  # which ranks no higher than a date of no known name
        best += [name for name in rivals if not claim(name, "time_col") and name not in best]
    if not any(table[name].is_dated for name in best):
        # A month's number says less than the date that it was worked out from.
        finer = [c for c in rivals if table[c].is_dated and table.settles([c], best[0])]
        best = finer if finer and claim(best[0], "time_col") <= 3 else best
    finest = [a for a in best if all(table.settles([a], b) for b in best)]
    if not finest and not any(table[name].is_dated for name in best):
        raise InputError(f"{listed(best)} each hold a part of the date. Join them into one column.")
    if len(finest) != 1:
        undecided("time_col", best)
    return finest[0]


def _is_revenue(table: Contents, name: Hashable, count: Hashable, key: Columns) -> bool:
    """Whether one column is another times a price that each item keeps."""
    money, units = table[name], table[count]
    if not (key and len(money.filled) == len(units.filled) == len(table) and units.is_numeric):
        return False
    sold = (units.values > 0) & (money.values > 0)
    item, price = table[key[0]].codes[sold], money.values[sold] / units.values[sold]
    usual = np.zeros(len(table[key[0]].distinct) + 1)
    usual[item] = price
    repeats = len(item) - len(np.unique(item))
    same = np.isclose(price, usual[item], 0.01).sum() - len(np.unique(item))
    return len(np.unique(units.values[sold])) > 1 and same >= max(0.8 * repeats, 2)


def _numbers(table: Contents, columns: Columns) -> Columns:
    """Keep the columns whose cells could be a quantity."""
    return [
        c for c in columns if table[c].is_numeric and not (table[c].is_running or table[c].is_dated)
    ]


def _named_quantity(table: Contents, columns: Columns, key: Columns) -> Columns:
    """Give the rivals among the columns whose headers claim to be the quantity."""
    named = [column for column in columns if claim(column, "target_col")]
    # "Units" may hold kg and pieces, and one word of a header proves little.
    numeric = [name for name in named if table[name].is_numeric]
    named = numeric or [name for name in named if claim(name, "target_col") > 1]
    if not (best := surest(named, "target_col")):
        return []
    first, rivals = best[0], [c for c in named if c not in best and not table[c].is_fractional]
    if rivals and table.is_trait(first, key) and table[first].values.max(initial=0) > 1:
        best += [name for name in rivals if not table.is_trait(name, key)]
    elif (
        claim(first, "target_col") == _QUALIFIED
        and len(words(first)) > 1
        and not says(first, "used")
    ):
        best += [name for name in rivals if not _is_revenue(table, name, first, key)]
    if claim(first, "target_col") <= _WEAK_QUANTITY:
        unnamed = _numbers(table, [c for c in columns if c not in named and not is_other_number(c)])
        best += [name for name in unnamed if _is_revenue(table, first, name, key)]
    return best


def choose_quantity(table: Contents, columns: Columns, key: Columns) -> Hashable:
    """Choose the column of quantities from those that have no other role."""
    if best := _named_quantity(table, columns, key):
        return best[0] if len(best) == 1 else undecided("target_col", best)
    numbers = [c for c in _numbers(table, columns) if not says(c, "money", "site", "party")]
    others = ("calendar", "item", "trait", "condition", "movement", "document", "number")
    rivals = [c for c in numbers if not (is_other_number(c) or is_inward(c) or says(c, *others))]
    if len(columns) == 1:  # the only column may be named in any way, but not as something else
        rivals = [
            c
            for c in numbers
            if c in rivals or words(c)[-1:] in _ALONE or simplified(c) == "number"
        ]
    # A price or a stock may be constant within an item, but so may a quantity that is always 1.
    rivals = [c for c in rivals if not table.is_trait(c, key) or (table[c].values == 1).all()]
    rivals = [name for name in rivals if simplified(name) != "amount"]
    if len(rivals) == 1 and (len(columns) == 1 or table[rivals[0]].is_like_demand):
        return rivals[0]
    undecided("target_col", numbers, ", or count_lines=True if each line is one unit")
