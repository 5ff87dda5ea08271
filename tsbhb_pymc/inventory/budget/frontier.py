"""The demand that each budget would meet, beside what one service level for all items would."""

import numpy as np
import pandas as pd

from tsbhb_pymc.inventory.budget import knapsack
from tsbhb_pymc.inventory.budget.spending import priced_amounts
from tsbhb_pymc.inventory.cycles import Columns
from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.plan import Plan
from tsbhb_pymc.inventory.policy import rounded_up
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.panel.statistics import ratio

_SERVICE_LEVELS = (0.8, 0.9, 0.95, 0.99)
_PRICES = 400  # of money, each of which gives one budget


def _alike(demand: CycleDemand, terms: OrderTerms) -> Columns:
    levels = [rounded_up(demand.level_for_service(q), terms.lots) for q in _SERVICE_LEVELS]
    filled = [demand.fill_rate(level) for level in levels]
    return {"level": np.transpose(levels), "fill_rate": np.transpose(filled), "highest": levels[-1]}


def frontier(plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the ``money`` and the shares of ``units`` and ``value`` met: by budget, and by level."""
    cycles, price = plan.cycles(max(_SERVICE_LEVELS)), np.asarray(plan.terms.goal.unit_cost)
    priced, rows = priced_amounts(plan, cycles), np.arange(len(price))
    demanded = {"units": priced["review_demand"], "value": priced["review_demand"] * price}

    def outcome(level: np.ndarray, fill_rate: np.ndarray) -> dict[str, float]:
        met = {
            name: float(ratio(fill_rate @ demand, demand.sum(), 1))
            for name, demand in demanded.items()
        }
        return {"money": float(level @ price), **met}

    budgets, cost, loss = [], priced["cost"], priced["loss"]
    for worth in np.geomspace(*knapsack.price_range(cost, loss), _PRICES)[::-1]:
        choice = knapsack.at_price(cost, loss, worth)
        budgets.append(outcome(priced["amount"][rows, choice], priced["fill_rate"][rows, choice]))
    alike = plan.decided(cycles, _alike, "Stock levels")
    by_level = map(outcome, alike["level"].T, alike["fill_rate"].T)
    return pd.DataFrame(budgets).drop_duplicates(), pd.DataFrame(by_level, list(_SERVICE_LEVELS))
