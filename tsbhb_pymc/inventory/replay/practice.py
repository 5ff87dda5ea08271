"""The order-up-to levels of common practice, against which a model's are judged."""

import numpy as np
from scipy import special

from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats, ratio


def normal_levels(
    forecast: np.ndarray,
    history: SparsePanel,
    items: np.ndarray,
    periods: np.ndarray,
    targets: np.ndarray,
) -> np.ndarray:
    """Give by target and item the `forecast`'s total, plus z times its error's spread."""
    stats = ItemStats.of(history)[items]
    squares = stats.ss + stats.m * (stats.mean - forecast) ** 2 + (stats.n - stats.m) * forecast**2
    spread = np.sqrt(ratio(squares, stats.n) * periods)
    levels = np.maximum(forecast * periods + special.ndtri(targets) * spread, 0)
    return np.ceil(levels - 1e-9) if is_whole(history.value) else levels


def recent_rate(history: SparsePanel) -> np.ndarray:
    """Give each item's mean demand over the last quarter, or at least six periods."""
    days = 7 if history.calendar.unit == "integer" else history.calendar.days
    recent = ItemStats.of(history.window(history.stop - max(round(91 / days), 6), history.stop))
    return ratio(recent.m * recent.mean, recent.n)
