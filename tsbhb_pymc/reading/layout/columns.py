"""Recognising a table's layout."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from tsbhb_pymc.messages import Doubt, InputError, listed
from tsbhb_pymc.panel.sparse import Names
from tsbhb_pymc.reading.cells.spellings import is_date
from tsbhb_pymc.reading.layout import roles
from tsbhb_pymc.reading.layout.contents import Contents
from tsbhb_pymc.reading.layout.periods import (
    check_unbroken,
    dated,
    letter_of,
    may_be_period,
    parts_of_year,
    period_columns,
)
from tsbhb_pymc.reading.layout.roles import Columns
from tsbhb_pymc.reading.layout.words import (
    claim,
    find_column,
    is_known,
    is_only,
    is_other_number,
    is_plain_quantity,
    says,
    unit_column,
)
from tsbhb_pymc.reading.options import Options

# With so many columns of numbers beside a date, they are items and not one item's price and stock.
_SURELY_ITEMS = 8
_MOST_BY_YEAR = 150  # columns: a year's weeks, and what is known of an item


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where a table keeps what.

    Attributes
    ----------
    key : tuple
        The id columns. There is none with a column an item, or for a single series.
    time, target
        The columns of dates and of quantities, if there are such.
    periods : mapping
        With a column a period, each one's header and the time that it names.
    year
        The column of years, if those headers name only parts of a year.
    items : tuple
        With a column an item, those columns.
    """

    key: tuple[Hashable, ...] = ()
    time: Hashable | None = None
    target: Hashable | None = None
    periods: Mapping[Hashable, Any] = field(default_factory=dict)
    year: Hashable | None = None
    items: tuple[Hashable, ...] = ()

    @property
    def measured(self) -> list[Hashable]:
        """The columns of quantities. A log whose lines are counted has none."""
        return [*self.periods, *self.items, *[self.target] * (self.target is not None)]


def _named(columns: Columns, options: Options) -> tuple[Columns, Hashable | None, Hashable | None]:
    key = [find_column(columns, name, "id_col") for name in options.id_columns]
    time, target = (
        None if name is None else find_column(columns, name, role)
        for role, name in [("time_col", options.time_col), ("target_col", options.target_col)]
    )
    given = [name for name in (*key, time, target) if name is not None]
    if len(set(given)) < len(given):
        raise InputError("id_col=, time_col= and target_col= must name different columns.")
    return key, time, target


def _by_year(table: Contents, free: Columns, key: Columns) -> Layout | None:
    """Recognise a row for each item and year, with a column for each month, quarter or week."""
    if len(free) > _MOST_BY_YEAR or len(parts := parts_of_year(free)) < 3:
        return None
    year = unit_column(free, "year")
    headers = [free[i] for i in parts]
    is_numbered = bool(period_columns(headers))
    if year is None:
        years = [c for c in free if c not in headers and table[c].is_years]
        year = years[0] if len(years) == 1 else None
    if year is None and not is_numbered:
        raise InputError(
            f"The columns {listed(headers, 3)} have no year. Add a column 'Year', or write the "
            "year in each header."
        )
    if year is None:
        return None
    key = key or [roles.row_items(table, [c for c in free if c not in (year, *headers)], [year])]
    if is_numbered and table.is_key(key):  # then the year is something that an item has
        return None
    check_unbroken(free, headers)
    letter = letter_of(list(parts.values()))
    periods = {free[i]: (letter, number) for i, (_, number) in parts.items()}
    return Layout(key=tuple(key), periods=periods, year=year)


def _by_period(table: Contents, free: Columns, key: Columns, options: Options) -> Layout | None:
    """Recognise a column a period."""
    periods = period_columns(free, options.date_format)
    others = [column for column in free if column not in periods]
    if not periods or (len(periods) < 3 and not table[next(iter(periods))].holds_numbers):
        return None
    times = [column for column in others if roles.could_be_time(table, column)]
    if times and not (len(periods) > 2 and (options.date_format or dated(list(periods)))):
        labels = key or roles.labels_among(table, [c for c in others if c not in times])
        counted = any(claim(column, "target_col") > 1 for column in others)
        # A launch date beside numbered periods has one row an item; lines of sales have more.
        if counted or len(periods) < 2 or not labels or not table.is_key(labels):
            return None
    if not dated(list(periods)) and len(others) == 1 and table[others[0]].is_dated:
        return None
    check_unbroken(free, list(periods))
    if not (key or others):
        raise InputError(
            "Every header is a period, so no column names the items. If the table has no header, "
            "add one. Otherwise add a column of items, or of dates if each column is an item."
        )
    return Layout(key=tuple(key or [roles.row_items(table, others, [])]), periods=periods)


def _is_beside_items(table: Contents, name: Hashable, n_columns: int) -> bool:
    """Whether a column is a part of the date, a note or a row number, and so no item."""
    if is_known(name, ["time_col"]) or is_only(name, "calendar", "condition"):
        return True
    if n_columns > _MOST_BY_YEAR:
        return False
    own = table[name]
    is_note = own.n_distinct == 1 or 0 < len(own.filled) < len(table) / 2
    return ((is_note or says(name, "calendar")) and not own.is_numeric) or (
        says(name, "unnamed") and own.is_running
    )


def _by_item(table: Contents, free: Columns, time: Hashable) -> Layout | None:
    """Recognise a column an item, beside one column of times."""
    items = [column for column in free if not _is_beside_items(table, column, len(free))]
    year = unit_column([column for column in free if column not in items], "year")
    plain = [column for column in items if not says(column, "total")]
    if len(plain) < 2 or any(is_known(c, ["id_col", "target_col"]) for c in free):
        return None
    some = [table[column] for column in plain[:: max(len(plain) // 20, 1)]]
    if any(own.n_distinct and not own.is_numeric for own in some):
        return None
    if not table.is_key([time] if year is None else [year, time]):
        return None
    if len(plain) < _SURELY_ITEMS:
        constant = [own.n_distinct == 1 and own.values[0] != 0 and len(table) > 2 for own in some]
        coded = [
            own.is_running or (own.is_code and own.n_distinct < len(table) / 2) for own in some
        ]
        mixed = len({own.is_fractional for own in some}) > 1
        headed = any(is_other_number(c) or claim(c, "target_col") for c in plain)
        headed |= any(says(c, "document", "number", "party", "condition") for c in items)
        if mixed or headed or any(constant) or any(coded):
            raise InputError(
                f"Cannot tell whether {listed(items)} are items, or numbers of one. If one is the "
                "quantity, set target_col=, and id_col= if one holds the items. If each is an "
                "item, transpose the table."
            )
    return Layout(time=time, items=tuple(items))


def unused(table: Contents, layout: Layout, options: Options) -> tuple[Columns, list[str]]:
    """Give the unused columns of numbers that look like a period or the quantity, and a warning."""
    columns = list(table.frame.columns)
    taken = {*layout.key, layout.time, layout.year, *layout.measured}
    others = [column for column in columns if column not in taken]
    if layout.periods:
        after = columns[columns.index(list(layout.periods)[-1]) + 1 :][:1]
        found = [c for c in others if may_be_period(c, c in after)]
        advice = "If that is a period, write its header as the others are."
    elif options.target_col is None and layout.target not in (None, Names().target):
        found = list(filter(is_plain_quantity, others))
        advice = "If that is the quantity, set target_col=."
    else:
        return [], []
    found = [c for c in found if table[c].is_numeric and not table[c].is_dated]
    doubts = [Doubt(f"Passed over the numbers in {listed(found, 3)}. {advice}")] if found else []
    return found, list(doubts)


def recognise(table: Contents, options: Options) -> Layout:
    """Settle the layout, from what the cells hold and from the columns that the user named."""
    columns = list(table.frame.columns)
    key, time, target = _named(columns, options)
    free = [column for column in columns if column not in (*key, time, target)]
    if time is None and target is None and not options.count_lines:
        if not key and set(Names()) <= set(free):
            return Layout(key=(Names().id,), time=Names().time, target=Names().target)
        if found := _by_year(table, free, key) or _by_period(table, free, key, options):
            return found
    # Above a column of dates, a saved pivot has the name of its other axis.
    if time is None and not key and len(free) > 2 and is_known(free[0], ["id_col"]):
        time = free[0] if table[free[0]].is_dated and table.is_key(free[:1]) else None
    if time is None and (time := roles.choose_time(table, free, key)) is None:
        unclaimed = [column for column in free if not is_known(column)]
        if len(columns) != 3 or len(unclaimed) != 1:
            roles.undecided("time_col", [c for c in unclaimed if not is_other_number(c)])
        time = unclaimed[0]
    if is_date(time):
        raise InputError(f"The first row has the date {str(time)!r}, and is no header. Add one.")
    free = [column for column in free if column != time]
    counted = target is not None or options.count_lines
    if not (key or counted) and (found := _by_item(table, free, time)):
        return found
    if not key:
        any_number = counted or any(claim(column, "target_col") for column in free)
        rivals = roles.line_items(table, free, time, any_number)
        plain = (time, target or Names().target) == Names()[1:] and Names().target in columns
        one_series = (len(columns) == 2 or (plain and table.is_key([time]))) and not rivals
        one_series = one_series and not options.count_lines
        if not (one_series or (target is not None and not rivals and table.is_key([time]))):
            if not rivals and len(columns) == 3 and any_number:
                rivals = [c for c in roles.labels_among(table, free) if not table[c].is_flag]
            key = [roles.choose_items(table, rivals, time)]
    if not counted:
        target = roles.choose_quantity(table, [c for c in free if c not in key], key)
    return Layout(key=tuple(key), time=time, target=target)
