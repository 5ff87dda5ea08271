"""Spending one budget where it prevents the most shortage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.inventory.budget import knapsack
from tsbhb_pymc.inventory.budget.amounts import amounts
from tsbhb_pymc.inventory.cycles import Columns, OrderCycles
from tsbhb_pymc.inventory.demand.cycle import CycleDemand, units_short
from tsbhb_pymc.inventory.ordering import demand_columns, order_for_goal, service_of_least_cost
from tsbhb_pymc.inventory.plan import Plan
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.messages import InputError, announce, counted, listed, warn
from tsbhb_pymc.panel.statistics import ratio

_TAIL, _END = 0.99, 0.9999  # quantile levels; nothing is bought beyond the second
_BODY_SPREADS = 3  # below the mean
# A small catalogue gets every allowed amount, and a large one enough for a smooth curve.
_FEWEST_AMOUNTS, _MOST_AMOUNTS, _ALL_AMOUNTS = 48, 512, 150_000
_ROUNDING, _ANY_AMOUNT = 1e-12, 1e15
_WELL_USED = 0.95  # of a budget


@dataclass(frozen=True)
class _PricedAmounts:
    """A `Rule` that gives its columns by item and amount, with the ``loss`` to expect of each."""

    n_amounts: int
    budget: float | None
    quantiles: Sequence[float]

    def _amounts(self, demand: CycleDemand, terms: OrderTerms) -> tuple[np.ndarray, np.ndarray]:
        """Give the amounts by row and item, and the level up to which the law must hold."""
        goal, position, lots = terms.goal, terms.position, terms.lots
        if terms.whole:
            lots = replace(lots, pack=np.where(lots.pack > 0, lots.pack, 1))
        floor, tail = np.zeros(len(position)), demand.level_for_service(_TAIL)
        highest = tail
        if goal.aim is not None:
            floor, level = order_for_goal(demand, terms)
            floor, highest = np.where(goal.target > 0, floor, 0), np.maximum(tail, level)
        body, end = demand.mean - _BODY_SPREADS * demand.sd, demand.level_for_service(_END)
        # Amounts that the whole budget could not buy would only thin out the others.
        most = np.full(len(position), _ANY_AMOUNT)
        if self.budget is not None:
            most = ratio(self.budget, np.asarray(goal.unit_cost), _ANY_AMOUNT)
        most = np.where(lots.pack > 0, np.floor(ratio(most, lots.pack)) * lots.pack, most)
        needs = [np.minimum(level - position, most) for level in (body, tail, end)]
        return amounts(floor, needs, lots, self.n_amounts), highest

    def __call__(self, demand: CycleDemand, terms: OrderTerms) -> Columns:
        amount, highest = self._amounts(demand, terms)
        level = terms.position + amount
        by_amount = {"amount": amount, **demand.outlooks(level)}
        by_amount["loss"] = _loss(demand, terms, level, by_amount["on_hand"])
        by_item = demand_columns(demand, highest, self.quantiles)
        by_item["review_demand"] = demand.review_demand
        return {name: rows.T for name, rows in by_amount.items()} | by_item


def _loss(
    demand: CycleDemand, terms: OrderTerms, level: np.ndarray, left: np.ndarray
) -> np.ndarray:
    """Give what a budget minimises: the shortage, weighed by whichever costs are given."""
    short, goal = units_short(demand.mean, level, left), terms.goal
    if goal.shortage_cost is None:
        return short
    if goal.holding_cost is None:
        return goal.shortage_cost * short
    # The cost of stock and shortage, weighed as `policy.cheapest` weighs it without a budget.
    both = goal.holding_cost + goal.shortage_cost
    critical = ratio(goal.shortage_cost, both).clip(_ROUNDING)
    service = service_of_least_cost(demand, terms, critical)
    return both * (service * short + (1 - service) * left)


def priced_amounts(
    plan: Plan, cycles: OrderCycles, budget: float | None = None, quantiles: Sequence[float] = ()
) -> Columns:
    """Give what to expect of each of an item's amounts, with its ``cost`` and ``loss``."""
    unit_cost = np.asarray(plan.terms.goal.unit_cost)
    n_amounts = int(np.clip(_ALL_AMOUNTS // len(unit_cost), _FEWEST_AMOUNTS, _MOST_AMOUNTS))
    cycles = replace(cycles, highest_quantile=np.maximum(cycles.highest_quantile, _TAIL))
    priced = plan.decided(cycles, _PricedAmounts(n_amounts, budget, quantiles), "Budget")
    return priced | {"cost": priced["amount"] * unit_cost[:, None]}


def within_budget(
    plan: Plan, cycles: OrderCycles, budget: float, quantiles: Sequence[float]
) -> Columns:
    """Give the columns of the amounts that lose least within a budget."""
    priced, chosen = priced_amounts(plan, cycles, budget, quantiles), plan.chosen
    cost, rows = priced["cost"], np.arange(len(chosen.items))
    if (least := cost[:, 0].sum()) > budget * (1 + _ROUNDING):
        raise InputError(
            f"The floor that {plan.terms.goal.aim}= sets costs "
            f"{np.ceil(100 * least - 1e-6) / 100:,.2f}, and the budget is {budget:,.2f}. Raise "
            "the budget, or lower the floor."
        )
    choice = knapsack.allocate(cost, priced["loss"], max(budget, least))
    amount, spent = priced["amount"][rows, choice], cost[rows, choice].sum()
    if len(free := chosen.items[(cost[:, -1] == 0) & (amount > 0)]):
        some = f"{counted(len(free), 'item')} ({listed(chosen.panel.ids[free], 3)})"
        warn([f"unit_cost is 0 for {some}, so the budget does not limit them. Give their cost."])
    if spent < _WELL_USED * budget:
        reason = "More would not help, or the rest pays for no further pack or minimum."
        announce([f"Spent {spent:,.2f} of {budget:,.2f}. {reason}"])
    return {
        name: column[rows, choice] if column.ndim > 1 else column for name, column in priced.items()
    }
