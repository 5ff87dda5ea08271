"""What to order today, given the stock on hand and on its way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.core.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.core.stock import policy
from tsbhb_pymc.core.stock.cycle import Cycle, Pipeline
from tsbhb_pymc.fitted.arrivals import arrivals, in_transit
from tsbhb_pymc.fitted.budget import within_budget
from tsbhb_pymc.fitted.cycles import Columns
from tsbhb_pymc.fitted.dead_stock import dead_stock, ordered_though_silent
from tsbhb_pymc.fitted.goals import COSTS
from tsbhb_pymc.fitted.plan import Plan
from tsbhb_pymc.messages import announce
from tsbhb_pymc.panel.lines import Lines


@dataclass(frozen=True, kw_only=True)
class Ordering:
    """The rule that turns a cycle's law into an order. `aim` is as in a `Goal`."""

    aim: str | None
    lost_sales: bool
    whole: bool
    review: int

    def _order(
        self, cycle: Cycle, given: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the order, and the level up to which the law must hold."""
        if "amount" in given:  # which a budget has settled
            return given["amount"], given["resolved"]
        target, position = given["target"], given["position"]
        if self.aim == "cost" and self.lost_sales:
            target = policy.lost_sales_ratio(target, given["lead"] / self.review, cycle.sale_chance)
        level = cycle.level_for(target, self.aim == "fill_rate", self.whole)
        sizes = given["pack"], given["minimum"]
        if self.aim == "cost":
            return policy.cheapest(cycle, position, level - position, target, *sizes), level
        return policy.rounded_up(level - position, *sizes), level

    def __call__(self, cycle: Cycle, given: Mapping[str, np.ndarray]) -> Columns:
        """Give the columns of `Fit.orders`."""
        (order, level), position = self._order(cycle, given), given["position"]
        reached, unknown = position + order, np.full(len(order), np.nan)
        left, short = cycle.on_hand(reached), cycle.short(reached)
        holding, shortage = (given.get(name, unknown) for name in COSTS)
        return {
            "order": order + 0.0,
            "position": position,
            "stockout_before": cycle.shortage_before + 0 * order,
            "stockout_after": 1 - cycle.service_level(reached),
            "fill_rate": cycle.fill_rate(reached),
            "left_over": left,
            "short": short,
            "cost": holding * left + shortage * short,
            "highest": level,
            "demand": cycle.mean,
        }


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
    columns = plan.decided(within_budget(plan, cycles), rule, "Orders")
    plan.check(cycles, columns.pop("demand"), 1 - columns["stockout_after"])
    columns["lead_time"] = plan.lead
    if isinstance(record.posterior, DynamicPosterior):
        columns["p_alive"] = record.posterior.p_alive(plan.items)
        p_alive, position = (plan.of_all_items(columns[name]) for name in ("p_alive", "position"))
        announce(dead_stock(record, p_alive, position))
    else:
        held = plan.of_all_items(columns["position"] + columns["order"] > 0)
        announce(ordered_though_silent(record, held))
    return plan.table(columns, "order")
