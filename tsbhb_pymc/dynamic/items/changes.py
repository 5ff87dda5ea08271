"""The changes of rate and size that the monitor has found in items."""

from typing import Any

import numpy as np

LOG_ODDS_AGAINST = np.log(1000)  # of a change at any one sale


def chance_since(sales: Any, zeros: Any) -> Any:
    """Give the chance of a sale from counts, under Jeffreys' prior."""
    return (sales + 0.5) / (sales + zeros + 1)
