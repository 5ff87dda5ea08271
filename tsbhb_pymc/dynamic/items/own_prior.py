"""An item's prior, widened where its own sales lie far from it.

Where a catalogue's items are alike, their prior is so narrow that no history could move it.
"""

import numpy as np

from tsbhb_pymc.dynamic.items.records import Record
from tsbhb_pymc.panel.statistics import ratio

_FURTHEST = 3  # standard deviations from its prior's mean, at which an item may lie


def _variance_needed(items: Record, departure: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.where(items.age > items.unwatched, (departure / _FURTHEST) ** 2 - noise, 0)


def rate_prior(items: Record, sales: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give alpha and beta, for items with so many sales in so many periods."""
    worth = items.alpha + items.beta
    mean = items.alpha / worth
    spread = mean * (1 - mean)
    needed = _variance_needed(items, ratio(sales, periods) - mean, ratio(spread, periods, np.inf))
    kept = np.minimum(np.maximum(ratio(spread, needed, np.inf) - 1, 1) / worth, 1)
    return kept * items.alpha, kept * items.beta


def size_spread(
    items: Record, sales: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Give tau, for items with so many log sizes of this mean and variance."""
    needed = _variance_needed(items, mean - items.mu0, ratio(variance, sales, np.inf))
    return np.maximum(items.tau, np.sqrt(needed.clip(0)))
