"""Whether the items' histories can support the forecasts, and a user's draws their quantiles."""

from collections.abc import Iterable

import numpy as np

from tsbhb_pymc.display import number, percent
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import counted, listed

_FAR = 5  # times the largest sale
_WILD = 2  # a spread of an item's log sizes, beyond which any mean above its sales is suspect
_WIDE_RANGE = 1000
_FEW_SALES = 3
_FEWEST_BEYOND = 5  # draws, for a quantile to rest on


def _extremes(record: FitRecord, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give these items' smallest and largest sales, or without the history bounds on them."""
    history = record.joined
    if history.has_history:
        low, high = np.full(history.n_items, np.inf), np.zeros(history.n_items)
        np.fmin.at(low, history.item, history.value)
        np.fmax.at(high, history.item, history.value)
        return low[items], high[items]
    stats = record.posterior.stats[items]
    return np.exp(stats.log_mean - np.sqrt(stats.log_ss)), stats.mean + np.sqrt(stats.ss)


def far_too_high(record: FitRecord, mean: np.ndarray) -> list[str]:
    """Name the items whose `mean` lies far above anything that they have sold, and say why."""
    stats = record.posterior.stats
    # An item that never sold is measured against the items that did.
    far = np.where(stats.log_ss > _WILD**2 * stats.m, 1, _FAR)
    items = np.flatnonzero(mean > far * np.where(stats.m > 0, stats.mean, stats.mean.max()))
    if not len(items):
        return []
    sellers = np.flatnonzero(stats.m > 0)
    low, high = np.full((2, len(mean)), np.nan)
    low[sellers], high[sellers] = _extremes(record, sellers)
    smallest, largest = np.nanmin(low, initial=np.inf), np.nanmax(high, initial=1e-300)
    times = mean / np.nan_to_num(high, nan=largest)
    items = items[times[items] > far[items]]
    items = items[np.argsort(-times[items])]
    if not len(items):
        return []
    worst = items[0]
    if stats.m[worst]:
        smallest, largest = low[worst], high[worst]
    if record.method == "predictive":
        cause = "Check the model that made the draws, and their unit."
    elif largest > _WIDE_RANGE * smallest:
        cause = (
            f"Sales run from {number(smallest)} to {number(largest)}, too wide a range for a law "
            'of log sizes. If the tiny ones stand for none, write 0; otherwise try size="gamma" '
            "or DynamicTSBHB."
        )
    elif stats.m[worst] <= _FEW_SALES:
        cause = (
            "With so few sales the forecast leans on a prior from much larger items. Pool by a "
            "column that tells them apart."
        )
    else:
        cause = (
            "Sizes in its group vary far more than its own. Pool by a column that tells such "
            "items apart, or lower variance_prior_df."
        )
    return [
        f"The mean forecast lies far above any sale for {counted(len(items), 'item')}: "
        f"{listed(record.latest.ids[items], 5)}. For the first it is {number(times[worst])} times "
        f"the largest. {cause}"
    ]


def too_few_draws(record: FitRecord, levels: Iterable[float]) -> list[str]:
    """Say if a quantile at one of these levels lies beyond nearly all of a user's own draws."""
    n_draws, tail = record.posterior.n_draws, min((min(q, 1 - q) for q in levels), default=1)
    if record.method != "predictive" or tail * n_draws >= _FEWEST_BEYOND - 1e-9:
        return []
    return [
        f"A tail of {percent(100 * tail)}% has fewer than {_FEWEST_BEYOND} of the {n_draws:,} "
        f"draws, so its quantile is rough and may be too moderate. Give from_predictive at least "
        f"{round(_FEWEST_BEYOND / max(tail, 1e-9)):,}."
    ]
