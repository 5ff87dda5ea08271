"""Stock levels from a fit."""

from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.inventory.decision import decided_amounts
from tsbhb_pymc.inventory.plan import Plan


def stock_levels(plan: Plan, quantiles: Any) -> Any:
    """Give `Fit.stock_levels`."""
    timing = plan.terms.timing
    decision = decided_amounts(
        plan, "Stock levels", arguments.all_between("quantiles", quantiles, 0, 1)
    )
    level = decision["amount"] + 0.0  # which turns -0 into 0
    columns = {
        "order_up_to": level,
        "safety_stock": level - decision["demand_mean"],
        "service_level": decision["service_level"],
        "fill_rate": decision["fill_rate"] if timing.review else np.full(len(level), np.nan),
        "on_hand": decision["on_hand"],
        **{name: column for name, column in decision.items() if name.startswith("demand")},
        "lead_time": timing.lead,
        "periods": timing.cycle,
    }
    return plan.table(columns, "order_up_to")
