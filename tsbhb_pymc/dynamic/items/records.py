"""The filters as the recursions take them: a record for each item, with the fields of `Filters`."""

import numpy as np

from tsbhb_pymc.dynamic.compiling import real_fields
from tsbhb_pymc.dynamic.items.filters import MOST_RUNGS, PRIOR

BIN = np.dtype([(name, "f4") for name in ("sales", "zeros", "logs", "n_sizes")])
SLOPES = np.dtype([("mean", "f8", 2), ("variance", "f8", 2)])  # of one covariate, by part
_OWN_SEASON = np.dtype(
    [("past", "f8", MOST_RUNGS), *real_fields("signal", "noise", "pairs", "depth")]
)
_SILENCES = np.dtype(
    real_fields("sales", "zeros", "log_chance", "unseen", "longest_break", "exposure")
)
ITEM = np.dtype(
    [
        *real_fields(*PRIOR, "age", "periods", "squares", "units", "largest", "quiet", "last"),
        *real_fields("quick_errors", "slow_errors", "n_errors"),
        *[(name, "f8", MOST_RUNGS) for name in ("sales", "zeros", "logs")],
        ("shifts", "f8", 2),
        ("season", _OWN_SEASON),
        ("year", _OWN_SEASON),
        ("silences", _SILENCES),
    ],
    align=True,
)

# What `FilterLayout` says. `rung` is that of the item's level over a cycle.
_CYCLE_RULES = np.dtype(
    [
        *[(name, "i8") for name in ("periods", "n_bins", "rung")],
        ("trust_keeps", "f8"),
        ("bins_keep", "f4"),
        ("has_wide_bins", "?"),
    ],
    align=True,
)
RULES = np.dtype(
    [
        ("fade", "f8", MOST_RUNGS),  # the share of a sum that is left a period later
        ("always", "i8"),  # the rung that never fades
        ("season", _CYCLE_RULES),
        ("year", _CYCLE_RULES),
        ("whole", "?"),
    ],
    align=True,
)
# What is known of a date: its bins, whether the year's ends with it, and whether it was a closure.
DATE = np.dtype(
    [("season_bin", "i8"), ("year_bin", "i8"), ("ends_bin", "?"), ("closed", "?")], align=True
)
