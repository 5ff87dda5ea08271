"""Spending one budget where it prevents the most shortage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.inventory.budget import knapsack
from tsbhb_pymc.inventory.budget.amounts import amounts
from tsbhb_pymc.inventory.cycles import Columns, OrderCycles
from tsbhb_pymc.inventory.demand.cycle import CycleDemand, units_short
from tsbhb_pymc.inventory.ordering import Ordering
from tsbhb_pymc.inventory.plan import Plan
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
    """Gives the columns of a `rule` by item and amount, and the ``loss`` to expect of each."""

    rule: Ordering
    n_amounts: int

    def _amounts(
        self, cycle: CycleDemand, given: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the amounts by row and item, and the level up to which the law must hold."""
        position, pack = given["position"], given["pack"]
        if self.rule.whole:
            pack = np.where(pack > 0, pack, 1)
        floor, tail = np.zeros(len(position)), cycle.level_for_service(_TAIL)
        highest = tail
        if self.rule.aim is not None:
            floor, level = self.rule.order(cycle, given)
            floor, highest = np.where(given["target"] > 0, floor, 0), np.maximum(tail, level)
        body, end = cycle.mean - _BODY_SPREADS * cycle.sd, cycle.level_for_service(_END)
        # Amounts that the whole budget could not buy would only thin out the others.
        most = given.get("affordable", _ANY_AMOUNT)
        most = np.where(pack > 0, np.floor(ratio(most, pack)) * pack, most)
        needs = [np.minimum(level - position, most) for level in (body, tail, end)]
        return amounts(floor, needs, pack, given["minimum"], self.n_amounts), highest

    def _loss(
        self,
        cycle: CycleDemand,
        given: Mapping[str, np.ndarray],
        level: np.ndarray,
        left: np.ndarray,
    ) -> np.ndarray:
        short = units_short(cycle.mean, level, left)
        if "holding_cost" not in given:
            return given.get("shortage_cost", 1) * short
        # The cost of stock and shortage, weighed as `policy.cheapest` weighs it without a budget.
        both = given["holding_cost"] + given["shortage_cost"]
        critical = ratio(given["shortage_cost"], both).clip(_ROUNDING)
        service = self.rule.service_of_least_cost(cycle, critical, given["lead"])
        return both * (service * short + (1 - service) * left)

    def __call__(self, cycle: CycleDemand, given: Mapping[str, np.ndarray]) -> Columns:
        amount, highest = self._amounts(cycle, given)
        level = given["position"] + amount
        by_amount = {"amount": amount, **cycle.outlooks(level)}
        by_amount["loss"] = self._loss(cycle, given, level, by_amount["on_hand"])
        by_item = self.rule.demand(cycle, highest) | {"review_demand": cycle.review_demand}
        return {name: x.T for name, x in by_amount.items()} | by_item


def priced_amounts(plan: Plan, cycles: OrderCycles, rule: Ordering) -> Columns:
    """Give the rule's columns for each of an item's amounts, with its ``cost`` and ``loss``."""
    assert plan.unit_cost is not None  # a budget is refused without it
    n_amounts = int(np.clip(_ALL_AMOUNTS // len(plan.items), _FEWEST_AMOUNTS, _MOST_AMOUNTS))
    cycles = replace(cycles, aim=np.maximum(cycles.aim, _TAIL))
    found = plan.decided(cycles, _PricedAmounts(rule, n_amounts), "Budget")
    return found | {"cost": found["amount"] * plan.unit_cost[:, None]}


def _within_budget(plan: Plan, cycles: OrderCycles, rule: Ordering, budget: float) -> Columns:
    """Give the rule's columns for the amounts that lose least within a budget."""
    affordable = ratio(budget, np.asarray(plan.unit_cost), _ANY_AMOUNT)
    found = priced_amounts(
        plan, replace(cycles, given={**cycles.given, "affordable": affordable}), rule
    )
    cost, rows = found["cost"], np.arange(len(plan.items))
    if (least := cost[:, 0].sum()) > budget * (1 + _ROUNDING):
        raise InputError(
            f"The floor that {plan.goal.aim}= sets costs {np.ceil(100 * least - 1e-6) / 100:,.2f}, "
            f"and the budget is {budget:,.2f}. Raise the budget, or lower the floor."
        )
    choice = knapsack.allocate(cost, found["loss"], max(budget, least))
    amount, spent = found["amount"][rows, choice], cost[rows, choice].sum()
    if len(free := plan.items[(cost[:, -1] == 0) & (amount > 0)]):
        some = f"{counted(len(free), 'item')} ({listed(plan.panel.ids[free], 3)})"
        warn([f"unit_cost is 0 for {some}, so the budget does not limit them. Give their cost."])
    if spent < _WELL_USED * budget:
        reason = "More would not help, or the rest pays for no further pack or minimum."
        announce([f"Spent {spent:,.2f} of {budget:,.2f}. {reason}"])
    return {name: x[rows, choice] if x.ndim > 1 else x for name, x in found.items()}


def decided_amounts(plan: Plan, cycles: OrderCycles, rule: Ordering, shown: str) -> Columns:
    """Give a rule's columns, under the budget if there is one, and warn of any doubt."""
    if plan.goal.budget is None:
        found = plan.decided(cycles, rule, shown)
    else:
        found = _within_budget(plan, cycles, rule, plan.goal.budget)
    plan.check(cycles, found["demand_mean"], found["service_level"])
    return found
