"""Stock levels from a fit."""

from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.inventory.budget.spending import decided_amounts
from tsbhb_pymc.inventory.ordering import Ordering
from tsbhb_pymc.inventory.plan import Plan


def stock_levels(plan: Plan, quantiles: Any) -> Any:
    """Give `Fit.stock_levels`."""
    levels = arguments.all_between("quantiles", quantiles, 0, 1)
    rule = Ordering(
        aim=plan.goal.aim,
        lost_sales=False,
        whole=plan.record.posterior.whole,
        review=plan.review,
        quantiles=levels,
    )
    cycles = plan.cycles(quantile=max(levels, default=0))
    found = decided_amounts(plan, cycles, rule, "Stock levels")
    level = found["amount"] + 0.0  # which turns -0 into 0
    columns = {
        "order_up_to": level,
        "safety_stock": level - found["demand_mean"],
        "service_level": found["service_level"],
        "fill_rate": found["fill_rate"] if plan.review else np.full(len(level), np.nan),
        "on_hand": found["on_hand"],
        **{name: x for name, x in found.items() if name.startswith("demand")},
        "lead_time": plan.lead,
        "periods": plan.lead + plan.review,
    }
    return plan.table(columns, "order_up_to")
