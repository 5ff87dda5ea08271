"""Lazy forecasts of a fit from Dask."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting import forecasts
from tsbhb_pymc.forecasting.plausibility import far_too_high
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import require_extra, warn
from tsbhb_pymc.posterior.abilities import Divisible

ROWS_A_PARTITION = 2_000_000


def _forecast(
    record: FitRecord, h: int, columns: forecasts.ForecastColumns, types: dict
) -> pd.DataFrame:
    return forecasts.table(record, forecasts.future(record, h, None), columns).astype(types)


def lazy_forecast(record: FitRecord, h: int, columns: forecasts.ForecastColumns) -> Any:
    """Give a lazy forecast. Each partition carries only its own items' statistics."""
    dask, frames = (require_extra(module, "dask") for module in ("dask", "dask.dataframe"))
    latest = record.latest
    posterior = record.requiring(Divisible)
    model: Any = record.model

    def some(first: int, count: int) -> FitRecord:
        keep = np.zeros(latest.n_items, bool)
        keep[first : first + count] = True
        return replace(
            record,
            model=replace(model, pooling="global"),  # or a mapping of all items would travel
            parts=(latest.take(keep),),
            posterior=posterior.take(keep),
            trace={},
        )

    # Every partition has all categories, or the metadata would hold for none of them.
    ids = latest.typed_ids().to_frame(index=False)
    types = dict(ids.select_dtypes("category").dtypes)
    meta = _forecast(some(0, 1), h, columns, types).iloc[:0]
    # Workers cannot warn the user, so the next period is judged here.
    warn(far_too_high(record, forecasts.summary(record, forecasts.future(record, 1, None), [])[0]))
    step = max(ROWS_A_PARTITION // h, 1)
    task, shared = dask.delayed(_forecast), dask.delayed(types, traverse=False)
    parts = [
        task(dask.delayed(some(first, step), traverse=False), h, columns, shared)
        for first in range(0, latest.n_items, step)
    ]
    return frames.from_delayed(parts, meta=meta, verify_meta=False)
