"""The tables and sentences that describe a fit."""

import numpy as np
import pandas as pd

from tsbhb_pymc.core import taxonomy
from tsbhb_pymc.core.posterior import FORECAST_DRAWS, chunks
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.inference import pooling
from tsbhb_pymc.inference.diagnostics import as_table, diagnose
from tsbhb_pymc.inference.result import METHODS, Inference
from tsbhb_pymc.messages import counted


def hyperparameters(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.hyperparameters`."""
    table = pd.DataFrame(
        {name: values.mean(axis=0) for name, values in record.posterior.draws.items()},
        pd.Index(record.groups, name="group"),
    )
    table["n_items"] = np.bincount(record.posterior.group, minlength=len(record.groups))
    return table[table["n_items"] > 0]


def items(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.items`."""
    stats, places = record.posterior.stats, np.arange(record.latest.n_items)
    width = min(len(record.posterior.draws["alpha"]), FORECAST_DRAWS)
    by_draw = (record.posterior.estimates(places[rows]) for rows in chunks(len(places), width))
    pieces = [{name: x.mean(axis=0) for name, x in piece.items()} for piece in by_draw]
    shrunk = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    columns = {
        "group": np.array(record.groups, object)[record.posterior.group],
        "n_periods": stats.n,
        "n_sales": stats.m,
        "adi": taxonomy.average_demand_interval(stats),
        "cv2": taxonomy.squared_variation(stats),
        "p_raw": ratio(stats.m, stats.n, np.nan),
        **{name: shrunk.pop(name) for name in ("p_prior", "p", "p_weight")},
        "log_size_raw": np.where(stats.m > 0, stats.log_mean, np.nan),
    }
    return pd.DataFrame(columns | shrunk, record.latest.typed_ids())


def effects(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.effects`."""
    frames = {
        rows.effect: pd.DataFrame({"occurrence": rows.occurrence, "size": rows.size}, rows.terms)
        for rows in record.posterior.effect_rows()
        if rows.terms
    }
    if not frames:
        return pd.DataFrame(columns=["occurrence", "size"], dtype=float)
    return pd.concat(frames, names=["effect", "term"])


def diagnostics(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.diagnostics`."""
    inference = Inference(record.posterior.draws, record.trace)
    return as_table(diagnose(record.method, inference, record.groups))


def headline(record: FitRecord) -> str:
    """Say in one line what was fitted, and how."""
    latest, model = record.latest, record.model
    return (
        f"{model.alias} fitted by {METHODS[record.method]}: "
        f"{counted(latest.n_items, 'item')} by {latest.calendar.noun} through "
        f"{latest.calendar.describe(latest.stop.max() - 1)}, {pooling.describe(model.pooling)}"
    )


def overview(record: FitRecord) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """Give the sentences and the titled tables that stand for a fit."""
    sections, shared = {"": hyperparameters(record)}, effects(record)
    if len(shared):
        sections["Shared by all items"] = shared.round(3)
    return [headline(record), *(f"Note: {notice}" for notice in record.notices)], sections
