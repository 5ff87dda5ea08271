"""Naming the items of an order list that have probably stopped selling."""

import numpy as np
from scipy import special

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import counted, listed

PROBABLY = 0.5
_LONG_ODDS = np.log(1e-6)  # which few of a large catalogue's items reach by chance


def dead_stock(record: FitRecord, p_alive: np.ndarray, position: np.ndarray) -> list[str]:
    """Name the probably dead items that have stock, the largest first."""
    items = np.flatnonzero((p_alive < PROBABLY) & (position > 0))
    if not len(items):
        return []
    units = f"{position[items].sum():,.10g}"
    ids = record.latest.ids[items[np.argsort(-position[items], kind="stable")]]
    return [
        f"Probably dead stock: {units} units of {counted(len(items), 'item')} "
        f"({listed(ids, 5)}), which seem to have stopped selling. See p_alive."
    ]


def ordered_though_silent(record: FitRecord, held: np.ndarray) -> list[str]:
    """Name the long silent items that are `held` or ordered, for a model that allows no stop."""
    history, stats = record.joined, record.posterior.stats
    if not history.has_history:
        return []
    sales, after_last_sale = history.lines[history.value > 0], history.start.copy()
    after_last_sale[sales.item] = sales.period + 1  # sales are in order, so the last stays
    blanks = history.lines.within(after_last_sale, history.stop)
    quiet = history.stop - after_last_sale - np.bincount(blanks.item, minlength=history.n_items)
    a, b = stats.m + 0.5, stats.n - stats.m - quiet + 0.5
    log_chance = special.betaln(a, b + quiet) - special.betaln(a, b)
    if not (silent := held & (stats.m > 0) & (log_chance < _LONG_ODDS)).any():
        return []
    return [
        f"Probably dead stock: {counted(int(silent.sum()), 'item')} "
        f"({listed(history.ids[silent], 5)}) stopped selling against long odds, which this fit "
        "does not allow for. A new fit of DynamicTSBHB (--model dynamic) stops ordering such items."
    ]
