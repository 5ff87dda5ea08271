"""How one date advances what is known of closures."""

import numpy as np

from tsbhb_pymc.dynamic.compiling import kernel
from tsbhb_pymc.dynamic.shared.index import MISSED_SALES


@kernel
def watch_dates(
    misses: np.recarray,
    occasions: np.ndarray,
    by_date: tuple[np.ndarray, np.ndarray, np.ndarray],
    longest_break: int,
    shut: np.ndarray,
    silent: np.ndarray,
    silence: np.ndarray,
) -> None:
    """Advance the `misses` in place, and fill in `shut`, `silent` and `silence` for later dates.

    `occasions` and `shut` begin at the first of those. `by_date` says of all dates whether nothing
    sold, whether little did, and how many sales were due. A `longest_break` of 0 is none.
    """
    is_empty, is_few, expected = by_date
    for row in range(len(occasions)):
        date = len(silent) - len(occasions) + row
        # A few lines are stray if the date before had none, or the last of the same occasion.
        after_none, is_closed = date > 0 and is_empty[date - 1], False
        for k in range(len(misses)):
            if occasions[row, k]:
                after_none = after_none or misses[k].was_empty > 0
                is_closed = is_closed or shut[row, k]
                misses[k].was_empty = is_empty[date]
        is_silent = silent[date] = is_empty[date] or (is_few[date] and after_none)
        is_long = longest_break > 0
        for earlier in range(max(date - longest_break, 0), date + 1):
            is_long = is_long and silent[earlier]
        missed = expected[date]
        counts = is_silent and missed > 0 and not is_closed
        silence[date + 1] = (silence[date] + (counts and missed >= MISSED_SALES)) * is_silent
        for k in range(len(misses)):
            miss = misses[k]
            if not is_silent:
                if occasions[row, k]:
                    miss.sales, miss.dates, miss.has_sold = 0.0, 0.0, 1.0
                miss.sales_then, miss.dates_then = miss.sales, miss.dates
            elif is_long:
                miss.sales, miss.dates = miss.sales_then, miss.dates_then
            elif counts and occasions[row, k]:
                miss.sales += missed
                miss.dates += 1
            repeated = miss.dates >= miss.fewest + miss.has_sold
            shut[row + 1, k] = repeated and miss.sales >= MISSED_SALES
