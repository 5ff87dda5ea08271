"""The pull of the items' summed means toward the forecast of the catalogue's units.

The regression counts every item alike, while a total follows the large ones, and so does the
index of units. Only the items that end together with most of the catalogue are pulled.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.items.presence import belief
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.context import Context
from tsbhb_pymc.dynamic.regression.inputs import Terms
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE, UNITS, Baselines
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.draws import chunks
from tsbhb_pymc.posterior.moments import Moments
from tsbhb_pymc.posterior.targets import Targets

MOST_ITEMS = 2000  # that stand for all in the sum
_OF_LEVEL = 0.3  # about the share of an item's variance that is doubt about its level
_WIDEST_GAP = 0.5  # in log units; beyond it one of the two forecasts has gone astray


class Strength(NamedTuple):
    """The share of the gap to close, and the part of the gap that is no disagreement.

    Covariates that differ between items raise a total even where their mean is as usual. The
    index has that in it, and the items' means at their usual covariates do not.
    """

    weight: float
    excess: float


def common_origin(shared: SharedPart, stop: np.ndarray, usual: np.ndarray) -> int | None:
    """Give the origin of the items that make up most of the catalogue, if there is one."""
    by_origin = np.bincount(stop - stop.min(), usual)
    origin = int(stop.min() + by_origin.argmax())
    seen = shared.indices[0].tallies.expected[UNITS, 0, : max(origin - shared.first, 0)]
    lately = seen[-max(round(shared.almanac.periods_a_year / 2), 1) :].max(initial=0)
    return origin if by_origin.max() > max(lately, usual[stop > origin].sum()) / 2 else None


def in_proportion(size: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose about so many places, each the likelier the larger, with weights that keep the sum."""
    order = np.argsort(size, kind="stable")
    gathered = np.cumsum(size[order])
    points = (np.arange(most) + 0.5) / most * gathered[-1]
    chosen, times = np.unique(order[np.searchsorted(gathered, points)], return_counts=True)
    return chosen, times * gathered[-1] / most / size[chosen]


@dataclass(frozen=True, kw_only=True)
class Pull:
    """Some items that stand for those that end at the `origin`, and what the index says of them.

    Attributes
    ----------
    weights, in_index : ndarray
        How many items each of the `members` stands for, and how far the index speaks for it.
    usual : float
        Their units on a date whose index is 0.
    excess : float
        As in `Strength`.
    known_gaps : dict
        A memo by period. A forecast asks for each one again with every piece of its rows.
    """

    context: Context
    coefficients: Coefficients
    origin: int
    members: Memory
    weights: np.ndarray
    in_index: np.ndarray
    usual: float
    excess: float
    known_gaps: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        context: Context,
        coefficients: Coefficients,
        memory: Memory,
        baselines: Baselines,
        stop: np.ndarray,
        excess: float,
    ) -> "Pull | None":
        """Choose the members, unless no origin is common to most of the catalogue."""
        if (origin := common_origin(context.shared, stop, baselines.usual_units)) is None:
            return None
        shared = context.shared
        if shared.closures.silence[origin - shared.first]:  # which no index has seen
            return None
        items = np.flatnonzero((stop == origin) & (baselines.exposure > 0))
        # The index says nothing of the items that come and go with their own seasons.
        seasonal = belief(memory.filters.items.year.presence[items], context.against["year"])
        in_index, weights = baselines.selling[items] * (1 - seasonal), np.ones(len(items))
        usual = float(in_index @ baselines.usual_units[items])
        coefficients = replace(coefficients, draws=coefficients.draws.mean(axis=0, keepdims=True))
        if len(items) > MOST_ITEMS:
            inputs = context.ahead(memory, stop[items], Targets(items, stop[items]))
            law = context.law(coefficients, lambda rows: inputs(rows).on_average(), len(items))
            chosen, weights = in_proportion(law.mean(), MOST_ITEMS)
            items, in_index = items[chosen], in_index[chosen]
        return cls(
            context=context,
            coefficients=coefficients,
            origin=origin,
            members=memory[items],
            weights=weights,
            in_index=in_index,
            usual=usual,
            excess=excess,
        )

    def _gaps(self, periods: np.ndarray) -> np.ndarray:
        n, series = len(self.weights), self.context.shared.series[0]
        targets = Targets(np.arange(n).repeat(len(periods)), np.tile(periods, n))
        inputs = self.context.ahead(self.members, np.full(len(targets), self.origin), targets)
        moments = Moments.of(self.context.law(self.coefficients, inputs, len(targets)))
        # Not a product of matrices, whose last digit would depend on the other periods.
        summands = np.array([moments.point, moments.variance, moments.point * (1 - moments.p)])
        by_period = np.ascontiguousarray(summands.reshape(3, n, -1).swapaxes(1, 2))
        total, _, by_chance = np.vecdot(by_period, self.weights * self.in_index)
        variance = np.vecdot(by_period[1], self.weights)  # An item that stopped shook the index.
        expected = self.usual * series.units_factor(np.full(len(periods), self.origin), periods)
        gap = (np.log(ratio(expected, total, 1)) - self.excess).clip(-_WIDEST_GAP, _WIDEST_GAP)
        # A gap that a few large items may have made by themselves says little of the others. The
        # indices of occurrence and size, which no item rules, tell how far all items do move.
        lead = periods - self.origin
        unsure = ratio(by_chance, total)
        common = series.variance_at(SIZE, lead) + unsure**2 * series.variance_at(OCCURRENCE, lead)
        return gap * common / (common + _OF_LEVEL * ratio(variance, total**2))

    def gap(self, period: np.ndarray) -> np.ndarray:
        """Give the log of the index's total over the summed means, as far as all items share it."""
        place, periods = pd.factorize(period)
        new = np.array([t for t in periods.tolist() if t not in self.known_gaps], int)
        for rows in chunks(len(new), len(self.weights)) if len(new) else ():
            self.known_gaps.update(
                zip(new[rows].tolist(), self._gaps(new[rows]).tolist(), strict=True)
            )
        return np.array([self.known_gaps[t] for t in periods.tolist()])[place]


def pulled(terms: Terms, shift: np.ndarray) -> Terms:
    """Raise each log mean by about `shift`: by its odds, and by size where a sale is sure."""
    odds, location, *rest = terms.offsets
    return terms._replace(offsets=[odds + shift, location + shift * special.expit(odds), *rest])
