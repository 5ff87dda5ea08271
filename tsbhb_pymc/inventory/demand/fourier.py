"""Adding up periods on a grid, for a batch of items.

Within a scenario the periods are independent, so the transform of their total is a product. Sizes
are moved onto the grid in a way that keeps their mean, and chances are damped along the grid so
that totals beyond its end do not wrap round (Grübel and Hermesmeier, 1999).

Transforms are by item, node of the rate, node of the size and frequency. They are in double
precision, since undoing the damping magnifies their rounding errors. Nothing here calls BLAS, whose
threads cost more than they save on arrays this small.
"""

import functools
import itertools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from tsbhb_pymc.inventory.demand.cycle import Supply
from tsbhb_pymc.laws.scenario_sizes import Cells, Sizes
from tsbhb_pymc.laws.scenarios import Scenarios, normal_nodes
from tsbhb_pymc.panel.lines import spread

# What wraps round shrinks by exp(-12), or 6e-6, and rounding errors grow to no more than 1e-10.
_DAMPING = 12
# The parts of each of the first steps, within which the law of sizes bends most.
_SPLITS = np.array([8, 4, 2, 2])
_PARTS, _FIRST_PARTS = _SPLITS.sum(), _SPLITS.cumsum() - _SPLITS
# The log of a size below any other, which every sale exceeds. Its square must not overflow.
_LOG_OF_NOTHING = -1e4
# Survival chances computed at once: few enough for the processor's cache, by trial.
_CACHED = 100_000


class GridLaw(NamedTuple):
    """By item, the parts of a `Lattice` that the transform gives."""

    chances: np.ndarray
    zero: np.ndarray
    atom: np.ndarray


def _log_sizes(step: np.ndarray, points: int, whole: bool) -> np.ndarray:
    """Give by item the middle of each step, or of each part of one that is split."""
    splits = np.append(_SPLITS, np.ones(points - len(_SPLITS), int))
    widths = (1 / splits).repeat(splits)
    size = step[:, None] * (widths.cumsum() - widths / 2)
    if not whole:
        return np.log(size).astype(np.float32)
    # A size rounds to more than k units if it is above k + 1/2, and never to less than one unit.
    size = np.where(step[:, None] * widths <= 1, np.floor(size) + 0.5, size)
    return np.where(size < 1, _LOG_OF_NOTHING, np.log(size)).astype(np.float32)


def _power(base: np.ndarray, exponent: int) -> np.ndarray:
    """Raise by repeated squaring, which is quicker than NumPy's complex power."""
    if exponent == 0:
        return np.ones_like(base)
    if exponent == 1:
        return base.copy()
    result = _power(base, exponent // 2)
    result *= result
    if exponent % 2:
        result *= base
    return result


class GridBatch:
    """Items that share their numbers of points and of nodes."""

    def __init__(
        self, scenarios: Scenarios, step: np.ndarray, points: int, rate_nodes: int, size_nodes: int
    ) -> None:
        self.scenarios, self.step, self.points = scenarios, step, points
        self.rates = scenarios.rates.nodes(rate_nodes)
        scores, size_weights = normal_nodes(size_nodes)
        self.sizes = Sizes(scenarios.size, scenarios.shared, scores)
        self.weights = self.rates.weights.T[:, :, None] * size_weights
        self.damping = np.exp(-_DAMPING * np.arange(points) / points)
        self.log_sizes = _log_sizes(step, points, scenarios.whole)

    def _sales(self, cells: Cells) -> np.ndarray:
        """Give a size's transform less 1, by period, item, node and frequency."""
        above = self.sizes.survival(cells, self.log_sizes)
        # A point's chance is the fall in the mean survival from the step below it to that above.
        means = np.add.reduceat(above[..., :_PARTS], _FIRST_PARTS, axis=-1) / _SPLITS
        above = above[..., _PARTS - len(_SPLITS) - 1 :]
        # A survival of 1 comes before the first step. With 0 in its place, the transform lacks 1.
        above[..., 0], above[..., 1 : len(_SPLITS) + 1] = 0, means
        chances = np.subtract(above[..., :-1], above[..., 1:], dtype=float)
        chances *= self.damping
        return fft.rfft(chances)

    def _periods(self, periods: np.ndarray) -> Iterator[np.ndarray]:
        """Give the transform of demand for each row of `periods`, which has one for each item.

        They come in turn, so that a long cycle needs no more memory than a short one.
        """
        items = np.arange(len(self.step))
        at_once = max(_CACHED // (self.log_sizes.size * self.sizes.n_nodes), 1)
        for first in range(0, len(periods), at_once):
            cells = periods[first : first + at_once], items
            chances = self.rates.chances.transpose(1, 2, 0)[cells]
            for chance, sale in zip(chances, self._sales(cells), strict=True):
                # As pairs of reals, or the chance would be multiplied as a complex number.
                demand = (chance[:, :, None, None] * sale.view(float)[:, None]).view(complex)
                demand += 1
                yield demand

    def _demands(self, edges: list[int]) -> Iterator[np.ndarray]:
        """Give the transform of the demand over each stretch of periods between the `edges`."""
        lengths = np.diff(edges)
        if self.scenarios.steady:
            (demand,) = self._periods(np.zeros((1, len(self.step)), int))
            yield from (_power(demand, length) for length in lengths.tolist())
            return
        # In each stretch an item's open periods come first. Closed ones only fill up short lists.
        is_open, (stretch, rank) = self.rates.chances.any(axis=0), spread(0 * lengths, lengths)
        periods = np.argsort(2 * stretch[:, None] - is_open, axis=0, kind="stable")
        open_before = np.cumulative_sum(is_open, axis=0, include_initial=True)
        n_open = np.diff(open_before[edges], axis=0).max(axis=1)
        demands = self._periods(periods[rank < n_open[stretch]])
        for count in n_open.tolist():
            if count:
                yield functools.reduce(operator.imul, itertools.islice(demands, count))
            else:
                yield np.ones((*self.weights.shape, self.points // 2 + 1), complex)

    def _forward(self, chances: np.ndarray) -> np.ndarray:
        return fft.rfft(chances * self.damping)

    def _inverse(self, transform: np.ndarray) -> np.ndarray:
        chances = fft.irfft(transform, self.points)
        chances /= self.damping
        return chances

    def _around(self, cap: np.ndarray, items: np.ndarray | slice) -> np.ndarray:
        """Share a chance of 1 between the points on each side of `cap`."""
        place = (cap / self.step)[items, None]
        return np.maximum(1 - np.abs(place - np.arange(self.points)), 0)

    def _drop_above(self, transform: np.ndarray, cap: np.ndarray, items: np.ndarray) -> None:
        """Drop these items' totals above `cap`."""
        edge = cap + 0.5 if self.scenarios.whole else cap
        kept = ((edge / self.step)[items, None] + 0.5 - np.arange(self.points)).clip(0, 1)
        kept[:, 0] = cap[items] >= 0
        transform[items] = self._forward(self._inverse(transform[items]) * kept[:, None, None])

    def _lower_to(self, transform: np.ndarray, cap: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Lower to `cap` these items' totals above it, and give their chance by scenario."""
        items = items[cap[items] <= (self.points - 1) * self.step[items]]
        chances = self._inverse(transform[items])
        chances *= np.arange(self.points) <= (cap / self.step)[items, None, None, None]
        lowered = np.zeros(self.weights.shape)
        lowered[items] = 1 - chances.sum(axis=-1)
        chances += lowered[items, :, :, None] * self._around(cap, items)[:, None, None]
        transform[items] = self._forward(chances)
        return lowered

    def _law(
        self, transform: np.ndarray, no_sale: np.ndarray, at_cap: np.ndarray, cap: np.ndarray
    ) -> GridLaw:
        """Mix the scenarios, and take apart the chances of exactly 0 and exactly `cap`."""
        mixed = np.einsum("irs,irsf->if", self.weights, transform.view(float)).view(complex)
        zero = (self.rates.weights * no_sale).sum(axis=0)
        atom = (self.weights * at_cap).sum(axis=(1, 2))
        chances = self._inverse(mixed) - atom[:, None] * self._around(cap, slice(None))
        chances[:, 0] -= zero
        return GridLaw(chances.clip(0), zero + self.rates.stopped, atom)

    def laws(self, lead: int, periods: int, supply: Supply) -> list[GridLaw]:
        """Give the laws of the lead time's total and of the cycle's, delivery by delivery.

        A watched supply adds a third: the first, less the totals that ran short before a delivery.
        """
        everyone, at_cap = np.arange(len(self.step)), np.zeros(self.weights.shape)
        stretches = supply.stretches(lead) or [(0, 0, supply.by_end_of(lead))]
        demands = self._demands([*(first for first, _, _ in stretches), lead, periods])
        total = next(demands)
        never_short = total.copy() if supply.watched else total
        for (_, _, cap), (_, _, next_cap) in itertools.pairwise(stretches):
            # A shortage lasts until the item's own next delivery, so only then need it be settled.
            delivered, demand = np.flatnonzero(next_cap != cap), next(demands)
            if supply.watched:
                self._drop_above(never_short, cap, delivered)
                never_short *= demand
            if supply.lost_sales:
                self._lower_to(total, cap, delivered)
            total *= demand
        _, _, cap = stretches[-1]
        early, late = self.rates.no_sale(range(lead)), self.rates.no_sale(range(lead, periods))
        unspoilt = [self._law(never_short, early, at_cap, cap)] if supply.watched else []
        if supply.lost_sales:
            at_cap = self._lower_to(total, cap, everyone)
        until_arrival = self._law(total, early, at_cap, cap)
        total *= next(demands)
        whole_cycle = self._law(total, early * late, at_cap * late.T[:, :, None], cap)
        return [until_arrival, whole_cycle, *unspoilt]
