"""The demand that each budget would meet, beside what one service level for all items would."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.inventory.budget import knapsack
from tsbhb_pymc.inventory.budget.spending import priced_amounts
from tsbhb_pymc.inventory.cycles import Columns
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.ordering import Ordering
from tsbhb_pymc.inventory.plan import Plan
from tsbhb_pymc.inventory.policy import rounded_up
from tsbhb_pymc.panel.statistics import ratio

_SERVICE_LEVELS = (0.8, 0.9, 0.95, 0.99)
_PRICES = 400  # of money, each of which gives one budget
_NOT_ASKED = {"items": None, "new_items": None, "fill_rate": None, "holding_cost": None}
_USUAL = {"budget": 0, "n_samples": 4000, "random_seed": 0, "progressbar": True}


def _alike(cycle: CycleDemand, given: Mapping[str, np.ndarray]) -> Columns:
    sizes = given["pack"], given["minimum"]
    levels = [rounded_up(cycle.level_for_service(q), *sizes) for q in _SERVICE_LEVELS]
    filled = [cycle.fill_rate(level) for level in levels]
    return {"level": np.transpose(levels), "fill_rate": np.transpose(filled), "highest": levels[-1]}


def frontier(record: FitRecord, options: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the ``money`` and the shares of ``units`` and ``value`` met: by budget, and by level."""
    plan = Plan.of(record, {**_NOT_ASKED, **_USUAL, **options}, needs_review=True)
    cycles = plan.cycles(quantile=max(_SERVICE_LEVELS))
    rule = Ordering(
        aim=plan.goal.aim, lost_sales=False, whole=record.posterior.whole, review=plan.review
    )
    found, rows = priced_amounts(plan, cycles, rule), np.arange(len(plan.items))
    price = np.asarray(plan.unit_cost)

    def outcome(level: np.ndarray, fill_rate: np.ndarray) -> dict[str, float]:
        weights = {"units": found["review_demand"], "value": found["review_demand"] * price}
        met = {name: float(ratio(fill_rate @ x, x.sum(), 1)) for name, x in weights.items()}
        return {"money": float(level @ price), **met}

    budgets = []
    for worth in np.geomspace(*knapsack.price_range(found["cost"], found["loss"]), _PRICES)[::-1]:
        choice = knapsack.at_price(found["cost"], found["loss"], worth)
        budgets.append(outcome(found["amount"][rows, choice], found["fill_rate"][rows, choice]))
    alike = plan.decided(cycles, _alike, "Stock levels")
    by_level = map(outcome, alike["level"].T, alike["fill_rate"].T)
    return pd.DataFrame(budgets).drop_duplicates(), pd.DataFrame(by_level, list(_SERVICE_LEVELS))
