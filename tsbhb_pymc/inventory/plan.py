"""What stock levels and orders share: which items, their cycles, and the goal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.forecasting import updates
from tsbhb_pymc.forecasting.forecasts import future
from tsbhb_pymc.forecasting.plausibility import far_too_high, too_few_draws
from tsbhb_pymc.forecasting.record import FitRecord, find_items
from tsbhb_pymc.inventory.cycles import Columns, Decide, OrderCycles, decided
from tsbhb_pymc.inventory.demand.cycle import Pipeline
from tsbhb_pymc.inventory.recent_service import missed_target
from tsbhb_pymc.inventory.terms import goals, lead_times
from tsbhb_pymc.inventory.terms import timing as durations
from tsbhb_pymc.messages import InputError, announce, listed, warn
from tsbhb_pymc.panel.by_item import Items, by_item, checked, entries
from tsbhb_pymc.panel.sparse import SparsePanel

_MOST_UNPUNCTUAL = 3  # times the lead time
_HIGHEST_CHECKED = 0.999


def order_sizes(
    panel: SparsePanel, items: Items, whole: bool, pack_size: Any, minimum: Any
) -> dict[str, np.ndarray]:
    """Read the packs and the minimum orders. An item without one has 0.

    Beside goods that sell by weight, an item that only sold whole units has a pack of 1. One
    that never sold is like most others.
    """
    pack = by_item(panel, "pack_size", 0 if pack_size is None else pack_size, items, missing=0)
    least = by_item(panel, "minimum", 0 if minimum is None else minimum, items, missing=0)
    if whole:
        return {"pack": pack, "minimum": np.ceil(least)}
    if panel.has_history:
        in_parts, has_sold = (
            panel.marked(panel.item[x > 0]) for x in (panel.value % 1, panel.value)
        )
        in_parts[~has_sold] = 2 * in_parts.sum() >= has_sold.sum()
        pack = np.where((pack > 0) | in_parts[items], pack, 1)
    return {"pack": pack, "minimum": least}


def _lead_sd(panel: SparsePanel, given: Any, items: np.ndarray, lead: np.ndarray) -> np.ndarray:
    sd = durations.periods_by_item(panel, "lead_time_sd", given, items, missing=0)
    if (wild := sd > _MOST_UNPUNCTUAL * lead).any():
        raise InputError(
            f"lead_time_sd must be at most {_MOST_UNPUNCTUAL} times the lead time, and is not for "
            f"{listed(panel.ids[items[wild]], 3)}. Both are in {panel.calendar.noun}s."
        )
    return sd


def _unit_costs(panel: SparsePanel, given: Any, items: np.ndarray, goal: goals.Goal) -> np.ndarray:
    """Read the costs. An item without one has no value, which only a budget cannot bear."""
    if goal.budget is not None or not isinstance(given, str | Mapping | pd.Series):
        return by_item(panel, "unit_cost", given, items)
    values = entries(panel, "unit_cost", given)
    costs = checked(panel, "unit_cost", values, items, least=0, missing=0)
    if (lacking := values.isna().to_numpy()[items]).any():
        announce([f"No unit cost, and so no value, for {listed(panel.ids[items[lacking]], 3)}."])
    return np.where(lacking, np.nan, costs)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The arguments that `Fit.stock_levels` and `Fit.orders` share, as arrays by chosen item."""

    record: FitRecord
    panel: SparsePanel
    items: np.ndarray
    lead: np.ndarray
    lead_sd: np.ndarray
    review: int
    goal: goals.Goal
    unit_cost: np.ndarray | None
    X_df: Any
    n_samples: int
    seed: int | None
    progressbar: bool

    @classmethod
    def of(cls, record: FitRecord, given: Mapping[str, Any], needs_review: bool) -> "Plan":
        """Read them, by their names in those methods."""
        if given["new_items"] is not None:
            record = updates.with_unseen(record, given["new_items"])
        # Joining the updates is work, which only past prices and past fractions need.
        is_plain = record.posterior.whole and not record.latest.covariates
        panel = record.latest if is_plain else record.joined
        items = np.arange(panel.n_items)
        if given["items"] is not None:
            items = np.sort(find_items(record, given["items"]))
        lead = durations.lead_times(panel, given["lead_time"], items)
        sd, unit_cost = given["lead_time_sd"], given["unit_cost"]
        targets = {name: given[name] for name in (*goals.TARGETS, *goals.COSTS)}
        goal = goals.goal(panel, targets, items, given["budget"])
        if goal.budget is not None and unit_cost is None:
            raise InputError("budget= needs unit_cost=, the money that a unit of each item takes.")
        least = int(needs_review or goal.aim == "fill_rate" or lead.min() == 0)
        return cls(
            record=record,
            panel=panel,
            items=items,
            lead=lead,
            lead_sd=np.zeros(len(items)) if sd is None else _lead_sd(panel, sd, items, lead),
            review=durations.review_periods(panel.calendar, given["review_period"], least),
            goal=goal,
            unit_cost=None if unit_cost is None else _unit_costs(panel, unit_cost, items, goal),
            X_df=given["X_df"],
            n_samples=given["n_samples"],
            seed=arguments.seed(given["random_seed"]),
            progressbar=given["progressbar"],
        )

    def cycles(
        self,
        *,
        pack_size: Any = None,
        minimum: Any = None,
        pipeline: Pipeline | None = None,
        quantile: float = 0.0,
    ) -> OrderCycles:
        """Line up the items. Their laws must hold up to the goal, and up to `quantile`."""
        whole, target = self.record.posterior.whole, self.goal.given["target"]
        periods = lead_times.longest(self.lead, self.lead_sd) + self.review
        given = {
            **self.goal.given,
            **order_sizes(self.panel, self.items, whole, pack_size, minimum),
            "position": np.zeros(len(target)) if pipeline is None else pipeline.position,
            "lead": self.lead,
        }
        return OrderCycles(
            targets=future(self.record, periods, self.X_df, self.items),
            lead=self.lead,
            periods=periods,
            aim=np.maximum(target, quantile),
            given=given,
            pipeline=pipeline,
            lead_sd=self.lead_sd,
        )

    def decided(self, cycles: OrderCycles, decide: Decide, shown: str) -> Columns:
        """Give `decide`'s columns for the chosen items. `shown` names any progress."""
        return decided(
            self.record.posterior,
            cycles,
            decide,
            goals.enough_samples(self.n_samples, cycles.aim.max()),
            self.seed,
            on_dask=self.panel.library == "dask",
            shown=shown if self.progressbar else "",
        )

    def of_all_items(self, values: np.ndarray) -> np.ndarray:
        """Give the items that were not chosen a 0."""
        found = np.zeros(self.panel.n_items, values.dtype)
        found[self.items] = values
        return found

    def check(self, cycles: OrderCycles, demand: np.ndarray, service: np.ndarray) -> None:
        """Warn of any reason to distrust the result, from its mean `demand` and its `service`."""
        periods = self.lead + self.review
        warn(far_too_high(self.record, self.of_all_items(demand / periods)))
        warn(too_few_draws(self.record, [cycles.aim.max()]))
        target, by_fill_rate = self.goal.given["target"], self.goal.aim == "fill_rate"
        if self.goal.budget is not None:
            target, by_fill_rate = service.clip(0, _HIGHEST_CHECKED), False
        warn(missed_target(self.record, self.items, self.lead, self.review, target, by_fill_rate))

    def table(self, columns: Columns, amount: str) -> Any:
        """Index the columns by item, and add the value of the column that is the `amount`."""
        if self.unit_cost is not None:
            columns = columns | {
                "unit_cost": self.unit_cost,
                "value": columns[amount] * self.unit_cost,
            }
        return self.panel.returned(pd.DataFrame(columns, self.panel.typed_ids()[self.items]))
