"""Reading any model's draws of future demand."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import InputError, announce, counted, listed
from tsbhb_pymc.own_models.item_labels import item_order, labels_of
from tsbhb_pymc.own_models.path_draws import PathDraws
from tsbhb_pymc.own_models.specification import OwnModel
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.reading.panels import as_panel
from tsbhb_pymc.static.pooling import POOL

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_DRAWS = 20
_LAYOUTS = {"sample", "lead", "item"}, {"chain", "draw", "lead", "item"}


def _laid_out(draws: Any) -> "xr.DataArray":
    """Check the dimensions, and put the leads and the items last."""
    import xarray as xr

    if not isinstance(draws, xr.DataArray):
        raise InputError(
            f"draws must be an xarray.DataArray, not a {type(draws).__name__}. Take one variable "
            'from a tree, as in tree.predictions["demand"], or label an array by '
            'xr.DataArray(values, {"item": ids}, ("sample", "item", "lead")).'
        )
    if set(draws.dims) not in _LAYOUTS:
        raise InputError(
            f"draws has the dimensions {listed(draws.dims) or 'of a scalar'}. It must have "
            "'sample' (or 'chain' and 'draw'), 'item' and 'lead'. Use rename, or unstack a "
            "dimension of observations."
        )
    if draws.dtype.kind not in "biuf":
        raise InputError(f"draws must be numbers, not {draws.dtype}. Convert them by astype.")
    if not draws.sizes["lead"]:
        raise InputError("The draws are too short: they have no lead. Draw at least one period.")
    return draws.transpose(..., "lead", "item").rename("draws")


def _check_dates(dates: pd.Index, panel: SparsePanel) -> None:
    """Refuse dated draws that are not of the periods after the panel's."""
    if np.ptp(panel.stop):
        raise InputError(
            "The draws have dates, but the items end on different ones, and each is forecast from "
            'its own end. Number the leads from 1, or read the table with end="panel".'
        )
    coming = panel.stop[0] + np.arange(len(dates))
    due = panel.calendar.plain_labels(coming)
    dates = dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates
    if (differs := dates != pd.Index(due)).any():
        lead = int(differs.argmax())
        raise InputError(
            f"Lead {lead + 1} of the draws is dated {dates.astype(str)[lead]}, but after "
            f"train it is {panel.calendar.describe(coming[lead])}. Give the history that the "
            "model was fitted on."
        )


def _in_order_of_lead(draws: "xr.DataArray", panel: SparsePanel) -> "xr.DataArray":
    """Sort by lead. Leads are numbered from 1, or are dates, or have no labels."""
    if "lead" in draws.coords:
        draws = draws.sortby("lead")
    leads = draws["lead"].to_index()
    numbered = panel.calendar.unit == "integer" and leads[0] == panel.calendar.times(panel.stop)[0]
    if leads.dtype.kind == "M" or numbered:
        _check_dates(leads, panel)
    elif leads.tolist() not in ([*range(len(leads))], [*range(1, len(leads) + 1)]):
        raise InputError(
            f"The leads must count from 1 without a gap, and are {listed(leads.tolist(), 5)}. "
            "Draw every period after the history."
        )
    if "date" in draws.coords and draws["date"].dims == ("lead",):
        _check_dates(draws["date"].to_index(), panel)
    return draws


def _check_values(demand: np.ndarray, panel: SparsePanel) -> None:
    faults = {
        "missing or infinite": (~np.isfinite(demand), "Check the model and its predictors."),
        "negative": (demand < 0, "Demand cannot be; draws.clip(0) makes them zeros."),
    }
    for fault, (bad, advice) in faults.items():
        if bad.any():
            items = listed(panel.ids[bad.any(axis=(0, 2))], 3)
            raise InputError(
                f"The draws have {counted(int(bad.sum()), f'{fault} value')}, for the items "
                f"{items}. {advice}"
            )


def record_of_draws(draws: Any, train: Any, alias: str) -> FitRecord:
    """Give the record behind `from_predictive`."""
    began, panel, notices = time.perf_counter(), as_panel(train), list[str]()
    draws = _in_order_of_lead(_laid_out(draws), panel)
    order = item_order(draws, panel, notices)
    if others := np.delete(labels_of(draws), order).tolist():
        raise InputError(
            f"The draws have {counted(len(others), 'item')} that train lacks: {listed(others, 3)}. "
            "Give the data that the model was fitted on, or choose items by draws.sel."
        )
    by_lead = draws.to_numpy().reshape(-1, draws.sizes["lead"], panel.n_items)
    demand = np.ascontiguousarray(by_lead[..., order].swapaxes(1, 2), float)
    if len(demand) < _FEWEST_DRAWS:
        raise InputError(
            f"Quantiles need at least {_FEWEST_DRAWS} draws, and there are {len(demand)}. Draw "
            "more; a thousand serve most uses."
        )
    _check_values(demand, panel)
    announce(notices)
    posterior = PathDraws(
        stats=ItemStats.of(panel),
        group=np.zeros(panel.n_items, np.int64),
        draws={},
        whole=is_whole(demand),
        demand=demand,
        stop=panel.stop,
    )
    return FitRecord(
        model=OwnModel(alias=alias),
        method="predictive",
        parts=(panel,),
        groups=(POOL,),
        posterior=posterior,
        trace={},
        priors={},
        notices=tuple(notices),
        seconds=time.perf_counter() - began,
    )
