"""Deciding a plan's amounts: each item by itself, or all under one budget."""

from collections.abc import Sequence
from functools import partial

from tsbhb_pymc.inventory.budget.spending import within_budget
from tsbhb_pymc.inventory.cycles import Columns
from tsbhb_pymc.inventory.ordering import ordering_rule
from tsbhb_pymc.inventory.plan import Plan


def decided_amounts(plan: Plan, shown: str, quantiles: Sequence[float] = ()) -> Columns:
    """Give the columns of `ordering_rule`, and warn of any doubt. `shown` names any progress."""
    cycles, budget = plan.cycles(max(quantiles, default=0)), plan.terms.goal.budget
    if budget is None:
        decision = plan.decided(cycles, partial(ordering_rule, quantiles=quantiles), shown)
    else:
        decision = within_budget(plan, cycles, budget, quantiles)
    plan.check(cycles, decision["demand_mean"], decision["service_level"])
    return decision
