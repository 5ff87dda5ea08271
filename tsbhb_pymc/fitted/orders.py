"""What to order today, given the stock on hand and on its way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tsbhb_pymc import arguments
from tsbhb_pymc.core.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.core.posterior import Targets
from tsbhb_pymc.core.stock import policy
from tsbhb_pymc.core.stock.cycle import Cycle, Pipeline
from tsbhb_pymc.fitted.by_item import COSTS, by_item, enough_samples, goal, lead_times
from tsbhb_pymc.fitted.cycles import Columns, Cycles, decided
from tsbhb_pymc.fitted.dead_stock import dead_stock, ordered_though_silent
from tsbhb_pymc.fitted.forecasts import future
from tsbhb_pymc.fitted.plausibility import far_too_high, too_few_draws
from tsbhb_pymc.fitted.recent_service import missed_target
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.messages import InputError, announce, counted, listed, warn
from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass(frozen=True, kw_only=True)
class Ordering:
    """The rule that turns a cycle's law into an order. `aim` is as `goal` gives it."""

    aim: str
    lost_sales: bool
    whole: bool
    review: int

    def cycles(
        self, targets: Targets, lead: np.ndarray, due: np.ndarray, given: Mapping[str, np.ndarray]
    ) -> Cycles:
        """Line up the items. `due` has by item and period its arrivals, and first its stock too."""
        in_time = np.where(np.arange(due.shape[1]) <= lead[:, None], due, 0)
        pipeline = Pipeline(sparse.csr_array(in_time), self.lost_sales, self.whole)
        position = pipeline.position
        none = np.zeros(len(lead))
        return Cycles(
            targets=targets,
            lead=lead,
            periods=lead + self.review,
            aim=given["target"],
            given={"pack": none, "minimum": none, **given, "position": position, "lead": lead},
            pipeline=pipeline,
        )

    def __call__(self, cycle: Cycle, given: Mapping[str, np.ndarray]) -> Columns:
        """Give the columns of `Fit.orders`."""
        target, position, pack = given["target"], given["position"], given["pack"]
        if self.aim == "cost" and self.lost_sales:
            target = policy.lost_sales_ratio(target, given["lead"] / self.review, cycle.sale_chance)
        level = cycle.level_for(target, self.aim == "fill_rate", self.whole)
        minimum = np.ceil(given["minimum"]) if self.whole else given["minimum"]
        if self.aim == "cost":
            order = policy.cheapest(cycle, position, level - position, target, pack, minimum)
        else:
            order = policy.rounded_up(level - position, pack, minimum)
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


def arrivals(
    panel: SparsePanel, on_hand: Any, on_order: Any, lead: np.ndarray, lost_sales: bool
) -> np.ndarray:
    """Read the stock and the orders in transit, by item and period."""
    if isinstance(on_order, pd.DataFrame):
        on_order = [column for _, column in on_order.items()]
    if isinstance(on_order, str) or not isinstance(on_order, Sequence):
        raise InputError(
            "on_order must be a list with an entry for each coming period, as in on_order=[0, "
            "due_in_the_second], so that it says when each order arrives."
        )
    stock = by_item(panel, "on_hand", on_hand, least=-np.inf)
    if (owed := stock < 0).any():
        some = f"{counted(int(owed.sum()), 'item')} ({listed(panel.ids[owed], 3)})"
        meaning = "0, since unmet demand is lost" if lost_sales else "backorders"
        announce([f"Took the negative stock of {some} as {meaning}."])
    entries = [by_item(panel, f"on_order[{k}]", x, missing=0) for k, x in enumerate(on_order)]
    due = np.column_stack(entries or [0 * stock])
    if (late := ((due > 0) & (np.arange(due.shape[1]) > lead[:, None])).any(axis=1)).any():
        some = f"{counted(int(late.sum()), 'item')} ({listed(panel.ids[late], 3)})"
        warn(
            [
                f"An order in transit is due after the new one for {some}, and is not counted. "
                "Check lead_time=, or hasten that order in place of the new one."
            ]
        )
    due[:, 0] += stock.clip(0) if lost_sales else stock
    return due


def order_sizes(panel: SparsePanel, pack_size: Any, minimum: Any) -> dict[str, np.ndarray]:
    """Read the packs and the minimum orders. An item without one has 0."""
    given = {"pack": ("pack_size", pack_size), "minimum": ("minimum", minimum)}
    return {
        k: by_item(panel, name, 0 if x is None else x, missing=0) for k, (name, x) in given.items()
    }


def orders(
    record: FitRecord,
    *,
    on_hand: Any,
    on_order: Any,
    lead_time: Any,
    review_period: int,
    lost_sales: bool,
    goals: Mapping[str, Any],
    pack_size: Any,
    minimum: Any,
    X_df: Any,
    n_samples: int,
    random_seed: int | None,
    progressbar: bool,
) -> Any:
    """Give `Fit.orders`."""
    panel = record.latest
    arguments.one_of("lost_sales", lost_sales, [True, False])
    lead, (aim, given) = lead_times(panel, lead_time), goal(panel, goals)
    review = arguments.whole_number("review_period", review_period)
    rule = Ordering(aim=aim, lost_sales=lost_sales, whole=record.posterior.whole, review=review)
    due = arrivals(panel, on_hand, on_order, lead, lost_sales)
    given |= order_sizes(panel, pack_size, minimum)
    cycles = rule.cycles(future(record, lead + review, X_df), lead, due, given)
    columns = decided(
        record.posterior,
        cycles,
        rule,
        enough_samples(n_samples, given["target"].max()),
        arguments.seed(random_seed),
        on_dask=panel.library == "dask",
        shown="Orders" * progressbar,
    )
    warn(far_too_high(record, columns.pop("demand") / cycles.periods))
    warn(too_few_draws(record, [given["target"].max()]))
    warn(missed_target(record, cycles, aim == "fill_rate"))
    columns["lead_time"] = lead
    if isinstance(record.posterior, DynamicPosterior):
        columns["p_alive"] = record.posterior.p_alive(np.arange(panel.n_items))
        announce(dead_stock(record, columns["p_alive"], columns["position"]))
    else:
        announce(ordered_though_silent(record, columns["position"] + columns["order"] > 0))
    return panel.returned(pd.DataFrame(columns, panel.typed_ids()))
