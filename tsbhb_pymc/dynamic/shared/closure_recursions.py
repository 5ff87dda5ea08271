"""How one date advances what is known of closures."""

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel
from tsbhb_pymc.dynamic.shared.index import MISSED_SALES


@kernel
def watch_dates(
    misses: np.recarray,
    occasions: np.ndarray,
    silent: np.ndarray,
    expected: np.ndarray,
    is_long: np.ndarray,
    shut: np.ndarray,
    silence: np.ndarray,
) -> None:
    """Advance the `misses` in place, and fill in `shut` and `silence` from their first rows."""
    for date in range(len(silent)):
        is_silent, missed, too_long = silent[date], expected[date], is_long[date]
        counts = is_silent & (missed > 0)
        for k in range(len(misses)):
            if occasions[date, k] & shut[date, k]:
                counts = False
        silence[date + 1] = (silence[date] + (counts & (missed >= MISSED_SALES))) * is_silent
        for k in range(len(misses)):
            miss = misses[k]
            if not is_silent:
                if occasions[date, k]:
                    miss.sales, miss.dates, miss.has_sold = 0.0, 0.0, 1.0
                miss.sales_then, miss.dates_then = miss.sales, miss.dates
            elif too_long:
                miss.sales, miss.dates = miss.sales_then, miss.dates_then
            elif counts & occasions[date, k]:
                miss.sales += missed
                miss.dates += 1
            repeated = miss.dates >= miss.fewest + miss.has_sold
            shut[date + 1, k] = repeated & (miss.sales >= MISSED_SALES)
