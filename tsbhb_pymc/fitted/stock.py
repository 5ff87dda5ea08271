"""Stock levels from a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.core.stock.cycle import Cycle
from tsbhb_pymc.display import percent
from tsbhb_pymc.fitted import by_item
from tsbhb_pymc.fitted.cycles import Columns, Cycles, decided
from tsbhb_pymc.fitted.forecasts import future
from tsbhb_pymc.fitted.plausibility import far_too_high, too_few_draws
from tsbhb_pymc.fitted.recent_service import missed_target
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.messages import warn


@dataclass(frozen=True, kw_only=True)
class _Levels:
    """Gives the columns of `Fit.stock_levels`."""

    by_fill_rate: bool
    whole: bool
    reviewed: bool
    quantiles: Sequence[float]

    def __call__(self, cycle: Cycle, given: Mapping[str, np.ndarray]) -> Columns:
        level = cycle.level_for(given["target"], self.by_fill_rate, self.whole)
        quantiles = {
            f"demand-q-{percent(100 * q)}": cycle.level_for_service(q) for q in self.quantiles
        }
        return {
            "order_up_to": level,
            "safety_stock": level - cycle.mean,
            "service_level": cycle.service_level(level),
            "fill_rate": cycle.fill_rate(level) if self.reviewed else np.full(len(level), np.nan),
            "on_hand": cycle.on_hand(level),
            "demand_mean": cycle.mean,
            "demand_sd": cycle.sd,
            **quantiles,
            "highest": np.max([level, *quantiles.values()], axis=0),
        }


def stock_levels(
    record: FitRecord,
    *,
    lead_time: Any,
    review_period: int,
    goals: Mapping[str, Any],
    quantiles: Any,
    X_df: Any,
    n_samples: int,
    random_seed: int | None,
    progressbar: bool,
) -> Any:
    """Give `Fit.stock_levels`."""
    panel = record.latest
    lead, (aim, given) = by_item.lead_times(panel, lead_time), by_item.goal(panel, goals)
    least = int(aim == "fill_rate" or lead.min() == 0)
    periods = lead + arguments.whole_number("review_period", review_period, least)
    levels = arguments.all_between("quantiles", quantiles, 0, 1)
    highest = np.maximum(given["target"], max(levels, default=0))
    cycles = Cycles(
        targets=future(record, periods, X_df), lead=lead, periods=periods, aim=highest, given=given
    )
    decide = _Levels(
        by_fill_rate=aim == "fill_rate",
        whole=record.posterior.whole,
        reviewed=review_period > 0,
        quantiles=levels,
    )
    columns = decided(
        record.posterior,
        cycles,
        decide,
        by_item.enough_samples(n_samples, highest.max()),
        arguments.seed(random_seed),
        on_dask=panel.library == "dask",
        shown="Stock levels" * progressbar,
    )
    warn(far_too_high(record, columns["demand_mean"] / periods))
    warn(too_few_draws(record, [highest.max()]))
    warn(missed_target(record, cycles, aim == "fill_rate"))
    return panel.returned(
        pd.DataFrame(columns | {"lead_time": lead, "periods": periods}, panel.typed_ids())
    )
