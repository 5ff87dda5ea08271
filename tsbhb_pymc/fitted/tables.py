"""The tables and sentences that describe a fit."""

import numpy as np
import pandas as pd

from tsbhb_pymc.core import taxonomy
from tsbhb_pymc.core.posterior import FORECAST_DRAWS, chunks
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.fitted.lost_demand import lost_demand
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.inference import pooling
from tsbhb_pymc.inference.diagnostics import as_table, diagnose
from tsbhb_pymc.inference.empirical_bayes import MAX_CONCENTRATION
from tsbhb_pymc.inference.result import DESCRIPTIONS
from tsbhb_pymc.messages import counted, listed

_DETAILS = [
    "base",
    "lead",
    "past covariate",
    "season weight",
    "scale",
    "skew",
    "tail",
    "tie",
    "break",
]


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
    shrunk.setdefault("p_alive", np.ones(len(places)))
    return pd.DataFrame(columns | shrunk, record.latest.typed_ids())


def effects(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.effects`."""
    columns, frames = ["occurrence", "size", "occurrence_sd", "size_sd"], {}
    for rows in record.posterior.effect_rows():
        values = np.vstack([rows.value, np.broadcast_to(rows.sd, rows.value.shape)])
        if rows.terms:
            frames[rows.effect] = pd.DataFrame(values.T, rows.terms, columns)
    if not frames:
        return pd.DataFrame(columns=columns, dtype=float)
    return pd.concat(frames, names=["effect", "term"])


def diagnostics(record: FitRecord) -> pd.DataFrame:
    """Give `Fit.diagnostics`."""
    return as_table(diagnose(record.method, record.posterior, record.trace, record.groups))


def headline(record: FitRecord) -> str:
    """Say in one line what was fitted, and how."""
    latest, model = record.latest, record.model
    pooled = "" if record.method == "external" else f", {pooling.describe(model.pooling)}"
    return (
        f"{model.alias} fitted by {DESCRIPTIONS[record.method]}: "
        f"{counted(latest.n_items, 'item')} by {latest.calendar.noun} through "
        f"{latest.calendar.describe(latest.stop.max() - 1)}{pooled}"
    )


def _at_the_limit(table: pd.DataFrame) -> list[str]:
    """Explain a huge alpha and beta."""
    if "alpha" not in table:
        return []
    groups = table.index[table["alpha"] + table["beta"] > MAX_CONCENTRATION / 2]
    return [
        f"In {listed(groups, 3)} the items' rates differ no more than chance allows. They share "
        "one, and only the ratio of alpha to beta means anything."
    ] * bool(len(groups))


def overview(record: FitRecord) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """Give the sentences and the titled tables that stand for a fit."""
    sections, shared = {"": hyperparameters(record)}, effects(record)
    if record.posterior.varies_in_time:  # which has over a hundred
        shared = shared.drop(_DETAILS, errors="ignore")
    if len(shared):
        sections["Effects"] = shared.dropna(axis=1, how="all").round(3)
    notices = [*record.notices, *_at_the_limit(sections[""])]
    return [
        headline(record),
        *lost_demand(record),
        *(f"Note: {notice}" for notice in notices),
    ], sections
