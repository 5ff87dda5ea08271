"""Scores of forecasts. docs/guides/backtesting.md defines each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbhb_pymc.display import percent
from tsbhb_pymc.laws.predictive import pinball
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_ROOTED = ("rmse", "rmsse")


@dataclass(frozen=True)
class Scales:
    """Each item's mean absolute and mean squared one-step change in its training window."""

    absolute: np.ndarray
    squared: np.ndarray

    @classmethod
    def of(cls, train: SparsePanel) -> "Scales":
        """Measure them over pairs of observed neighbours; 0 where there is no such pair."""
        item, _, demand = train.cells()
        change = np.diff(demand)
        pair = (item[1:] == item[:-1]) & ~np.isnan(change)
        item, change = item[1:][pair], change[pair]
        count = np.bincount(item, minlength=train.n_items)
        sums = (np.bincount(item, x, train.n_items) for x in (np.abs(change), change**2))
        return cls(*(ratio(total, count) for total in sums))


@dataclass(frozen=True)
class Prediction:
    """A model's point forecast and quantiles for each row."""

    mean: np.ndarray
    quantiles: Mapping[float, np.ndarray]

    def __getitem__(self, rows: np.ndarray) -> "Prediction":
        return Prediction(self.mean[rows], {q: x[rows] for q, x in self.quantiles.items()})

    def finite(self) -> np.ndarray:
        """Mark the rows for which everything was forecast."""
        return np.all([np.isfinite(x) for x in (self.mean, *self.quantiles.values())], axis=0)


def _row_losses(
    y: np.ndarray, prediction: Prediction, levels: Sequence[float]
) -> dict[str, np.ndarray]:
    error, quantiles = prediction.mean - y, prediction.quantiles
    losses = {"bias": error, "mae": np.abs(error), "rmse": error**2}
    if quantiles:
        by_level = {f"pinball_{percent(100 * q)}": pinball(y, x, q) for q, x in quantiles.items()}
        if len(quantiles) == len(levels):  # a mean over fewer levels could not be compared
            losses["pinball"] = np.mean(list(by_level.values()), axis=0)
        for q, low in quantiles.items():
            if q < 0.5 and (high := quantiles.get(round(1 - q, 12))) is not None:
                level = percent(100 - 200 * q)
                losses[f"coverage_{level}"] = ((low <= y) & (y <= high)).astype(float)
                losses[f"width_{level}"] = high - low
        losses |= by_level
    return losses


@dataclass(frozen=True)
class Losses:
    """Each score as a sum over a count, with a row for each item in each stratum.

    Any set of items, a bootstrap sample too, is scored by adding up its rows.
    """

    total: pd.DataFrame
    count: pd.DataFrame

    @classmethod
    def of(
        cls,
        y: np.ndarray,
        prediction: Prediction,
        item: np.ndarray,
        scales: Scales,
        stratum: np.ndarray | None = None,
        levels: Sequence[float] = QUANTILES,
    ) -> "Losses":
        """Add up the rows' losses. `stratum` numbers the parts to be scored apart."""
        n_items = len(scales.absolute)
        cell, keys = pd.factorize(item if stratum is None else stratum * n_items + item, sort=True)
        rows = np.bincount(cell).astype(float)
        total = {
            name: np.bincount(cell, x) for name, x in _row_losses(y, prediction, levels).items()
        }
        count = dict.fromkeys(total, rows)
        for name, plain, scale in [
            ("rmsse", "rmse", scales.squared),
            ("spl", "pinball", scales.absolute),
        ]:
            if plain in total:
                own = scale[keys % n_items]
                total[name], count[name] = ratio(total[plain] / rows, own), (own > 0).astype(float)
        order: list[str] = [
            k for k in ("bias", "mae", "rmse", "rmsse", "pinball", "spl") if k in total
        ]
        order += [name for name in total if name not in order]
        return cls(*(pd.DataFrame(x, keys // n_items)[order] for x in (total, count)))

    def scores(self) -> pd.DataFrame:
        """Score each stratum."""
        total, count = (x.groupby(level=0).sum() for x in (self.total, self.count))
        scores = _finished(total, count)
        items = self.count.groupby(level=0).size()
        return scores.assign(
            n_rows=count["mae"].astype(int),
            n_items=items,
            n_unscaled=items - count["rmsse"].astype(int),
        )

    def resampled(self, n_resamples: int, seed: int) -> pd.DataFrame:
        """Score bootstrap samples of items. One seed gives every model the same samples."""
        rng, n = np.random.default_rng(seed), len(self.total)
        both = np.hstack([self.total, self.count])
        sums = [
            np.bincount(rng.integers(n, size=n), minlength=n) @ both for _ in range(n_resamples)
        ]
        total, count = (
            pd.DataFrame(x, columns=self.total.columns) for x in np.hsplit(np.array(sums), 2)
        )
        return _finished(total, count)


def _finished(total: pd.DataFrame, count: pd.DataFrame) -> pd.DataFrame:
    scores = total / count.where(count > 0)
    return scores.assign(**{name: np.sqrt(scores[name]) for name in _ROOTED})
