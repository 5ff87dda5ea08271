"""The `holidays=` argument: a country, or a table of dates and names."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.labels import as_text, simplified
from tsbhb_pymc.reading.layout.words import key_column
from tsbhb_pymc.reading.side_tables import read_side

Listed = tuple[tuple[str, str], ...]  # ISO dates, each with a name
MOST_NAMES = 60
_NAME_HEADERS = ("name", "holiday", "holidayname", "event", "eventname")
_FORMS = 'a country such as "US", a region such as "DE-BY", or a table of dates and names'


def _country(code: str, years: range) -> Any:
    import holidays  # which takes a tenth of a second

    country, _, region = code.partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise InputError(f"holidays={code!r} names no known country or file. Give {_FORMS}.")
    regions = {name.upper(): name for name in known[country]}
    if region and region not in regions:
        there = f"Its regions are {listed(known[country], 60)}" if regions else "It has none"
        raise InputError(f"holidays={code!r}: {country} has no region {region!r}. {there}.")
    return holidays.country_holidays(country, regions.get(region), years, language="en_US")


def _table(source: Any) -> Listed:
    table = read_side(source, "holidays")
    columns = list(table.frame)
    time_col = key_column(columns, "date", "time_col", "holidays")
    others = [column for column in columns if column != time_col]
    named = [column for column in others if simplified(column) in _NAME_HEADERS] or others
    if len(named) != 1:
        raise InputError(f"holidays needs the columns 'date' and 'name'. It has {listed(columns)}.")
    names = (
        table.frame[named[0]]
        .astype(object)
        .map(lambda x: "" if pd.isna(x) else " ".join(as_text(x).split()))
    )
    if (names == "").any():
        raise InputError(
            f"Row {(names == '').idxmax()} of holidays has no name. Name it, or remove the row."
        )
    if names.nunique() > MOST_NAMES:
        raise InputError(
            f"holidays has {names.nunique():,} different names, over the limit of {MOST_NAMES}. "
            "Give a holiday the same name in every year."
        )
    days = table.periods(time_col, Calendar("day")).astype("datetime64[D]")
    return tuple(sorted(set(zip(map(str, days), names, strict=True))))


def settled(holidays: Any) -> str | Listed | None:
    """Check the argument, and freeze it as a country's code or as a table's rows."""
    if holidays is None:
        return None
    if (
        isinstance(holidays, str)
        and not re.search(r"[./\\]", holidays)
        and not Path(holidays).is_file()
    ):
        code = holidays.strip().upper().replace("_", "-")
        _country(code, range(0))
        return code
    if isinstance(holidays, dict):  # as the objects of the holidays package are
        if not holidays:
            raise InputError("holidays has no dates. Give its years, or just the country's code.")
        holidays = list(holidays.items())
    if isinstance(holidays, list | tuple) and all(np.shape(row) == (2,) for row in holidays):
        holidays = pd.DataFrame(list(holidays), columns=["date", "name"])
    if not isinstance(holidays, str | PathLike) and not hasattr(holidays, "columns"):
        raise InputError(f"holidays must be {_FORMS}, not a {type(holidays).__name__}.")
    return _table(holidays)


def of_country(code: str, years: range) -> Listed:
    """List a country's public holidays in these years."""
    found = _country(code, years)
    return tuple((str(day), name) for day in sorted(found) for name in found.get_list(day))
