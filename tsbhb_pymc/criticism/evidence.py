"""The history as the checks see it, beside replicates of it under the model.

A history is reduced to the cells that have a sale and a normal score for each size. Under a right
model, sales are independent with the fitted chances and the scores are standard Normal, so
replicates are cheap and the same for every model and method.

A static model's chances have seen the whole history, so each item's own level is taken out of the
data and of the replicates alike. A dynamic model's are one-step forecasts, which answer to the past
while the replicates do not. Its statistics may therefore weigh an error only by what was known
before it: anything that looks ahead, such as an item's total or its last sale, finds faults in a
right model. Its replicates also share good and bad dates, as far as its shared part says.

A sale that sold out is replaced by a draw of the model from above it. It can
then show that demand was higher than the model says, and never that it was lower.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from tsbhb_pymc.criticism.seasonalities import seasonalities_of
from tsbhb_pymc.dynamic.dependence import MOST_SHARED, by_probit
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE
from tsbhb_pymc.forecasting import tables
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.panel.sparse import sample_of_items
from tsbhb_pymc.panel.statistics import moments, ratio
from tsbhb_pymc.posterior.abilities import LooksBack, MovesTogether, offers
from tsbhb_pymc.posterior.forecaster import laws
from tsbhb_pymc.posterior.moments import moments as law_moments
from tsbhb_pymc.posterior.targets import Targets

N_REPLICATES = 100
MOST_CELLS = 1_500_000
_DRAWS = 20
_LEAST_RECENT = 24  # periods


@dataclass(frozen=True)
class History:
    """The real history or a replicate.

    Attributes
    ----------
    cell, item, score : ndarray
        For each sale, its cell, its item, and its size's score. Under a static model that is less
        the item's mean score.
    units : ndarray
        For each sale, its size.
    repeated : ndarray
        For each sale, whether its score says anything, which a static item's only one does not.
    level : ndarray
        For each item, the factor on its chances that leaves only their timing to be checked.
    """

    cell: np.ndarray
    item: np.ndarray
    score: np.ndarray
    units: np.ndarray
    repeated: np.ndarray
    level: np.ndarray


class Evidence:
    """What the checks of a history share. Large panels are represented by a sample of items."""

    def __init__(self, record: FitRecord, rng: np.random.Generator) -> None:
        self.record, self.rng = record, rng
        self.one_step = record.posterior.varies_in_time
        keep = sample_of_items(record.history.length, MOST_CELLS, rng)
        self.places, self.panel = np.flatnonzero(keep), record.history.take(keep)
        self.n_items = self.panel.n_items
        self.cycles = [
            season for season in seasonalities_of(record) if season.needs <= self.panel.length.max()
        ]
        item, period, demand = self.panel.cells()
        seen = ~np.isnan(demand)
        if self.one_step:  # which has no past to predict a first period from
            seen &= period > self.panel.start[item]
            # Its fit gives the earlier half a ninth of the weight, and its forecasts even less.
            spans = [season.span for season in self.cycles]
            recent = max(self.panel.length.max() // 2, _LEAST_RECENT, *spans)
            seen &= period >= self.panel.stop[item] - recent
        demand, is_bound = demand[seen], self.panel.is_bound()[seen]
        self.item, self.period, self.demand = item[seen], period[seen], demand
        self.n = np.bincount(self.item, minlength=self.n_items)
        self.stop = np.cumsum(self.n)
        # Each cell's place in its item's own history, between 0 and 1.
        self.age = (np.arange(len(self.item)) - (self.stop - self.n)[self.item] + 0.5) / self.n[
            self.item
        ]
        sales = np.flatnonzero(demand > 0)
        self.whole = is_whole(demand)

        past = record.requiring(LooksBack).looking_back(record.history, _DRAWS)
        targets = Targets(self.places[self.item], self.period)
        self.moments = law_moments(past, targets)
        self.mean, self.chance = self.moments.point, self.moments.p
        self.expected_sales = self.by_item(self.chance)
        bounds = np.flatnonzero(is_bound)
        for rows, law in laws(past, targets[bounds]) if len(bounds) else ():
            demand[bounds[rows]] = law.drawn_above(demand[bounds[rows]], self.whole, rng)
        place = np.empty(len(sales))
        for rows, law in laws(past, targets[sales]):
            below, through = law.size_bounds(demand[sales[rows]], self.whole)
            place[rows] = below + rng.random(len(below)) * (through - below)
        score = special.ndtri(np.clip(place, 1e-12, 1 - 1e-12))
        self.observed = self._history(sales, score, demand[sales])

    def _history(self, cell: np.ndarray, score: np.ndarray, units: np.ndarray) -> History:
        cell, item = cell.astype(np.int32), self.item[cell].astype(np.int32)
        units = units.astype(np.float32)
        if self.one_step:
            every = np.ones(len(cell), bool)
            return History(
                cell, item, score.astype(np.float32), units, every, np.ones(self.n_items)
            )
        m, mean, _ = moments(item, score, self.n_items)
        centred = (score - mean[item]) * np.sqrt(ratio(m, m - 1))[item]
        repeated = m[item] > 1
        spread = np.sqrt(ratio((centred**2).sum(), repeated.sum()))
        standard = ratio(centred, spread).astype(np.float32)
        return History(cell, item, standard, units, repeated, ratio(m, self.expected_sales))

    @cached_property
    def items(self) -> pd.DataFrame:
        """The rows of `Fit.items` for the items that the checks use."""
        return tables.items(self.record).iloc[self.places]

    def by_item(self, values: np.ndarray) -> np.ndarray:
        """Add up values of the cells."""
        return np.bincount(self.item, values, self.n_items)

    def _shocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give, for each factor that items share, each cell's shock and its spread by part."""
        if together := offers(self.record.posterior, MovesTogether):
            yield from together.shocks(Targets(self.places[self.item], self.period))

    @cached_property
    def replicates(self) -> list[History]:
        """Histories from the fitted chances, with Log-Normal sizes of the fitted moments."""
        fitted, rng = self.moments, self.rng
        size, threshold = ratio(fitted.point, fitted.p), special.ndtri(fitted.p)
        spread = np.sqrt(
            np.log(np.maximum(fitted.p * (1 + ratio(fitted.variance, fitted.mean**2)), 1))
        )
        # From a shift of the log odds or the log size to one of the normal score.
        to_score = np.array([ratio(1 - fitted.p, by_probit(fitted.p)), ratio(1, spread)])
        shocks = [(shock, sd * to_score) for shock, sd in self._shocks()]
        shared = sum((loading**2 for _, loading in shocks), np.zeros(to_score.shape))
        shrink = np.sqrt(np.maximum(shared / MOST_SHARED, 1))
        rest = np.sqrt(1 - shared / shrink**2)
        shocks = [(shock, loading / shrink) for shock, loading in shocks]

        def scores(part: int, cell: np.ndarray | slice) -> np.ndarray:
            normal = rest[part, cell] * rng.standard_normal(len(size[cell]), np.float32)
            for shock, loading in shocks:
                normal += loading[part, cell] * rng.standard_normal(shock.max() + 1)[shock[cell]]
            return normal

        histories = []
        for _ in range(N_REPLICATES):
            cell = np.flatnonzero(scores(OCCURRENCE, slice(None)) < threshold)
            score = scores(SIZE, cell)
            units = size[cell] * np.exp(spread[cell] * (score - spread[cell] / 2))
            histories.append(self._history(cell, score, units))
        return histories

    @property
    def n_sales(self) -> int:
        """The number of real sales."""
        return len(self.observed.cell)

    def tally(self, part: np.ndarray, n_parts: int) -> Callable[[History], np.ndarray]:
        """Make a function that gives, for each part, its sales, expected sales and mean score."""
        chances = sparse.csr_array((self.chance, (part, self.item)), (n_parts, self.n_items))

        def by_part(history: History) -> np.ndarray:
            of_sales = part[history.cell]
            sales, scored = (np.bincount(of_sales, w, n_parts) for w in (None, history.repeated))
            score = ratio(np.bincount(of_sales, history.score, n_parts), scored)
            return np.array([sales, chances @ history.level, score])

        return by_part

    def unit_tally(self, part: np.ndarray, n_parts: int) -> Callable[[History], np.ndarray]:
        """Make a function that gives, for each part, its units and its expected units."""
        means = sparse.csr_array((self.mean, (part, self.item)), (n_parts, self.n_items))
        fitted = self.by_item(self.mean)

        def by_part(history: History) -> np.ndarray:
            level = ratio(np.bincount(history.item, history.units, self.n_items), fitted)
            expected = means @ (np.ones(self.n_items) if self.one_step else level)
            return np.array([np.bincount(part[history.cell], history.units, n_parts), expected])

        return by_part

    @cached_property
    def share_of_forecast(self) -> np.ndarray:
        """Each item's share of the units that are forecast."""
        mean = self.items["mean"].to_numpy()
        return ratio(mean, mean.sum())

    @cached_property
    def _early(self) -> np.ndarray:
        return ratio(self.by_item(self.chance * (self.age < 0.5)), self.expected_sales)

    @cached_property
    def _variance(self) -> np.ndarray:
        return self.by_item(self.chance * (1 - self.chance))

    def trend(self, history: History) -> np.ndarray:
        """Give each item's surplus of sales in its first half, in standard deviations."""
        m = np.bincount(history.item, minlength=self.n_items)
        early = np.bincount(history.item, self.age[history.cell] < 0.5, self.n_items)
        if self.one_step:  # the 1 keeps a single surprise from counting as a trend
            surplus = 2 * early - m - (2 * self._early - 1) * self.expected_sales
            return surplus / np.sqrt(self._variance + 1)
        variance = m * self._early * (1 - self._early) * ratio(self.n - m, self.n - 1)
        return ratio(early - m * self._early, np.sqrt(variance))

    def trend_of_sizes(self, history: History) -> np.ndarray:
        """Give how far each item's scores are higher in its first half, in standard deviations."""
        early = self.age[history.cell] < 0.5
        m, n_early = (np.bincount(history.item, w, self.n_items) for w in (None, early))
        if self.one_step:
            return ratio(
                np.bincount(history.item, np.where(early, 1, -1) * history.score, self.n_items),
                np.sqrt(m),
            )
        surplus = np.bincount(history.item, early * history.score, self.n_items)
        return ratio(surplus, np.sqrt(ratio(n_early * (m - n_early), m)))

    @cached_property
    def _log_silence(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.log1p(-np.minimum(self.chance, 1 - 1e-12))))

    def silence(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """Give the length of each item's closing run of zeros, and the log chance of it."""
        after_last_sale = self.stop - self.n
        after_last_sale[history.item] = history.cell + 1  # sales are in order, so the last stays
        log_chance = self._log_silence[self.stop] - self._log_silence[after_last_sale]
        return self.stop - after_last_sale, log_chance

    def silence_so_far(self) -> np.ndarray:
        """Give, for each cell, the log chance of the real run of zeros that leads up to it."""
        began = (self.stop - self.n)[self.item]
        after = self.observed.cell[self.observed.cell + 1 < len(began)] + 1
        began[after] = after
        return self._log_silence[:-1] - self._log_silence[np.maximum.accumulate(began)]
