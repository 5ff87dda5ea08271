"""The amounts of an item among which a budget chooses."""

from collections.abc import Sequence

import numpy as np

from tsbhb_pymc.inventory.policy import rounded_up
from tsbhb_pymc.inventory.terms.lots import Lots
from tsbhb_pymc.panel.statistics import ratio

# Shortage falls in a straight line up to the least likely demand, bends in the body of the law,
# and then fades. These shares of the amounts lie below the body, and below the tail.
_BELOW_BODY, _BELOW_TAIL = 0.1, 0.75


def amounts(
    floor: np.ndarray, needs: Sequence[np.ndarray], lots: Lots, n_amounts: int
) -> np.ndarray:
    """Give allowed orders by row and item, from the `floor` up; all of them, if they are few.

    `needs` are the orders that would reach the body of demand's law, its tail, and its end.
    """
    least, pack = rounded_up(np.maximum(floor, 2e-9), lots), lots.pack
    body, tail, end = np.maximum.accumulate([least, *needs])[1:]
    share = np.linspace(0, 1, n_amounts - 1)[:, None]
    in_tail = ((share - _BELOW_TAIL) / (1 - _BELOW_TAIL)).clip(0)
    # Even steps up to the body and through it, and then ever longer ones.
    extra = (
        (body - least) * (share / _BELOW_BODY).clip(0, 1)
        + (tail - body) * ((share - _BELOW_BODY) / (_BELOW_TAIL - _BELOW_BODY)).clip(0, 1)
        + (end - tail) * in_tail**3
    )
    packs, row = np.ceil(ratio(extra, pack) - 1e-9), np.arange(n_amounts - 1)[:, None]
    # Where rows would repeat an amount, each goes one pack further than the row before.
    distinct = np.minimum(np.maximum.accumulate(packs - row) + row, packs[-1])
    allowed = least + np.where(pack > 0, distinct * pack, extra)
    return np.vstack([floor, np.where(needs[-1] > floor, allowed, floor)])
