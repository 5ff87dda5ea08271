"""The order-up-to levels of common practice, against which a model's are judged."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from tsbhb_pymc.evaluation.baselines import Baseline
from tsbhb_pymc.evaluation.metrics import Prediction
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats, ratio

_SMOOTHING = 0.1


def sba(
    history: SparsePanel, item: np.ndarray, lead: np.ndarray, levels: Sequence[float]
) -> Prediction:
    """Forecast by Syntetos and Boylan's approximation as StatsForecast does, but without it."""
    blank = np.isnan(history.value)
    blanks = (
        np.cumsum(blank)
        - np.append(0, np.cumsum(blank))[np.searchsorted(history.item, history.item)]
    )
    own, size = history.item[~blank], history.value[~blank]
    age = (history.period - history.start[history.item] - blanks)[~blank] + 1
    rank = np.arange(len(own)) - np.searchsorted(own, own)
    later = np.bincount(own, minlength=history.n_items)[own] - 1 - rank
    weight = (1 - _SMOOTHING) ** later * np.where(rank > 0, _SMOOTHING, 1)
    wait = np.where(rank > 0, np.diff(age, prepend=0), age)
    sizes, waits = (np.bincount(own, weight * x, history.n_items) for x in (size, wait))
    return Prediction((1 - _SMOOTHING / 2) * ratio(sizes, waits)[item], {})


def normal_levels(
    baseline: Baseline,
    history: SparsePanel,
    items: np.ndarray,
    periods: np.ndarray,
    targets: np.ndarray,
) -> np.ndarray:
    """Give by target and item the forecast's total, plus z times its error's spread."""
    forecast = baseline(history, items, np.ones_like(items), ()).mean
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
