"""The history as the checks see it, beside replicates of it under the model.

A history is reduced to the cells that have a sale and a normal score for each size. Under a right
model, sales are independent with the fitted chances and the scores are standard Normal, so
replicates are cheap and the same for every model and method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from tsbhb_pymc.core.posterior import Targets, laws, summarise
from tsbhb_pymc.core.predictive import is_whole
from tsbhb_pymc.core.statistics import moments, ratio
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.fitted import tables
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.panel.sparse import sample_of_items

N_REPLICATES = 100
MOST_CELLS = 1_500_000
_DRAWS = 20


@dataclass(frozen=True)
class History:
    """The real history or a replicate.

    Attributes
    ----------
    cell, item, score : ndarray
        For each sale, its cell, its item, and its size's score less the item's mean score.
    repeated : ndarray
        For each sale, whether its item has another; otherwise its score says nothing.
    level : ndarray
        For each item, its sales over those expected. Scaling chances by it leaves only timing.
    """

    cell: np.ndarray
    item: np.ndarray
    score: np.ndarray
    repeated: np.ndarray
    level: np.ndarray


class Evidence:
    """Everything that checks share. Large panels are represented by a sample of items."""

    def __init__(self, record: FitRecord, test: Any, rng: np.random.Generator) -> None:
        self.record, self.rng = record, rng
        self.held = None if test is None else Holdout.of(record, test)
        keep = sample_of_items(record.history.length, MOST_CELLS, rng)
        self.places, self.panel = np.flatnonzero(keep), record.history.take(keep)
        self.n_items = self.panel.n_items
        item, period, demand = self.panel.cells()
        seen = ~np.isnan(demand)
        if record.posterior.varies_in_time:  # which has no past to predict a first period from
            seen &= period > self.panel.start[item]
        self.item, self.period, demand = item[seen], period[seen], demand[seen]
        self.n = np.bincount(self.item, minlength=self.n_items)
        self.stop = np.cumsum(self.n)
        # Each cell's place in its item's own history, between 0 and 1.
        self.age = (np.arange(len(self.item)) - (self.stop - self.n)[self.item] + 0.5) / self.n[
            self.item
        ]
        sales = np.flatnonzero(demand > 0)
        self.whole = is_whole(demand)

        past = record.posterior.looking_back(record.history, _DRAWS)
        targets = Targets(self.places[self.item], self.period)
        self.chance = summarise(past, targets, [])[1]
        self.expected_sales = np.bincount(self.item, self.chance, self.n_items)
        place = np.empty(len(sales))
        for rows, law in laws(past, targets[sales]):
            below, through = law.size_bounds(demand[sales[rows]], self.whole)
            place[rows] = below + rng.random(len(below)) * (through - below)
        score = special.ndtri(np.clip(place, 1e-12, 1 - 1e-12))
        self.observed = self._history(sales, score)
        self._score = score

    def _history(self, cell: np.ndarray, score: np.ndarray) -> History:
        item = self.item[cell].astype(np.int32)
        m, mean, _ = moments(item, score, self.n_items)
        centred = (score - mean[item]) * np.sqrt(ratio(m, m - 1))[item]
        repeated = m[item] > 1
        spread = np.sqrt(ratio((centred**2).sum(), repeated.sum()))
        standard = ratio(centred, spread).astype(np.float32)
        return History(
            cell.astype(np.int32), item, standard, repeated, ratio(m, self.expected_sales)
        )

    @cached_property
    def items(self) -> pd.DataFrame:
        """The rows of `Fit.items` for the items that the checks use."""
        return tables.items(self.record).iloc[self.places]

    def halves(self) -> dict[str, np.ndarray]:
        """Give each item's early rate, and its later sizes' surplus in standard errors.

        A right one-step forecast's errors cannot be told from the past, though they can from the
        future.
        """
        item, late = self.observed.item, self.age[self.observed.cell] >= 0.5
        count, mean, _ = moments(item[late], self._score[late], self.n_items)
        early = ratio(np.bincount(item, ~late, self.n_items), self.n / 2)
        return {"p_raw": early, "excess": mean * np.sqrt(count)}

    @cached_property
    def replicates(self) -> list[History]:
        """Histories simulated from the fitted chances."""
        sales = (
            np.flatnonzero(self.rng.random(len(self.chance)) < self.chance)
            for _ in range(N_REPLICATES)
        )
        return [self._history(cell, self.rng.standard_normal(len(cell))) for cell in sales]

    @property
    def n_sales(self) -> int:
        """The number of real sales."""
        return len(self.observed.cell)

    def tally(self, part: np.ndarray, n_parts: int) -> Callable[[History], np.ndarray]:
        """Make a function that gives, for each part, its sales, expected sales and mean score."""
        chances = sparse.csr_array((self.chance, (part, self.item)), (n_parts, self.n_items))

        def by_part(history: History) -> np.ndarray:
            own = part[history.cell]
            sales, scored = (np.bincount(own, w, n_parts) for w in (None, history.repeated))
            score = ratio(np.bincount(own, history.score, n_parts), scored)
            return np.array([sales, chances @ history.level, score])

        return by_part

    @cached_property
    def _early(self) -> np.ndarray:
        early = np.bincount(self.item, self.chance * (self.age < 0.5), self.n_items)
        return ratio(early, self.expected_sales)

    def trend(self, history: History) -> np.ndarray:
        """Give each item's surplus of sales in its first half, in standard deviations."""
        m = np.bincount(history.item, minlength=self.n_items)
        early = np.bincount(history.item, self.age[history.cell] < 0.5, self.n_items)
        variance = m * self._early * (1 - self._early) * ratio(self.n - m, self.n - 1)
        return ratio(early - m * self._early, np.sqrt(variance))

    @cached_property
    def _log_silence(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.log1p(-np.minimum(self.chance, 1 - 1e-12))))

    def silence(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """Give the length of each item's closing run of zeros, and the log chance of it."""
        after_last_sale = self.stop - self.n
        after_last_sale[history.item] = history.cell + 1  # sales are in order, so the last stays
        log_chance = self._log_silence[self.stop] - self._log_silence[after_last_sale]
        return self.stop - after_last_sale, log_chance
