"""The rule that turns a cycle's law into an order. A stock level is an empty store's order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.display import percent
from tsbhb_pymc.inventory import policy
from tsbhb_pymc.inventory.cycles import Columns
from tsbhb_pymc.inventory.demand.cycle import CycleDemand


@dataclass(frozen=True, kw_only=True)
class Ordering:
    """Gives each item's ``amount``, what to expect with it, and its demand.

    `aim` is as in a `Goal`. `quantiles` are further levels of the demand to report.
    """

    aim: str | None
    lost_sales: bool
    whole: bool
    review: int
    quantiles: Sequence[float] = ()

    def service_of_least_cost(
        self, cycle: CycleDemand, critical: np.ndarray, lead: np.ndarray
    ) -> np.ndarray:
        """Give the service level that costs least, given the `critical` ratio of the costs."""
        if not self.lost_sales:
            return critical
        return policy.lost_sales_ratio(critical, lead / self.review, cycle.sale_chance)

    def order(
        self, cycle: CycleDemand, given: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the order that meets the aim, and the level that it aims at."""
        target, position = given["target"], given["position"]
        if self.aim == "cost":
            target = self.service_of_least_cost(cycle, target, given["lead"])
        level = cycle.level_for(target, self.aim == "fill_rate", self.whole)
        sizes = given["pack"], given["minimum"]
        if self.aim == "cost":
            return policy.cheapest(cycle, position, level - position, target, *sizes), level
        return policy.rounded_up(level - position, *sizes), level

    def demand(self, cycle: CycleDemand, level: np.ndarray) -> Columns:
        """Give what no order changes. The law must hold up to `level` and the quantiles."""
        quantiles = {
            f"demand-q-{percent(100 * q)}": cycle.level_for_service(q) for q in self.quantiles
        }
        return {
            "stockout_before": np.broadcast_to(cycle.shortage_before, level.shape),
            "demand_mean": cycle.mean,
            "demand_sd": cycle.sd,
            **quantiles,
            "highest": np.max([level, *quantiles.values()], axis=0),
        }

    def __call__(self, cycle: CycleDemand, given: Mapping[str, np.ndarray]) -> Columns:
        """Decide, as `decided` asks."""
        amount, level = self.order(cycle, given)
        outlook = cycle.outlook(given["position"] + amount)
        return {"amount": amount, **outlook, **self.demand(cycle, level)}
