"""A request for stock levels or orders, with its arguments read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting.forecasts import future
from tsbhb_pymc.forecasting.plausibility import far_too_high, too_few_draws
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.inventory.cycles import Columns, OrderCycles, Rule, decided
from tsbhb_pymc.inventory.recent_service import missed_target
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.messages import warn

_HIGHEST_CHECKED = 0.999


@dataclass(frozen=True)
class Plan:
    """A fit, the items chosen from it and their terms. `X_df` has its covariates' future values."""

    record: FitRecord
    chosen: Selection
    terms: OrderTerms
    X_df: Any
    monte_carlo: MonteCarlo

    def cycles(self, quantile: float = 0.0) -> OrderCycles:
        """Line up the items. Their laws must hold up to the goal, and up to `quantile`."""
        targets = future(self.record, self.terms.timing.longest_cycle, self.X_df, self.chosen.items)
        return OrderCycles(targets, self.terms, np.maximum(self.terms.goal.target, quantile))

    def decided(self, cycles: OrderCycles, rule: Rule, shown: str) -> Columns:
        """Give a rule's columns for the chosen items. `shown` names any progress."""
        self.monte_carlo.check_resolves(cycles.highest_quantile.max())
        on_dask = self.chosen.panel.library == "dask"
        return decided(
            self.record.posterior, cycles, rule, self.monte_carlo, on_dask=on_dask, shown=shown
        )

    def check(self, cycles: OrderCycles, demand: np.ndarray, service: np.ndarray) -> None:
        """Warn of any reason to distrust the result, from its mean `demand` and its `service`."""
        timing, goal = self.terms.timing, self.terms.goal
        warn(far_too_high(self.record, self.chosen.among_all(demand / timing.cycle)))
        warn(too_few_draws(self.record, [cycles.highest_quantile.max()]))
        if goal.budget is not None:  # which promises the service that it has bought
            goal = Goal("service_level", service.clip(0, _HIGHEST_CHECKED))
        warn(missed_target(self.record, self.chosen.items, timing, goal))

    def table(self, columns: Columns, amount: str) -> Any:
        """Index the columns by item, and add the value of the column that is the `amount`."""
        panel, unit_cost = self.chosen.panel, self.terms.goal.unit_cost
        if unit_cost is not None:
            columns = columns | {"unit_cost": unit_cost, "value": columns[amount] * unit_cost}
        return panel.returned(pd.DataFrame(columns, panel.typed_ids()[self.chosen.items]))
