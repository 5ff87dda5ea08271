"""Choosing a ledger's rows of demand by `where`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, listed
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.layout.sieve import Sieve
from tsbhb_pymc.reading.layout.words import find_column

Where = Mapping[str, list[str]]


def _column(frame: pd.DataFrame, name: str) -> Cells:
    return Cells.of(frame[find_column(list(frame), name, "where")])


def matching(frame: pd.DataFrame, where: Where) -> np.ndarray:
    """Mark the rows that meet every condition."""
    found = np.ones(len(frame), bool)
    for name, values in where.items():
        cells, wanted = _column(frame, name), set(map(str.casefold, values))
        is_wanted = np.array([text.casefold() in wanted for text in cells.texts], bool)
        found &= cells.expand(is_wanted, "" in wanted)
    return found


def unmatched(frame: pd.DataFrame, where: Where) -> list[str]:
    """Name the values that no row has, which may be mistyped."""
    found = []
    for name, values in where.items():
        known = _column(frame, name).texts
        folded = {"", *map(str.casefold, known)}
        if lacking := [x for x in values if x.casefold() not in folded]:
            found.append(f"No row has {listed(lacking)} under {name!r}, which has {listed(known)}.")
    return found


def option(where: Where) -> str:
    """Write conditions as the option that sets them."""
    return f"where={ {name: x[0] if len(x) == 1 else list(x) for name, x in where.items()} }"


def chosen(frame: pd.DataFrame, where: Where, sieve: Sieve, is_guess: bool) -> pd.DataFrame:
    """Keep the rows that meet the conditions."""
    others, kept = ~matching(frame, where), [f"{k!r} is {listed(x)}" for k, x in where.items()]
    notice = f"Kept the rows whose {' and '.join(kept)}."
    if is_guess:
        (name,) = where
        left = listed(frame[find_column(list(frame), name, "where")][others].unique(), 5)
        advice = f"If that is right, say so with {option(where)}. If not, add the others to it."
        notice = Doubt(f"{notice[:-1]}, not {left}. {advice}")
    return sieve.without(frame, others, f"row of another {' or '.join(where)}", "where=", notice)
