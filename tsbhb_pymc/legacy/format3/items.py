"""What format 4 remembers of items beyond format 3, set so that it moves no forecast."""

from collections.abc import Mapping

import numpy as np

from tsbhb_pymc.dynamic.items.records import CHANGE, KEPT_CHANGES
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.state import prefixed, unprefixed

_FILTERS = "memory_filters"


def watched_from_now(state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Give the arrays with which updates start to watch for changes, patterns and stops."""
    old = unprefixed(_FILTERS, state)
    none = np.zeros_like(old["age"])
    sales, zeros = old["sales"].max(axis=0), old["zeros"].max(axis=0)  # of all time
    chance = (sales + 0.5) / (sales + zeros + 1)
    added = {"unwatched": old["age"], "forgotten": np.array([none, none])}
    for cycle in ("season", "year"):
        added |= {f"{cycle}_presence": none, f"{cycle}_usual": chance}
    # Bins counted a zero by the chance of a sale, for which the all-time one must stand.
    for bins in ("season_bins", "year_bins", "year_open_bin"):
        added[f"{bins}_misses"] = old[f"{bins}_zeros"] / chance
    for name in CHANGE.names or ():
        added[f"changes_{name}"] = np.zeros((1 + KEPT_CHANGES, 2, len(none)))
    added = prefixed(_FILTERS, added)
    for name, sales in state.items():
        if name.startswith("baselines") and name.endswith("_sales"):
            factor = name.removesuffix("_sales")
            odds = ratio(sales, state[f"{factor}_zeros"] + 1)
            added |= {f"{factor}_odds": odds, f"{factor}_missed": none.copy()}
    return added
