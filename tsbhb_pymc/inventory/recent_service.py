"""Whether `TSBHB`'s stock levels would have reached their target in the recent past.

That model takes demand as steady. Where it drifts, totals over a lead time spread far more.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.inventory.cycles import Columns, OrderCycles, decided
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.posterior.abilities import Rewinds, offers
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.targets import Targets

_MOST_CYCLES, _MOST_ORIGINS = 800, 4
# Shortages must be this many times as common as allowed, and this many standard errors more.
_MATTERS, _BEYOND_CHANCE = 1.5, 3


def _level(
    cycle: CycleDemand, given: Mapping[str, np.ndarray], by_fill_rate: bool, whole: bool
) -> Columns:
    level = cycle.level_for(given["target"], by_fill_rate, whole)
    allowed = 1 - (cycle.service_level(level) if by_fill_rate else given["target"])
    return {"level": level, "allowed": allowed, "highest": level}


def missed_target(
    record: FitRecord,
    chosen: np.ndarray,
    lead: np.ndarray,
    review: int,
    target: np.ndarray,
    by_fill_rate: bool,
) -> list[str]:
    """Set levels for a sample's last few cycles, each from the sales before it, and score them."""
    posterior = offers(record.posterior, Rewinds)
    if posterior is None or not record.latest.has_history:
        return []
    history = record.history
    usable = np.flatnonzero(history.length[chosen] >= 2 * (lead + review))
    usable = usable[evenly(len(usable), _MOST_CYCLES // 2)]
    if not len(usable):
        return []
    keep, lead, target = history.marked(chosen[usable]), lead[usable], target[usable]
    history, periods = history.take(keep), lead + review
    decide, found = partial(_level, by_fill_rate=by_fill_rate, whole=record.posterior.whole), []
    for back in range(1, min(_MOST_CYCLES // len(usable), _MOST_ORIGINS) + 1):
        origin = history.stop - back * periods
        later = ItemStats.of(history.window(origin, origin + periods))
        items = np.flatnonzero((origin - history.start >= periods) & (later.n == periods))
        if len(items):
            run, period = spread(origin[items], periods[items])
            own = OrderCycles(
                targets=Targets(items[run], period),
                lead=lead[items],
                periods=periods[items],
                aim=target[items],
                given={"target": target[items]},
            )
            past = history.window(history.start, origin)
            earlier = posterior.as_of(past, keep)
            levels = decided(earlier, own, decide, 1000, 0)
            found.append(
                [(later.m * later.mean)[items] > levels["level"] + 1e-9, levels["allowed"]]
            )
    short, allowed = np.hstack(found) if found else np.zeros((2, 0))
    error = np.sqrt((allowed * (1 - allowed)).sum())
    if short.sum() <= max(_MATTERS * allowed.sum(), allowed.sum() + _BEYOND_CHANCE * error + 1):
        return []
    return [
        f"In the recent past, {short.mean():.0%} of cycles would have run short at these levels, "
        f"where the target allows {allowed.mean():.0%}. TSBHB takes demand as steady, and this "
        "demand is not. DynamicTSBHB (--model dynamic) allows for that; backtest_stock "
        "compares them."
    ]
