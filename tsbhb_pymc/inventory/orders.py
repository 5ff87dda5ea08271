"""What to order today, given the stock on hand and on its way."""

from typing import Any

from tsbhb_pymc.inventory.dead_stock import dead_stock, ordered_though_silent
from tsbhb_pymc.inventory.decision import decided_amounts
from tsbhb_pymc.inventory.demand.cycle import units_short
from tsbhb_pymc.inventory.plan import Plan
from tsbhb_pymc.messages import announce
from tsbhb_pymc.posterior.abilities import KnowsStops, offers


def orders(plan: Plan) -> Any:
    """Give `Fit.orders`."""
    record, chosen, position = plan.record, plan.chosen, plan.terms.position
    decision = decided_amounts(plan, "Orders")
    left = decision["on_hand"]
    short = units_short(decision["demand_mean"], position + decision["amount"], left)
    columns = {
        "order": decision["amount"] + 0.0,  # which turns -0 into 0
        "position": position,
        "stockout_before": decision["stockout_before"],
        "stockout_after": 1 - decision["service_level"],
        "fill_rate": decision["fill_rate"],
        "left_over": left,
        "short": short,
        "cost": plan.terms.goal.cost(left, short),
        "lead_time": plan.terms.timing.lead,
    }
    if stops := offers(record.posterior, KnowsStops):
        columns["p_alive"] = stops.p_alive(chosen.items)
        p_alive = chosen.among_all(columns["p_alive"])
        announce(dead_stock(record, p_alive, chosen.among_all(position)))
    else:
        announce(ordered_though_silent(record, chosen.among_all(position + columns["order"] > 0)))
    return plan.table(columns, "order")
