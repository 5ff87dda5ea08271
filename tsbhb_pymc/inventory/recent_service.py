"""Whether `TSBHB`'s stock levels would have reached their target in the recent past.

That model takes demand as steady. Where it drifts, totals over a lead time spread far more.
"""

import numpy as np

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.inventory.cycles import Columns, OrderCycles, decided
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.posterior.abilities import Rewinds, offers
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.targets import Targets

_MOST_CYCLES, _MOST_ORIGINS = 800, 4
_MONTE_CARLO = MonteCarlo(n_samples=1000)
# Shortages must be this many times as common as allowed, and this many standard errors more.
_MATTERS, _BEYOND_CHANCE = 1.5, 3


def _level(demand: CycleDemand, terms: OrderTerms) -> Columns:
    """Give the level that meets the goal, and the chance of a shortage that it allows."""
    target, by_fill_rate = terms.goal.target, terms.goal.aim == "fill_rate"
    level = demand.level_for(target, by_fill_rate, terms.whole)
    allowed = 1 - (demand.service_level(level) if by_fill_rate else target)
    return {"level": level, "allowed": allowed, "highest": level}


def missed_target(record: FitRecord, chosen: np.ndarray, timing: Timing, goal: Goal) -> list[str]:
    """Set levels for a sample's last few cycles, each from the sales before it, and score them."""
    posterior = offers(record.posterior, Rewinds)
    if posterior is None or not record.latest.has_history:
        return []
    usable = np.flatnonzero(record.history.length[chosen] >= 2 * timing.cycle)
    usable = usable[evenly(len(usable), _MOST_CYCLES // 2)]
    if not len(usable):
        return []
    punctual = Timing.punctual(timing.lead[usable], timing.review)
    terms = OrderTerms.of_levels(punctual, goal[usable], record.posterior.whole)
    keep = record.history.marked(chosen[usable])
    history, periods, outcomes = record.history.take(keep), punctual.cycle, []
    for back in range(1, min(_MOST_CYCLES // len(usable), _MOST_ORIGINS) + 1):
        origin = history.stop - back * periods
        later = ItemStats.of(history.window(origin, origin + periods))
        items = np.flatnonzero((origin - history.start >= periods) & (later.n == periods))
        if len(items):
            run, period = spread(origin[items], periods[items])
            cycles = OrderCycles(
                Targets(items[run], period), terms[items], terms.goal.target[items]
            )
            earlier = posterior.as_of(history.window(history.start, origin), keep)
            levels = decided(earlier, cycles, _level, _MONTE_CARLO)
            ran_short = (later.m * later.mean)[items] > levels["level"] + 1e-9
            outcomes.append([ran_short, levels["allowed"]])
    short, allowed = np.hstack(outcomes) if outcomes else np.zeros((2, 0))
    error = np.sqrt((allowed * (1 - allowed)).sum())
    if short.sum() <= max(_MATTERS * allowed.sum(), allowed.sum() + _BEYOND_CHANCE * error + 1):
        return []
    return [
        f"In the recent past, {short.mean():.0%} of cycles would have run short at these levels, "
        f"where the target allows {allowed.mean():.0%}. TSBHB takes demand as steady, and this "
        "demand is not. DynamicTSBHB (--model dynamic) allows for that; backtest_stock "
        "compares them."
    ]
