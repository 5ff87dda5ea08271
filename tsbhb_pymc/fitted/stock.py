"""Stock levels from a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.core.stock.cycle import Cycle
from tsbhb_pymc.core.stock.policy import rounded_up
from tsbhb_pymc.display import percent
from tsbhb_pymc.fitted.budget import within_budget
from tsbhb_pymc.fitted.cycles import Columns
from tsbhb_pymc.fitted.plan import Plan


@dataclass(frozen=True, kw_only=True)
class _Levels:
    """Gives the columns of `Fit.stock_levels`."""

    by_fill_rate: bool
    whole: bool
    reviewed: bool
    quantiles: Sequence[float]

    def __call__(self, cycle: Cycle, given: Mapping[str, np.ndarray]) -> Columns:
        if "amount" in given:  # which a budget has settled
            level, resolved = given["amount"], given["resolved"]
        else:
            resolved = cycle.level_for(given["target"], self.by_fill_rate, self.whole)
            level = rounded_up(resolved, given["pack"], given["minimum"])
        quantiles = {
            f"demand-q-{percent(100 * q)}": cycle.level_for_service(q) for q in self.quantiles
        }
        return {
            "order_up_to": level,
            "safety_stock": level - cycle.mean,
            "service_level": cycle.service_level(level),
            "fill_rate": cycle.fill_rate(level) if self.reviewed else np.full(len(level), np.nan),
            "on_hand": cycle.on_hand(level),
            "demand_mean": cycle.mean,
            "demand_sd": cycle.sd,
            **quantiles,
            "highest": np.max([resolved, *quantiles.values()], axis=0),
        }


def stock_levels(plan: Plan, quantiles: Any) -> Any:
    """Give `Fit.stock_levels`."""
    levels = arguments.all_between("quantiles", quantiles, 0, 1)
    cycles = plan.cycles(quantile=max(levels, default=0))
    decide = _Levels(
        by_fill_rate=plan.goal.aim == "fill_rate",
        whole=plan.record.posterior.whole,
        reviewed=plan.review > 0,
        quantiles=levels,
    )
    columns = plan.decided(within_budget(plan, cycles), decide, "Stock levels")
    plan.check(cycles, columns["demand_mean"], columns["service_level"])
    columns |= {"lead_time": plan.lead, "periods": plan.lead + plan.review}
    return plan.table(columns, "order_up_to")
