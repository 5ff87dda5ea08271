"""Scores of totals over items, in a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from tsbhb_pymc.evaluation.metrics import Prediction
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.forecasting.totals import TotalGroups, Totals
from tsbhb_pymc.laws.predictive import pinball
from tsbhb_pymc.panel.statistics import ratio

_INTERVAL = (0.05, 0.95)


@dataclass(frozen=True)
class ScoredTotals:
    """The totals of each group's observed test periods, by block and date."""

    protocol: Protocol
    groups: TotalGroups
    levels: Sequence[float]
    quantiles: dict[str, list[pd.DataFrame]] = field(default_factory=dict)  # by model and block

    @cached_property
    def _total_of_row(self) -> np.ndarray:
        targets, block = self.protocol.held.targets, np.zeros(len(self.protocol.lead), int)
        for k, rows in self.protocol.blocks.items():
            block[rows] = k
        keys = [block, self.groups.code[targets.item], targets.period - targets.period.min()]
        flat = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
        return np.unique(flat, return_inverse=True)[1]

    def note(self, name: str, record: FitRecord, rows: np.ndarray) -> None:
        """Keep a model's quantiles of the totals of one block's `rows`."""
        levels = sorted({*self.levels, *_INTERVAL})
        totals = Totals.of(record, self.protocol.held.targets[rows], self.groups)
        found = totals.summary(levels, np.random.default_rng(0))[0][1:]
        self.quantiles.setdefault(name, []).append(
            pd.DataFrame(found.T, np.unique(self._total_of_row[rows]), levels)
        )

    def scores(self, predictions: Mapping[str, Prediction]) -> pd.DataFrame:
        """Score each model's summed means, and the quantiles of those that have any."""
        total, rows = self._total_of_row, {}
        actual = np.bincount(total, self.protocol.held.y)
        for name, prediction in predictions.items():
            error = np.bincount(total, prediction.mean) - actual
            rows[name] = {
                "n_totals": len(actual),
                "mae": np.abs(error).mean(),
                "rmse": np.sqrt((error**2).mean()),
                "bias": float(ratio(error.sum(), actual.sum(), np.nan)),
                "pinball": np.nan,
                "coverage_90": np.nan,
            }
            if name in self.quantiles:
                own = pd.concat(self.quantiles[name]).sort_index()
                low, high = (own[q].to_numpy() for q in _INTERVAL)
                losses = [pinball(actual, own[q].to_numpy(), q).mean() for q in self.levels]
                rows[name]["pinball"] = np.mean(losses) if losses else np.nan
                rows[name]["coverage_90"] = ((low <= actual) & (actual <= high)).mean()
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
