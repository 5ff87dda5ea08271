"""The rule that turns a cycle's demand into an order. A stock level is an empty store's order."""

from collections.abc import Sequence

import numpy as np

from tsbhb_pymc.display import percent
from tsbhb_pymc.inventory import policy
from tsbhb_pymc.inventory.cycles import Columns
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms


def service_of_least_cost(
    demand: CycleDemand, terms: OrderTerms, critical: np.ndarray
) -> np.ndarray:
    """Give the service level that costs least, given the `critical` ratio of the costs."""
    if not terms.lost_sales:
        return critical
    in_transit = terms.timing.lead / terms.timing.review
    return policy.lost_sales_ratio(critical, in_transit, demand.sale_chance)


def order_for_goal(demand: CycleDemand, terms: OrderTerms) -> tuple[np.ndarray, np.ndarray]:
    """Give the order that meets the goal, and the level that it aims at."""
    goal, position = terms.goal, terms.position
    if goal.aim == "cost":
        service = service_of_least_cost(demand, terms, goal.target)
        level = demand.level_for_service(service)
        return policy.cheapest(demand, position, level - position, service, terms.lots), level
    level = demand.level_for(goal.target, goal.aim == "fill_rate", terms.whole)
    return policy.rounded_up(level - position, terms.lots), level


def demand_columns(demand: CycleDemand, level: np.ndarray, quantiles: Sequence[float]) -> Columns:
    """Give what no order changes. The law must hold up to `level` and the `quantiles`."""
    at_quantiles = {f"demand-q-{percent(100 * q)}": demand.level_for_service(q) for q in quantiles}
    return {
        "stockout_before": np.broadcast_to(demand.shortage_before, level.shape),
        "demand_mean": demand.mean,
        "demand_sd": demand.sd,
        **at_quantiles,
        "highest": np.max([level, *at_quantiles.values()], axis=0),
    }


def ordering_rule(
    demand: CycleDemand, terms: OrderTerms, quantiles: Sequence[float] = ()
) -> Columns:
    """Give each item's ``amount``, what to expect with it, and its demand."""
    amount, level = order_for_goal(demand, terms)
    outlook = demand.outlook(terms.position + amount)
    return {"amount": amount, **outlook, **demand_columns(demand, level, quantiles)}
