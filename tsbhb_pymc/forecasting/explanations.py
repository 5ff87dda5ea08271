"""Forecasts as the item's usual demand times their causes."""

from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.forecasting.forecasts import ForecastColumns, future
from tsbhb_pymc.forecasting.record import FitRecord, find_items
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel import limits
from tsbhb_pymc.posterior.abilities import Explains, offers
from tsbhb_pymc.posterior.causes import Cause
from tsbhb_pymc.posterior.targets import Targets

_MOST_CAUSES = 10  # beside the covariates and their fades


def causes(record: FitRecord, targets: Targets) -> dict[str, Cause]:
    """Give the causes of the targets' mean forecasts."""
    if posterior := offers(record.posterior, Explains):
        return posterior.causes(targets, record.model.covariates)
    if record.method == "predictive":
        raise InputError(
            "A fit from from_predictive has only draws of demand, and not their causes. Look for "
            "those in your own model."
        )
    raise InputError(
        "This dynamic fit was saved by an earlier release, whose forecasts cannot be taken apart. "
        "Fit it again, as in fit.model.fit(fit.panel)."
    )


def explain(record: FitRecord, h: int, items: Any, level: Any, X_df: Any) -> Any:
    """Give `Fit.explain`."""
    panel, columns = record.latest, ForecastColumns.of("factor", level, None)
    if clashes := {"cause", "factor"} & {*panel.id_columns, panel.names.time}:
        raise InputError(
            f"An explanation has a column {listed(clashes)}, as the data do. Rename it."
        )
    places = np.arange(panel.n_items) if items is None else find_items(record, items)
    h, most = arguments.whole_number("h", h), _MOST_CAUSES + 2 * len(record.model.covariates)
    limits.check_rows(h * len(places) * most, f"Explaining h={h:,}", 8 + 2 * len(columns.levels))
    targets = future(record, h, X_df, places)
    by_cause = causes(record, targets)
    values = {"factor": [cause.factor for cause in by_cause.values()]}
    for name, q in columns.levels.items():
        values[name] = [cause.quantile(q) for cause in by_cause.values()]
    cause = pd.Index(list(by_cause)).take(np.tile(np.arange(len(by_cause)), len(targets)))
    by_row = {name: np.column_stack(by_factor).ravel() for name, by_factor in values.items()}
    item, period = targets.item.repeat(len(by_cause)), targets.period.repeat(len(by_cause))
    return panel.returned(panel.table(item, period, {"cause": cause} | by_row))
