"""The tables and sentences that describe a fit."""

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.descriptions import EffectRows
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, chunks
from tsbhb_pymc.sampling.diagnostics import as_table, diagnose
from tsbhb_pymc.sampling.result import DESCRIPTIONS, METHODS
from tsbhb_pymc.static import pooling, taxonomy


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
    width = min(record.posterior.n_draws, FORECAST_DRAWS)
    by_draw = (record.posterior.estimates(places[rows]) for rows in chunks(len(places), width))
    pieces = [{name: draws.mean(axis=0) for name, draws in piece.items()} for piece in by_draw]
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
    shrunk.setdefault("p_alive", np.ones(len(places)))
    return pd.DataFrame(columns | shrunk, record.latest.typed_ids())


def effects(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.effects`."""
    return effect_table(record.posterior.effect_rows())


def effect_table(effects: list[EffectRows]) -> pd.DataFrame:
    """Tabulate effects by their kind and term."""
    columns, frames = ["occurrence", "size", "occurrence_sd", "size_sd"], {}
    for rows in effects:
        values = np.vstack([rows.value, np.broadcast_to(rows.sd, rows.value.shape)])
        if rows.terms:
            frames[rows.effect] = pd.DataFrame(values.T, rows.terms, columns)
    if not frames:
        return pd.DataFrame(columns=columns, dtype=float)
    return pd.concat(frames, names=["effect", "term"])


def diagnostics(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.diagnostics`."""
    in_hierarchy = record.design is not None
    return as_table(
        diagnose(record.method, record.posterior, record.trace, record.groups, in_hierarchy)
    )


def headline(record: FitRecord) -> str:
    """Say in one line what was fitted, and how."""
    latest, model = record.latest, record.model
    pooled = f", {pooling.describe(model.pooling)}" if record.method in METHODS else ""
    return (
        f"{model.alias} fitted by {DESCRIPTIONS[record.method]}: "
        f"{counted(latest.n_items, 'item')} by {latest.calendar.noun} through "
        f"{latest.calendar.describe(latest.stop.max() - 1)}{pooled}"
    )
