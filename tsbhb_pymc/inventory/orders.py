"""What to order today, given the stock on hand and on its way."""

from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.inventory.budget.spending import decided_amounts
from tsbhb_pymc.inventory.dead_stock import dead_stock, ordered_though_silent
from tsbhb_pymc.inventory.demand.cycle import Pipeline, units_short
from tsbhb_pymc.inventory.ordering import Ordering
from tsbhb_pymc.inventory.plan import Plan
from tsbhb_pymc.inventory.terms.goals import COSTS
from tsbhb_pymc.inventory.terms.pipeline import arrivals, in_transit
from tsbhb_pymc.messages import announce
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.posterior.abilities import KnowsStops, offers


def orders(
    plan: Plan,
    *,
    on_hand: Any,
    on_order: Any,
    open_orders: Any,
    lost_sales: bool,
    pack_size: Any,
    minimum: Any,
) -> Any:
    """Give `Fit.orders`."""
    arguments.one_of("lost_sales", lost_sales, [True, False])
    record, panel, whole = plan.record, plan.panel, plan.record.posterior.whole
    coming = in_transit(panel, on_order)
    if open_orders is not None:
        coming = Lines.joined([coming, in_transit(panel, open_orders)])
    due = arrivals(panel, plan.items, on_hand, coming, plan.lead, lost_sales)
    pipeline = Pipeline(due, lost_sales, whole)
    cycles = plan.cycles(pack_size=pack_size, minimum=minimum, pipeline=pipeline)
    rule = Ordering(aim=plan.goal.aim, lost_sales=lost_sales, whole=whole, review=plan.review)
    found, position = decided_amounts(plan, cycles, rule, "Orders"), pipeline.position
    left = found["on_hand"]
    short = units_short(found["demand_mean"], position + found["amount"], left)
    holding, shortage = (plan.goal.given.get(name, np.nan) for name in COSTS)
    columns = {
        "order": found["amount"] + 0.0,  # which turns -0 into 0
        "position": position,
        "stockout_before": found["stockout_before"],
        "stockout_after": 1 - found["service_level"],
        "fill_rate": found["fill_rate"],
        "left_over": left,
        "short": short,
        "cost": holding * left + shortage * short,
        "lead_time": plan.lead,
    }
    if stops := offers(record.posterior, KnowsStops):
        columns["p_alive"] = stops.p_alive(plan.items)
        p_alive, position = (plan.of_all_items(columns[name]) for name in ("p_alive", "position"))
        announce(dead_stock(record, p_alive, position))
    else:
        held = plan.of_all_items(columns["position"] + columns["order"] > 0)
        announce(ordered_though_silent(record, held))
    return plan.table(columns, "order")
