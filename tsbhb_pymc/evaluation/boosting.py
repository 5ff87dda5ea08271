"""The LightGBM baseline: for the whole panel, one model of the mean and one of each quantile."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from tsbhb_pymc.evaluation.metrics import Prediction
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import require_extra
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.panel.stepping import Batch, batches

ROWS, ROUNDS = 300_000, 150
_HALF_LIVES = (1, 3, 8, 24, 72)
_MOST_TIMES_USUAL = 30  # a larger target would steer the model of the mean
_SETTINGS = {
    "learning_rate": 0.08,
    "num_leaves": 31,
    "min_data_in_leaf": 200,
    "feature_fraction": 0.7,
    "max_bin": 63,
    "deterministic": True,
    "force_col_wise": True,
    # Its own threads wait on each other, which is many times slower on a busy machine.
    "num_threads": 1,
    "verbosity": -1,
}


def _of_batch(
    batch: Batch, column: np.ndarray, age: np.ndarray, lead: np.ndarray, season: int
) -> np.ndarray:
    """Give, by feature and row, what is known through each `age`. The first is the usual size."""
    from scipy import signal  # which takes longer to import than the rest of the package

    seen, units = ~np.isnan(batch.demand), np.nan_to_num(batch.demand)
    sold, at = units > 0, (age, column)
    log = np.log(np.where(sold, units, 1))
    plain = np.array([seen, sold, units, log])
    periods, sales, total, logs = (x.cumsum(axis=0)[at] for x in plain)
    usual = ratio(total, sales, 1)
    spread = ratio((log**2).cumsum(axis=0)[at], sales) - ratio(logs, sales) ** 2
    latest = np.maximum.accumulate(np.where(sold, np.arange(len(sold))[:, None], -1))[at]
    found = [usual, lead, periods, sales, ratio(sales, periods), age - latest, spread]
    found.append(ratio(logs, sales) - np.log(usual))
    sizes = [units[latest.clip(0), column], np.maximum.accumulate(units)[at]]
    for half_life in _HALF_LIVES:
        faded = signal.lfilter([1], [1, -(0.5 ** (1 / half_life))], plain, axis=1)[:, age, column]
        found += [ratio(faded[1], faded[0]), ratio(faded[3], faded[1]) - np.log(usual)]
        sizes.append(ratio(faded[2], faded[0]))
    # The latest period, and the latest two in the target's place in the season.
    for back in (0, -lead % season, -lead % season + season):
        sizes.append(np.where(age >= back, batch.demand[(age - back).clip(0), column], np.nan))
    return np.array([*found, *(x / usual for x in sizes)], np.float32)


def features(
    history: SparsePanel, item: np.ndarray, age: np.ndarray, lead: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows' features, and the size that their demand is measured in."""
    season, rows, pieces = history.calendar.season_length, [], []
    for batch in batches(history):
        column = np.full(history.n_items, -1)
        column[batch.items] = np.arange(len(batch.items))
        own = np.flatnonzero(column[item] >= 0)
        rows.append(own)
        pieces.append(_of_batch(batch, column[item[own]], age[own], lead[own], season))
    found = np.full((len(item), len(pieces[0]) + 1), np.nan, np.float32)
    found[np.concatenate(rows), :-1] = np.hstack(pieces).T
    # With few seasons, a position would stand for a date, and the trees would learn its shock.
    if season <= 7 or history.length.max() >= 3 * season:
        found[:, -1] = history.calendar.season(history.start[item] + age + lead, season)
    return found, found[:, 0].astype(float)


def lightgbm(
    history: SparsePanel, item: np.ndarray, lead: np.ndarray, levels: Sequence[float]
) -> Prediction:
    """Learn from forecasts inside the history, with the lead as a feature. Nothing is tuned."""
    library, rng = require_extra("lightgbm", "baselines"), np.random.default_rng(0)
    # An item without a sale has no size of its own, so a small one of the panel's is the unit.
    whole, sales = is_whole(history.value), history.value[history.value > 0]
    small = np.quantile(sales, 0.1, method="lower") if len(sales) else 1.0
    history = replace(history, value=history.value / small)
    past, period, demand = history.cells()
    left, age = history.stop[past] - period - 1, period - history.start[past]
    origins = np.flatnonzero((left > 0) & (age >= 2))
    origin = np.sort(rng.choice(origins, min(ROWS, 20 * len(origins))))
    ahead = rng.integers(1, np.minimum(left[origin], lead.max()) + 1)
    known = ~np.isnan(demand[origin + ahead])
    origin, ahead = origin[known], ahead[known]
    if not demand[origin + ahead].any():  # so there is nothing to learn from
        return Prediction(np.full(len(item), np.nan), {})
    x, unit = features(history, past[origin], age[origin], ahead)
    y = np.minimum(demand[origin + ahead] / unit, _MOST_TIMES_USUAL)
    future, unit = features(history, item, history.length[item] - 1, lead)

    def forecast(objective: dict[str, object]) -> np.ndarray:
        trees = library.train(_SETTINGS | objective, library.Dataset(x, y), ROUNDS)
        return trees.predict(future, num_threads=1).clip(0) * unit * small

    ordered = sorted(levels)
    objectives: list[dict[str, object]] = [{"objective": "tweedie", "tweedie_variance_power": 1.2}]
    objectives += [{"objective": "quantile", "alpha": q} for q in ordered]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        mean, *unsorted = pool.map(forecast, objectives)
    quantiles = np.sort(unsorted, axis=0)
    # Any quantile of whole numbers is whole, and rounding gains about 1% on sparse panels.
    quantiles = quantiles.round() if whole else quantiles
    by_level = dict(zip(ordered, quantiles, strict=True))
    return Prediction(mean, {q: by_level[q] for q in levels})
