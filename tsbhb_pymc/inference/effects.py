"""Estimating the season and the covariates' slopes.

Each item gets a level of its own in each block of its history, so that an effect is measured
against nearby periods of the same item, and not against drift or the mix of items.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from tsbhb_pymc.core.effects import Effects, item_means
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.panel.sparse import SparsePanel

_SEASONS_A_BLOCK, _SHORTEST_BLOCK = 13, 52
_ROUNDS = 12


def estimate_effects(panel: SparsePanel, effects: Effects) -> Effects:
    """Fill in the season and the slopes of `effects`."""
    length = effects.season.shape[1]
    item, period, demand = panel.cells()
    # In a log, an item's first period has a sale by construction.
    rows = ~np.isnan(demand) & (period > panel.start[item])
    if not (demand[rows] > 0).any() or (length == 1 and not effects.names):
        return effects
    item, period, demand = item[rows], period[rows], demand[rows]
    features = effects.features({k: x[rows] for k, x in panel.covariates.items()}, len(item))
    stretch = (period - panel.start[item]) // max(_SEASONS_A_BLOCK * length, _SHORTEST_BLOCK)
    block = np.cumsum(np.append(0, (np.diff(item) != 0) | (np.diff(stretch) != 0)))
    position, sold = effects.calendar.season(period, length), demand > 0

    def fitted(
        rows: np.ndarray | slice, y: np.ndarray, logistic: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        x = features[rows] - item_means(block[rows], features[rows], block[-1] + 1)[block[rows]]
        spread = np.where(x.std(axis=0) > 1e-9, x.std(axis=0), np.inf)
        season, slopes, residual, weight = _regress(
            y, block[rows], position[rows], length, x / spread, logistic
        )
        trust = _trust(residual, weight, period[rows], position[rows], length)
        if logistic:  # shrink the factors, not their logs, which a closed day would dominate
            factor = np.exp(season) / np.exp(season).mean()
            return np.log(trust * factor + 1 - trust), slopes / spread
        return trust * season, slopes / spread

    both = fitted(slice(None), sold.astype(float), True), fitted(sold, np.log(demand[sold]), False)
    season, slopes = (np.array(pair) for pair in zip(*both, strict=True))
    return replace(effects, season=season, slopes=slopes)


def _regress(
    y: np.ndarray,
    block: np.ndarray,
    position: np.ndarray,
    length: int,
    x: np.ndarray,
    logistic: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit levels, season and slopes by Newton steps in turn, each under a weak ridge.

    Also gives the residuals and weights of the model without its season.
    """
    overall = special.logit(np.clip(y.mean(), 1e-6, 1 - 1e-6)) if logistic else y.mean()
    level, season, slopes = np.zeros(block.max() + 1), np.zeros(length), np.zeros(x.shape[1])

    def misfit() -> tuple[np.ndarray, np.ndarray]:
        linear = overall + level[block] + season[position] + x @ slopes
        mean = special.expit(linear) if logistic else linear
        return y - mean, mean * (1 - mean) if logistic else np.ones(len(y))

    def step(values: np.ndarray, key: np.ndarray, ridge: float) -> None:
        pull, curvature = (np.bincount(key, v, len(values)) for v in misfit())
        values += np.clip((pull - ridge * values) / (curvature + ridge), -2, 2)

    for _ in range(_ROUNDS if logistic else 8):
        step(level, block, 0.1 if logistic else 1e-6)
        step(season, position, 0.1 if logistic else 1)
        if len(slopes):
            residual, weight = misfit()
            slopes += np.linalg.solve(
                x.T * weight @ x + 4 * np.eye(len(slopes)), x.T @ residual - 4 * slopes
            ).clip(-1, 1)
    found = season.copy()
    season[:] = 0
    for _ in range(3):
        step(level, block, 0.1 if logistic else 1e-6)
    return found, slopes, *misfit()


def _trust(
    residual: np.ndarray, weight: np.ndarray, period: np.ndarray, position: np.ndarray, length: int
) -> float:
    """Give the share of the season to keep: none unless it repeats from one cycle to the next.

    The test is on the panel's total for each date. A shock that hits all items in one month
    would look like a season if each item counted as separate evidence.
    """
    date = period - period.min()
    total, mass = np.bincount(date, residual), np.bincount(date, weight)
    place = np.zeros(len(total), int)
    place[date] = position
    n_positions = len(np.unique(position))
    df = int((mass > 0).sum()) - n_positions
    if n_positions < 2 or df < 4 or len(total) < length:
        return 0.0
    cycle = np.ones(length)
    trend = ratio(np.convolve(total, cycle, "same"), np.convolve(mass, cycle, "same"))
    departure = ratio(total, mass) - trend
    pattern = ratio(np.bincount(place, mass * departure), np.bincount(place, mass))[place]
    signal, noise = mass @ pattern**2 / (n_positions - 1), mass @ (departure - pattern) ** 2 / df
    chance_level = special.fdtri(n_positions - 1, df, 0.95) * noise
    return float(1 - (chance_level / signal) ** 2) if signal > max(chance_level, 1e-12) else 0.0
