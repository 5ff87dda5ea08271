"""Sums that may not be meant: over stores, or over a table that was loaded twice."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import Doubt, counted, listed
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import PIECES
from tsbhb_pymc.reading.layout.words import is_other_number, is_unit_of_measure, says


def _varies(cells: Cells, item: np.ndarray) -> bool:
    own = np.empty(item.max() + 1, cells.codes.dtype)
    own[item] = cells.codes
    return bool((own[item] != cells.codes).any())


def _summed_over(name: str, key: Sequence[str]) -> list[str]:
    return [
        Doubt(
            f"Summed the rows of an item over {name!r}. To keep them apart, set "
            f"id_col={[name, *key]}."
        )
    ]


def over_sites(side: Mapping[str, Cells], key: Sequence[str], item: np.ndarray) -> list[str]:
    """Warn if an item has rows of several stores or warehouses."""
    for name, cells in side.items():
        if says(name, "site") and not is_other_number(name) and _varies(cells, item):
            return _summed_over(name, key)
    return []


def over_units(side: Mapping[str, Cells], item: np.ndarray) -> list[str]:
    """Warn if an item's quantities are in several units of measure, such as boxes and pieces."""
    for name, cells in side.items():
        if not is_unit_of_measure(name):
            continue
        units = pd.Series(plain_units(cells))
        if (units[units != ""].groupby(item[units != ""]).nunique() > 1).any():
            problem = f"An item has several units under {name!r}: {listed(cells.texts, 5)}"
            return [Doubt(f"{problem}. They were summed as they stand, so convert them to one.")]
    return []


def plain_units(cells: Cells) -> np.ndarray:
    """Give each cell's unit or place in one spelling; "" for a blank."""
    texts = [text.casefold().lstrip("0") for text in cells.texts]
    return cells.expand(
        np.array(["ea" if re.fullmatch(PIECES, x) else x for x in texts], object), ""
    )


def over_repeats(
    side: Mapping[str, Cells], key: Sequence[str], cell: np.ndarray, value: np.ndarray | None
) -> list[str]:
    """Warn if rows share a `cell`, an item and a time, as a log's lines would not.

    A table with a row an item has no `value` by row, and is never a log.
    """
    cell, _ = pd.factorize(cell)
    count = np.bincount(cell)
    if count.max() == 1:
        return []
    complete = value is None or (value == 0).mean() > 0.05
    if complete or count.mean() >= 1.5:
        for name, cells in side.items():
            few = value is None or len(cells.distinct) <= min(2 * int(count.max()), len(cell) / 3)
            could = few and not (is_other_number(name) or says(name, "document", "calendar"))
            if could and pd.Index(cell * (len(cells.distinct) + 1) + cells.codes).is_unique:
                return _summed_over(name, key)
    if value is not None and not complete and (count.min() == 1 or len(count) < 3):
        return []
    if value is not None and not complete:
        copies = pd.DataFrame({"cell": cell, "value": value})
        copies = copies.assign(**{f"side {k}": cells.codes for k, cells in side.items()})
        if not copies.duplicated(keep=False).all():
            return []
    apart = [name for name, cells in side.items() if _varies(cells, cell)]
    advice = f"If {listed(apart, 3)} tells items apart, add it to id_col=."
    return [
        Doubt(
            f"Summed {counted(int((count - 1).sum()), 'row')} repeating an item"
            f"{' and a date' * (value is not None)}. "
            + (advice if apart else "If the data were loaded twice, remove the copies.")
        )
    ]
