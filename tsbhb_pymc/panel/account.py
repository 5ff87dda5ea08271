"""The account of a table's rows and units that are not in its panel."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd


class LeftOut(NamedTuple):
    """Rows that were left out for one reason, their units, and the option that brings them back."""

    reason: str
    rows: int
    units: float
    option: str = ""


def merged(entries: Iterable[LeftOut]) -> tuple[LeftOut, ...]:
    """Add up the entries of each reason."""
    found: dict[str, LeftOut] = {}
    for entry in entries:
        so_far = found.get(entry.reason, LeftOut("", 0, 0.0))
        rows, units = so_far.rows + entry.rows, so_far.units + entry.units
        found[entry.reason] = entry._replace(rows=int(rows), units=float(units))
    return tuple(found.values())


def account_table(entries: Iterable[LeftOut]) -> pd.DataFrame:
    """Give `Panel.account`."""
    table = pd.DataFrame(merged(entries), columns=LeftOut._fields)
    return table.astype({"rows": int, "units": float}).set_index("reason")


def account_line(entries: Iterable[LeftOut]) -> list[str]:
    """Say in one line what units were left out, if any were."""
    found = [f"{x.units:,.10g} in {x.reason}" for x in merged(entries) if x.units]
    return [f"Units left out: {'; '.join(found)}."] if found else []
