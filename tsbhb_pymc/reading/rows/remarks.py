"""What is said about a table as a whole: its columns' roles, its signs and its blanks."""

import numpy as np

from tsbhb_pymc.messages import Doubt, listed
from tsbhb_pymc.panel.sparse import Names, SparsePanel
from tsbhb_pymc.reading.layout.columns import Layout
from tsbhb_pymc.reading.options import Options

_LEDGER = (
    "Most quantities are negative, and count as returns. If this is a stock ledger, in which sales "
    "are negative, set negate=True."
)
_NOT_NEGATIVE = (
    "Most quantities are positive, and so count as returns. If they are the sales, read them "
    "without negate=True."
)


def mostly_returns(value: np.ndarray, negated: bool) -> list[str]:
    """Warn if most quantities have the sign of returns."""
    negative = np.count_nonzero(value < 0)
    if not negative or negative <= np.count_nonzero(value > 0):
        return []
    return [Doubt(_NOT_NEGATIVE if negated else _LEDGER)]


def guessed(layout: Layout, options: Options) -> list[str]:
    """Say which columns were taken for what, unless they were named or have the plain names."""
    found = zip(
        ("item", "date", "quantity"),
        (next(iter(layout.key), None), layout.time, layout.target),
        (options.id_col, options.time_col, options.target_col),
        Names(),
        strict=True,
    )
    guessed = [
        f"{str(column)!r} as the {role}"
        for role, column, given, plain in found
        if given is None and column not in (None, plain)
    ]
    if layout.items:
        guessed.append(f"each of {listed(layout.items, 3)} as an item")
    if layout.year is not None:
        guessed.append(f"{str(layout.year)!r} as the year")
    return [f"Took {', '.join(guessed)}."] if guessed else []


def blanks_for_zeros(value: np.ndarray) -> list[str]:
    """Warn of a grid that has many blanks and no zero, as a pivot does."""
    share = np.isnan(value).mean() if value.dtype.kind == "f" else 0
    if share < 0.02 or (value == 0).any():
        return []
    return [
        Doubt(
            f"{share:.0%} of the cells are blank and none is 0. Blanks count as unobserved, so if "
            'they mean no sales, forecasts will be far too high. Then set blanks="zero".'
        )
    ]


def only_blanks(panel: SparsePanel) -> list[str]:
    """Name the items that were never observed."""
    blanks = np.bincount(panel.item[np.isnan(panel.value)], minlength=panel.n_items)
    unseen = (blanks == panel.length) & (blanks > 0)
    if not unseen.any():
        return []
    return [f"Kept items that have only blanks: {listed(panel.ids[unseen], 3)}."]
