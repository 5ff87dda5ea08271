"""How one date advances what is known of closures."""

from typing import Any

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel
from tsbhb_pymc.dynamic.shared.index import MISSED_SALES


@kernel
def watch_dates(
    misses: Any,
    fewest: np.ndarray,
    occasions: np.ndarray,
    silent: np.ndarray,
    expected: np.ndarray,
    is_long: np.ndarray,
    shut: np.ndarray,
    silence: np.ndarray,
) -> None:
    """Advance the `Misses` in place, and fill in `shut` and `silence` from their first rows."""
    for date in range(len(silent)):
        explained = False
        for k in range(len(fewest)):
            explained |= occasions[date, k] & shut[date, k]
        counts = silent[date] & (expected[date] > 0) & (not explained)
        striking = counts & (expected[date] >= MISSED_SALES)
        silence[date + 1] = silence[date] + striking if silent[date] else 0
        for k in range(len(fewest)):
            if not silent[date]:
                if occasions[date, k]:
                    misses.sales[k], misses.dates[k], misses.has_sold[k] = 0.0, 0.0, 1.0
                misses.sales_then[k], misses.dates_then[k] = misses.sales[k], misses.dates[k]
            elif is_long[date]:
                misses.sales[k], misses.dates[k] = misses.sales_then[k], misses.dates_then[k]
            elif counts and occasions[date, k]:
                misses.sales[k] += expected[date]
                misses.dates[k] += 1
            repeated = misses.dates[k] >= fewest[k] + misses.has_sold[k]
            shut[date + 1, k] = repeated & (misses.sales[k] >= MISSED_SALES)
