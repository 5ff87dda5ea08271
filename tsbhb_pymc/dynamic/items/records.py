"""What is remembered of an item, as records that the recursions and NumPy can both read.

The symbols are those of docs/models/equations.md.
"""

from typing import Any

import numpy as np

MOST_RUNGS = 5  # of the ladder of half-lives
KEPT_CHANGES = 3  # the latest, of an item's rate and of its size
PRIOR = ("alpha", "beta", "mu0", "tau", "sigma")

Record = Any  # one of a type below, or an array of them

# An item's departures at one position of a cycle. Bins are most of its memory, and so less precise.
BIN = np.dtype(
    [
        ("sales", "f4"),  # A and B, the two sides of an odds ratio
        ("zeros", "f4"),
        ("logs", "f4"),  # D, the sum of its log sizes' departures
        ("n_sizes", "f4"),  # N, their number
        ("misses", "f4"),  # G, its zeros, whatever the item's level was
    ]
)
# Faded sums over the sales whose bin had a past, which tell how well a cycle repeats.
_CYCLE = np.dtype(
    [
        ("past", "f8", MOST_RUNGS),  # P, by half-life: what the bins foretold
        ("signal", "f8"),  # the products of what came and what was foretold
        ("noise", "f8"),  # their squared differences
        ("pairs", "f8"),  # their number
        ("depth", "f8"),  # the sizes that their bins held
        ("presence", "f8"),  # the log Bayes factor that the bins say when the item sells
        ("usual", "f8"),  # the chance of a sale that their pattern departs from
    ]
)
_SILENCES = np.dtype(
    [
        ("sales", "f8"),  # the recent counts as of the last sale
        ("zeros", "f8"),
        ("log_chance", "f8"),  # of the zeros since then
        ("unseen", "f8"),  # periods since the last observed one, in which a break may have ended
        ("longest_break", "f8"),  # the longest run that was surely no chance, and that a sale ended
        ("exposure", "f8"),  # the runs begun, each counted by one over the sales behind it
    ]
)
ITEM = np.dtype(
    [
        *[(name, "f8") for name in PRIOR],
        ("sales", "f8", MOST_RUNGS),  # S, by half-life
        ("zeros", "f8", MOST_RUNGS),  # F: a zero counts for less on a slow date
        ("logs", "f8", MOST_RUNGS),  # L, the sum of log sizes
        ("forgotten", "f8", 2),  # what changes and breaks have added to the all-time F and L
        ("age", "f8"),  # periods passed
        ("unwatched", "f8"),  # the first of those, that a release without a monitor took in
        ("periods", "f8"),  # periods observed
        ("squares", "f8"),  # the sum of squared log sizes
        ("units", "f8"),  # the sum of sizes
        ("largest", "f8"),  # the largest sale
        ("quiet", "f8"),  # q, the zeros since the last sale
        ("last", "f8"),  # that sale's log size
        ("quick_errors", "f8"),  # E: faded sums of absolute errors of log sizes, and their count
        ("slow_errors", "f8"),
        ("n_errors", "f8"),
        ("shifts", "f8", 2),  # the sums of the shared effects on occurrence and size
        ("season", _CYCLE),
        ("year", _CYCLE),
        ("silences", _SILENCES),
    ],
    align=True,
)
# A change of an item's rate or size, or the likeliest candidate for one.
CHANGE = np.dtype(
    [
        ("since", "i4"),  # the period of its first sale
        ("log_odds", "f4"),  # of the change, given the sales so far
        ("before", "f4"),  # the chance of a sale until then, or the log size and its spread
        ("spread", "f4"),
        ("sales", "f4"),  # since then, and the sum of the zeros before them or of their log sizes
        ("total", "f4"),
    ]
)
# A Normal belief about an item's departure from one covariate's slopes on occurrence and size.
SLOPES = np.dtype([("mean", "f8", 2), ("variance", "f8", 2)])

# What `FilterLayout` says. `rung` is that of the item's level over a cycle.
_CYCLE_RULES = np.dtype(
    [
        *[(name, "i8") for name in ("periods", "n_bins", "reach", "rung")],
        ("trust_keeps", "f8"),
        ("bins_keep", "f4"),
        ("has_wide_bins", "?"),
        ("is_short", "?"),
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
