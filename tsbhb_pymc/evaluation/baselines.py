"""The forecasts to beat: two plain ones, LightGBM, StatsForecast's, and conformal wrappers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc.display import percent
from tsbhb_pymc.evaluation.boosting import lightgbm
from tsbhb_pymc.evaluation.metrics import Prediction
from tsbhb_pymc.messages import InputError, listed, require_extra
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.static.calibration import FITTED_SHARE

# Takes a history, each row's item and lead from 1, and quantile levels. NaN marks a failure.
Baseline = Callable[[SparsePanel, np.ndarray, np.ndarray, Sequence[float]], Prediction]

_SMOOTHING = 0.1  # of SBA's sizes and intervals

_OWN = ("zero", "empirical", "LightGBM")
_POINT = ("CrostonClassic", "SBA", "TSB", "ADIDA", "IMAPA")
_PROBABILISTIC = ("AutoARIMA", "AutoTheta")
NAMES = (*_OWN, *_POINT, *_PROBABILISTIC, *(f"CP-{name}" for name in _POINT))


def _observed(history: SparsePanel) -> pd.DataFrame:
    """List the observed periods. Baselines know no blanks, so the others close ranks."""
    item, _, demand = history.cells()
    seen = ~np.isnan(demand)
    return pd.DataFrame({"unique_id": item[seen], "ds": np.arange(seen.sum()), "y": demand[seen]})


def zero(
    history: SparsePanel, item: np.ndarray, lead: np.ndarray, levels: Sequence[float]
) -> Prediction:
    """Forecast that nothing sells."""
    return Prediction(np.zeros(len(item)), {q: np.zeros(len(item)) for q in levels})


def empirical(
    history: SparsePanel, item: np.ndarray, lead: np.ndarray, levels: Sequence[float]
) -> Prediction:
    """Forecast each item's own mean and quantiles so far."""
    by_item = _observed(history).groupby("unique_id")["y"]
    quantiles = {q: by_item.quantile(q).reindex(item).to_numpy() for q in levels}
    return Prediction(by_item.mean().reindex(item).to_numpy(), quantiles)


def sba(
    history: SparsePanel, item: np.ndarray, lead: np.ndarray, levels: Sequence[float]
) -> Prediction:
    """Forecast by Syntetos and Boylan's approximation as StatsForecast does, but without it."""
    blank = np.isnan(history.value)
    blanks = np.cumulative_sum(blank, include_initial=True)
    opening = history.start - blanks[history.first_lines()[:-1]]
    seller, size = history.item[~blank], history.value[~blank]
    age = (history.period - blanks[1:])[~blank] - opening[seller] + 1
    n_sales = np.bincount(seller, minlength=history.n_items)
    _, rank = spread(0 * n_sales, n_sales)
    kept = (1 - _SMOOTHING) ** np.arange(n_sales.max())
    weight = kept[n_sales[seller] - 1 - rank] * np.where(rank > 0, _SMOOTHING, 1)
    wait = np.where(rank > 0, np.diff(age, prepend=0), age)
    sizes, waits = (
        np.bincount(seller, weight * values, history.n_items) for values in (size, wait)
    )
    return Prediction((1 - _SMOOTHING / 2) * ratio(sizes, waits)[item], {})


class _Failed:
    """Stands in for a StatsForecast model that raised, so that the item can be counted."""

    alias = "failed"

    def new(self) -> "_Failed":
        return self

    def forecast(self, h: int, level: Sequence[float] = (), **_: Any) -> dict[str, np.ndarray]:
        names = ["mean", *(f"{side}-{width}" for side in ("lo", "hi") for width in level)]
        return dict.fromkeys(names, np.full(h, np.nan))


@dataclass(frozen=True)
class FromStatsForecast:
    """A StatsForecast model. Its quantiles are cut at zero, as the paper's are."""

    model: Any
    intervals: bool

    def __call__(
        self, history: SparsePanel, item: np.ndarray, lead: np.ndarray, levels: Sequence[float]
    ) -> Prediction:
        """Fit and forecast each item that has a row."""
        frame, h = _observed(history), int(lead.max())
        frame = frame[history.marked(item)[frame["unique_id"]]]
        widths = {q: float(percent(abs(200 * q - 100))) for q in levels if self.intervals}
        if frame.empty:
            return Prediction(np.full(len(item), np.nan), {})
        engine = require_extra("statsforecast", "baselines").StatsForecast(
            [self.model], 1, fallback_model=_Failed()
        )
        # A model that struggles on a short series warns at length; a failure is counted instead.
        with warnings.catch_warnings(action="ignore"):
            table = engine.forecast(h, frame, level=sorted(set(widths.values()) - {0}) or None)
        first = pd.Series(np.arange(0, len(table), h), table["unique_id"].to_numpy()[::h])
        rows = table.reindex(first.reindex(item).to_numpy() + lead - 1)
        name = str(self.model)
        columns = {
            q: f"{name}-{'lo' if q < 0.5 else 'hi'}-{w}" if w else name for q, w in widths.items()
        }
        quantiles = {
            q: np.maximum(rows[column].to_numpy(float), 0) for q, column in columns.items()
        }
        return Prediction(rows[name].to_numpy(float), quantiles)


def conformal(
    point: Baseline,
    history: SparsePanel,
    item: np.ndarray,
    lead: np.ndarray,
    levels: Sequence[float],
) -> Prediction:
    """Add to a point forecast the quantiles of its residuals on the last fifth of all histories."""
    origin = history.origin(FITTED_SHARE)
    held, period, y = history.window(origin, history.stop).cells()
    residual = (
        y - point(history.window(history.start, origin), held, period - origin[held] + 1, ()).mean
    )
    residual = residual[np.isfinite(residual)]
    mean = point(history, item, lead, ()).mean
    offsets = {q: np.quantile(residual, q) if len(residual) else np.nan for q in levels}
    return Prediction(mean, {q: np.maximum(mean + offset, 0) for q, offset in offsets.items()})


def _has_intervals(model: Any) -> bool:
    """Ask a StatsForecast model for an interval, since nothing else tells whether it has any."""
    if getattr(model, "prediction_intervals", None):
        return True
    length = 30 + 3 * int(np.max(getattr(model, "season_length", 1)))
    y = np.random.default_rng(0).poisson(20, length).astype(float)
    with warnings.catch_warnings(action="ignore"):
        try:
            return "lo-80" in model.new().forecast(y=y, h=1, level=[80])
        except Exception:  # those that have none say so by a plain Exception
            return False


def resolve(spec: Any, season_length: int) -> tuple[str, Baseline]:
    """Turn a baseline's name, or a StatsForecast model, into a name and a forecaster."""
    if type(spec).__module__.startswith("statsforecast") or hasattr(spec, "predict_in_sample"):
        return str(spec), FromStatsForecast(spec, _has_intervals(spec))
    known = {name.lower(): name for name in NAMES} | {
        "crostonsba": "SBA",
        "croston": "CrostonClassic",
    }
    name = known.get(spec.lower()) if isinstance(spec, str) else None
    if name is None:
        raise InputError(
            f"{str(spec)[:60]!r} is not a model. Give an unfitted model, a function that fits one, "
            f"a StatsForecast model, or one of {listed(NAMES, len(NAMES))}."
        )
    if name == "LightGBM":
        require_extra("lightgbm", "baselines")
    if name in _OWN:
        return name, (zero, empirical, lightgbm)[_OWN.index(name)]
    if name.startswith("CP-"):
        return name, partial(conformal, resolve(name.removeprefix("CP-"), season_length)[1])
    models = require_extra("statsforecast.models", "baselines")
    if name in _PROBABILISTIC:
        return name, FromStatsForecast(getattr(models, name)(season_length=season_length), True)
    smoothing = (0.5, 0.45) if name == "TSB" else ()  # the paper's
    model = getattr(models, "CrostonSBA" if name == "SBA" else name)(*smoothing)
    return name, FromStatsForecast(model, False)
