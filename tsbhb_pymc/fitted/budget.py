"""Spending one budget where it prevents the most shortage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.core.stock import knapsack, policy
from tsbhb_pymc.core.stock.amounts import amounts
from tsbhb_pymc.core.stock.cycle import Cycle
from tsbhb_pymc.fitted.cycles import Columns, Cycles
from tsbhb_pymc.fitted.plan import Plan
from tsbhb_pymc.messages import InputError, announce, counted, listed, warn

_TAIL, _END = 0.99, 0.9999  # quantile levels; nothing is bought beyond the second
_BODY_SPREADS = 3  # below the mean
# A small catalogue gets every allowed amount, and a large one enough for a smooth curve.
_FEWEST_AMOUNTS, _MOST_AMOUNTS, _ALL_AMOUNTS = 48, 512, 150_000
_ROUNDING = 1e-12
_WELL_USED = 0.95  # of a budget


@dataclass(frozen=True, kw_only=True)
class _Offers:
    """Gives by item some amounts to order, and the loss to expect with each."""

    floor: str | None
    whole: bool
    lost_sales: bool
    review: int
    n_amounts: int
    with_service: bool

    def _loss(self, cycle: Cycle, given: Mapping[str, np.ndarray], level: np.ndarray) -> np.ndarray:
        left = cycle.on_hand_by_row(level)
        short = np.maximum(cycle.mean - level + left, 0)
        if "holding_cost" not in given:
            return given.get("shortage_cost", 1) * short
        # The cost of stock and shortage, weighed as `policy.cheapest` weighs it without a budget.
        both = given["holding_cost"] + given["shortage_cost"]
        service = ratio(given["shortage_cost"], both)
        if self.lost_sales:
            in_transit, service = given["lead"] / self.review, service.clip(1e-12)
            service = policy.lost_sales_ratio(service, in_transit, cycle.sale_chance)
        return both * (service * short + (1 - service) * left)

    def __call__(self, cycle: Cycle, given: Mapping[str, np.ndarray]) -> Columns:
        position, pack, minimum = given["position"], given["pack"], given["minimum"]
        if self.whole:
            pack = np.where(pack > 0, pack, 1)
        floor, tail = np.zeros(len(position)), cycle.level_for_service(_TAIL)
        highest = tail
        if self.floor is not None:
            level = cycle.level_for(given["target"], self.floor == "fill_rate", self.whole)
            floor = policy.rounded_up(level - position, pack, minimum)
            floor, highest = np.where(given["target"] > 0, floor, 0), np.maximum(tail, level)
        body, end = cycle.mean - _BODY_SPREADS * cycle.sd, cycle.level_for_service(_END)
        # Amounts that the whole budget could not buy would only thin out the others.
        most = given.get("affordable", np.inf)
        most = np.where(pack > 0, np.floor(ratio(np.minimum(most, 1e15), pack)) * pack, most)
        needs = [np.minimum(level - position, most) for level in (body, tail, end)]
        amount = amounts(floor, needs, pack, minimum, self.n_amounts)
        loss = self._loss(cycle, given, position + amount)
        found = {"amount": amount.T, "loss": loss.T, "resolved": highest, "highest": highest}
        if self.with_service:
            filled = [cycle.fill_rate(level) for level in position + amount]
            found |= {"fill_rate": np.transpose(filled), "demand": cycle.review_demand}
        return found


def offers(plan: Plan, cycles: Cycles, with_service: bool = False) -> Columns:
    """Give by item and option the ``amount``, its ``cost`` and the ``loss`` to expect."""
    assert plan.unit_cost is not None  # a budget is refused without it
    rule = _Offers(
        floor=plan.goal.aim,
        whole=plan.record.posterior.whole,
        lost_sales=cycles.pipeline is not None and cycles.pipeline.lost_sales,
        review=plan.review,
        n_amounts=int(np.clip(_ALL_AMOUNTS // len(plan.items), _FEWEST_AMOUNTS, _MOST_AMOUNTS)),
        with_service=with_service,
    )
    found = plan.decided(replace(cycles, aim=np.maximum(cycles.aim, _TAIL)), rule, "Budget")
    return found | {"cost": found["amount"] * plan.unit_cost[:, None]}


def within_budget(plan: Plan, cycles: Cycles) -> Cycles:
    """Settle each item's amount under the budget, if there is one.

    It is added to what the cycles are given, as ``amount``, beside the level up to which its law
    was ``resolved``. Levels and orders then only describe that amount, on the same law.
    """
    if (budget := plan.goal.budget) is None:
        return cycles
    affordable = ratio(budget, np.asarray(plan.unit_cost), np.inf)
    found = offers(plan, replace(cycles, given={**cycles.given, "affordable": affordable}))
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
    given = {**cycles.given, "amount": amount, "resolved": found["resolved"]}
    return replace(cycles, aim=np.maximum(cycles.aim, _TAIL), given=given)
