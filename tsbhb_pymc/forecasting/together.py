"""Past totals, and whether they show items moving together more than a fit allows."""

import numpy as np
from scipy import special

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.abilities import FixedPaths, MovesTogether, offers
from tsbhb_pymc.posterior.joint import Grouping

_TOO_NARROW = 1.2  # times the standard deviation, at which a 90% interval holds 83%
_BY_CHANCE = 0.001


def _while_observed(panel: SparsePanel, code: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add up, by group and date, a value of each item that was observed."""
    low = panel.start.min()
    changes = np.zeros((code.max() + 1, panel.stop.max() - low + 1))
    np.add.at(changes, (code, panel.start - low), values)
    np.subtract.at(changes, (code, panel.stop - low), values)
    summed, blank = changes.cumsum(axis=1)[:, :-1], np.isnan(panel.value)
    np.subtract.at(
        summed, (code[panel.item[blank]], panel.period[blank] - low), values[panel.item[blank]]
    )
    return summed


def past_totals(panel: SparsePanel, code: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Give the weighted sales by group and date from the first; NaN where no item was observed."""
    low = panel.start.min()
    limits.check_rows(
        int((code.max() + 1) * (panel.stop.max() - low)), "The groups' past totals", 4
    )
    totals = np.where(_while_observed(panel, code, np.ones(panel.n_items)) > 0.5, 0.0, np.nan)
    np.add.at(
        totals,
        (code[panel.item], panel.period - low),
        weight[panel.item] * np.nan_to_num(panel.value),
    )
    return totals


def _overdispersion(record: FitRecord, code: np.ndarray, weight: np.ndarray) -> float:
    """Give the variance of past totals over that of independent items; 1 if chance explains it."""
    stats, history = record.posterior.stats, record.history
    mean = ratio(stats.m * stats.mean, stats.n)
    variance = ratio(stats.ss + stats.m * stats.mean**2, stats.n) - mean**2
    expected, allowed = (
        _while_observed(history, code, by_item) for by_item in (weight * mean, weight**2 * variance)
    )
    squares = np.nan_to_num(past_totals(history, code, weight) - expected) ** 2
    # Each group counts alike. Its dates count by their variance, so a thin one cannot decide.
    times = ratio(squares.sum(axis=1), allowed.sum(axis=1), np.nan)
    n_dates = ratio(allowed.sum(axis=1) ** 2, (allowed**2).sum(axis=1))[~np.isnan(times)]
    if not len(n_dates):
        return 1.0
    dispersion, df = float(np.average(times[~np.isnan(times)], weights=n_dates)), n_dates.sum()
    return dispersion if special.chdtrc(df, dispersion * df) < _BY_CHANCE else 1.0


def unmodelled(record: FitRecord, grouping: Grouping, weight: np.ndarray) -> list[str]:
    """Say if the intervals of these groups' totals leave out how their items move together."""
    if offers(record.posterior, FixedPaths):  # which may have any dependence
        return []
    if together := offers(record.posterior, MovesTogether):
        if record.joined.has_history or together.follows(grouping):
            return []
        return [
            f"A fit from Dask has no history to show how the items of a {grouping.name!r} move "
            "together, so these intervals may be too narrow. Pool by that column, and fit again."
        ]
    advice = "Fit DynamicTSBHB (--model dynamic), which allows for that."
    if not record.joined.has_history:
        return [
            "This fit takes the items as independent. Its history stays on Dask, so that cannot be "
            f"checked, and if they move together these intervals are too narrow. {advice}"
        ]
    times = np.sqrt(_overdispersion(record, grouping.code, weight))
    if times < _TOO_NARROW:
        return []
    return [
        f"This fit takes the items as independent, but they move together: past totals varied "
        f"{times:.1f} times as much as that allows. These intervals are too narrow. {advice}"
    ]
