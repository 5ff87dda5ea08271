"""Reading a panel into like-for-like indices.

Dates are taken in order. A date's effect compares what the items observed on it did with what is
usual for just those items, given the effects of the dates that they have seen. So launches, gaps
and stock-outs do not move an index, and no date's value rests on a later one. A sale that sold out
counts as what is expected above it, and tells less.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.shared.index import (
    OCCURRENCE,
    SIZE,
    UNITS,
    USUAL_MOVE,
    Baselines,
    Index,
    Tallies,
)
from tsbhb_pymc.laws.tails import above, hazard, threshold
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ratio

_LEAST_SIZE_VARIANCE = 0.05**2
_PRIOR_SALES = 2  # that the prior spread of sizes is worth
_NEWTON_STEPS = 3
_LEAST_INFORMATION = 0.1  # or a date of low bounds would divide its score by nothing
_OF_ONES = 0.25  # the variance of log sizes that rounding to 1 may hide


class Items(NamedTuple):
    """By item: its levels by factor, its prior spread of log sizes, and whether it has no past."""

    levels: np.ndarray
    sigma: np.ndarray
    is_new: np.ndarray


class _Date(NamedTuple):
    """The items that were observed on a date.

    `counts` is 0 for a launch, and otherwise 1. `is_bound` marks the sales that sold out.
    """

    level: np.ndarray
    demand: np.ndarray
    is_bound: np.ndarray
    covariates: np.ndarray
    sigma: np.ndarray
    counts: np.ndarray
    n_levels: int
    is_first: bool

    def total(self, x: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Add up values of some rows by level."""
        if self.n_levels == 1:
            return x.sum(keepdims=True)
        return np.bincount(self.level[rows], x, self.n_levels)

    def each(self, by_level: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Give some rows their levels' values."""
        return by_level if self.n_levels == 1 else by_level[self.level[rows]]


def _occurrence(date: _Date, own: Baselines, today: Tallies, guide: Tallies) -> np.ndarray:
    """Tally Mantel and Haenszel's two sums, advance the items' odds, and give their weights."""
    sale, recent = 1.0 * (date.demand > 0), date.each(np.exp(today.reference[OCCURRENCE]))
    p = ratio(own.sales * recent, own.sales * recent + own.zeros)
    today.observed[OCCURRENCE] += date.total((own.sales + own.zeros > 0) * sale * (1 - p))
    today.expected[OCCURRENCE] += date.total((1 - sale) * p)
    today.items += date.total(np.ones(len(sale)))
    today.sales += date.total(sale)
    today.expected_sales += date.total(p)
    # Sales and zeros share the date's surprise so that an item's own part in it cancels.
    surprise = date.each(guide.surprise(OCCURRENCE))
    # On a log's first date all items sell, by design.
    counts = date.counts * (date.each(guide.sales < guide.items) if date.is_first else 1)
    weight = np.where(date.each(guide.shut), 0, counts) * np.exp((1 - sale - p) * surprise)
    own.sales += sale * weight
    own.zeros += (1 - sale) * weight * recent
    return p * (1 - p)


def _date_effect(
    date: _Date, sold: np.ndarray, gap: np.ndarray, precision: np.ndarray, is_bound: np.ndarray
) -> np.ndarray:
    """Find by level the date's surprise in size, where some sales are bounds, by Newton's method.

    `gap` is how far each log size, or its bound, lies above what was expected without it.
    """
    effect, sd = np.zeros(date.n_levels), ratio(1, np.sqrt(precision), 1)[is_bound]
    for _ in range(_NEWTON_STEPS):
        error, information = gap - date.each(effect, sold), np.ones(len(gap))
        z = error[is_bound] / sd
        rise = hazard(z)
        error[is_bound], information[is_bound] = sd * rise, (rise * (rise - z)).clip(0, 1)
        slope = date.total(precision * error, sold) - effect / USUAL_MOVE[SIZE]
        effect += slope / (date.total(precision * information, sold) + 1 / USUAL_MOVE[SIZE])
    return effect


def _size(
    date: _Date, own: Baselines, today: Tallies, guide: Tallies, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Tally log sizes by their precision, and advance the items' means.

    Gives their weights, and the demand with each bound raised to what is expected above it.
    """
    sold, weights = np.flatnonzero(date.demand > 0), np.zeros(len(date.demand))
    log, n, demand = np.log(date.demand[sold]), own.n_sizes[sold], date.demand
    usual = ratio(own.log_sizes[sold], n)
    variance = (own.size_squares[sold] + _PRIOR_SALES * date.sigma[sold] ** 2) / (n + _PRIOR_SALES)
    least = _OF_ONES * np.exp(-np.maximum(usual, 0)) if whole else 0
    variance = np.maximum(variance, np.maximum(least, _LEAST_SIZE_VARIANCE))
    precision, doubt = n / (n + 1) / variance, np.zeros(len(sold))
    recent = usual + date.each(today.reference[SIZE], sold)
    score = precision * (log - recent)
    if (is_bound := date.is_bound[sold]).any():
        rows, demand = sold[is_bound], demand.copy()
        if guide is today:
            gap = np.where(is_bound, threshold(demand[sold], whole), log) - recent
            effect = date.each(_date_effect(date, sold, gap, precision, is_bound), rows)
        else:
            effect = date.each(guide.surprise(SIZE), rows)
        # An item's first sale is all that is known of its level.
        level = np.where(n[is_bound] > 0, recent[is_bound] + effect, log[is_bound])
        sd = np.sqrt(ratio(1, precision) + (n == 0) * variance)[is_bound]
        found = above(demand[rows], level, sd, whole)
        log[is_bound], doubt[is_bound], demand[rows] = found.log, found.variance, found.units
        information = np.maximum(found.information, _LEAST_INFORMATION)
        score[is_bound] = precision[is_bound] * (found.log - level + information * effect)
        precision[is_bound] *= information
    weights[sold] = precision
    today.observed[SIZE] += date.total(score, sold)
    today.expected[SIZE] += date.total(precision, sold)
    plain = log - date.each(today.reference[SIZE] + guide.surprise(SIZE), sold)
    own.size_squares[sold] += n / (n + 1) * ((plain - usual) ** 2 + doubt)
    own.n_sizes[sold] += 1
    own.log_sizes[sold] += plain
    return weights, demand


def _units(date: _Date, own: Baselines, today: Tallies, guide: Tallies) -> np.ndarray:
    """Tally units against the usual, advance what is usual, and give the items' weights."""
    usual, compared = own.usual_units, (own.exposure > 0) * date.demand
    today.observed[UNITS] += date.total(compared)
    today.expected[UNITS] += date.total(usual)
    # By Taylor's law an item's variance grows about as its mean to the power of 1.5.
    today.concentration += date.total(usual * np.sqrt(usual))
    factor = date.each(guide.units_factor())
    today.squares += date.total((compared - usual * factor) ** 2)
    own.units += date.counts * date.demand
    own.exposure += date.counts * factor
    return usual


def _covariates(date: _Date, own: Baselines, today: Tallies, weights: Sequence[np.ndarray]) -> None:
    """Tally how far the items' covariates lie from their usual values."""
    departures = date.covariates - ratio(own.covariates, own.periods)
    for measure, weight in enumerate(weights):
        today.weight[measure] += date.total(weight)
        today.covariates[:, measure] += [date.total(weight * x) for x in departures]
    own.covariates += date.counts * date.covariates


def _observed(panel: SparsePanel) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Go through a panel's dates, giving by item: whether observed, demand, whether a bound."""
    order, bound_lines = np.argsort(panel.period, kind="stable"), panel.bound_lines()
    periods = np.arange(panel.start.min(), panel.stop.max() + 1)
    edges = np.searchsorted(panel.period[order], periods)
    for period, low, high in zip(periods.tolist(), edges, edges[1:], strict=False):
        demand, lines = np.zeros(panel.n_items), order[low:high]
        demand[panel.item[lines]] = panel.value[lines]
        is_bound = np.zeros(panel.n_items, bool)
        is_bound[panel.item[lines]] = bound_lines[lines]
        seen = (panel.start <= period) & (period < panel.stop) & ~np.isnan(demand)
        yield period, seen, demand, is_bound


@dataclass(frozen=True, kw_only=True)
class Tallying:
    """How panels are read into the indices of all factors.

    Attributes
    ----------
    half_life : float
        In periods, that of what is usual for an item.
    pilots : list of Index, optional
        The dates' effects, known in advance from a sample. With them the parts of a large panel
        can be read apart, and their tallies added up.
    """

    half_life: float
    whole: bool
    pilots: Sequence[Index] | None = None

    def add(
        self,
        indices: Sequence[Index],
        baselines: Sequence[Baselines],
        panel: SparsePanel,
        x: np.ndarray,
        items: Items,
    ) -> None:
        """Add a panel to indices that have its dates, and advance `baselines`, in place.

        `x` has the covariates by cell.
        """
        first, first_cell = indices[0].first, np.cumsum(panel.length) - panel.stop
        # A launch is not usual, since in a log it has a sale by design.
        launch = np.where(items.is_new & (panel.start > first), panel.start, first - 1)
        for period, seen, demand, is_bound in _observed(panel):
            for k, (index, level) in enumerate(zip(indices, items.levels, strict=True)):
                if not len(rows := np.flatnonzero(seen & (level >= 0))):
                    continue
                index.set_references(through=period)
                date = _Date(
                    level=level[rows],
                    demand=demand[rows],
                    is_bound=is_bound[rows],
                    covariates=x[:, first_cell[rows] + period] if len(x) else x,
                    sigma=items.sigma[rows],
                    counts=1.0 * (launch[rows] != period),
                    n_levels=index.n_levels,
                    is_first=period == first,
                )
                today = index.tallies.view(period - first)
                guide = self.pilots[k].tallies.view(period - first) if self.pilots else today
                if len(rows) == panel.n_items:
                    self._take_in(date, baselines[k], today, guide)
                else:
                    own = baselines[k][rows]
                    self._take_in(date, own, today, guide)
                    baselines[k][rows] = own
        for index in indices:
            index.set_references(through=first + len(index.periods) - 1)

    def _take_in(self, date: _Date, own: Baselines, today: Tallies, guide: Tallies) -> None:
        for sums in own.arrays():
            sums *= 0.5 ** (1 / self.half_life)
        of_occurrence = _occurrence(date, own, today, guide)
        of_size, demand = _size(date, own, today, guide, self.whole)
        weights = [of_occurrence, of_size, _units(date._replace(demand=demand), own, today, guide)]
        if len(date.covariates):
            _covariates(date, own, today, weights)
        own.periods += date.counts
