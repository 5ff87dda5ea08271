"""What is kept of items' sold-out periods, whose sales are lower bounds on demand.

Bounds have no sufficient statistics. An item's are summed up by a Gauss rule of three nodes, which
keeps their first five moments. It has a fixed size, and the rules of two stretches merge exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.laws.tails import threshold
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats, ratio
from tsbhb_pymc.posterior.state import prefixed, unprefixed

N_NODES = 3
_NO_THIRD = 1e-7


def _standard_rule(
    skew: np.ndarray, fourth: np.ndarray, fifth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the nodes and weights for a mean of 0, a variance of 1 and these higher moments.

    The nodes are the roots of the third orthogonal polynomial, a cubic, by Viete's formula.
    """
    # Two distinct values leave nothing for the third node, which then gets next to no weight.
    rest = fourth - skew**2 - 1
    last = np.where(rest > _NO_THIRD, ratio(fifth - 2 * skew * fourth + skew**3, rest), skew / 2)
    rest = np.maximum(rest, _NO_THIRD)
    centre = (skew + last) / 3
    p = skew * last - 1 - rest - 3 * centre**2
    q = last + centre * (p + centre**2)
    radius = np.sqrt(-p / 3)
    angle = np.arccos(np.clip(-q / (2 * radius**3), -1, 1)) / 3
    nodes = centre + 2 * radius * np.cos(angle + 2 * np.pi / 3 * np.arange(N_NODES)[:, None])
    return nodes, 1 / (1 + nodes**2 + (nodes * (nodes - skew) - 1) ** 2 / rest)


class Bounds(NamedTuple):
    """By node and item: the log sizes that demand exceeded, and each one's number of periods."""

    at: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, weight: np.ndarray, length: np.ndarray) -> "Bounds":
        """Make the Gauss rule of each run of weighted values."""
        if not len(length):
            return cls(*np.zeros((2, N_NODES, 0)))
        heads = np.cumsum(length) - length
        total = np.add.reduceat(weight, heads)
        mean = ratio(np.add.reduceat(weight * x, heads), total)
        away, moments = x - mean.repeat(length), []
        power = weight * away
        for _ in range(2, 2 * N_NODES):
            power *= away
            moments.append(ratio(np.add.reduceat(power, heads), total))
        sd = np.sqrt(np.where(moments[0] > 1e-16, moments[0], 0))
        skew, fourth, fifth = (ratio(m, sd**k) for k, m in enumerate(moments[1:], 3))
        nodes, weights = _standard_rule(skew, fourth, fifth)
        return cls(mean + sd * nodes, total * weights)


@dataclass(frozen=True)
class Censored:
    """All items' statistics of `exact` sales, and the `bounds` of those `items` that have any."""

    exact: ItemStats
    items: np.ndarray
    bounds: Bounds

    @classmethod
    def of(cls, panel: SparsePanel, stats: ItemStats, whole: bool) -> "Censored":
        """Reduce a panel, whose sales have these `stats`."""
        lines = panel.bounds
        marked = ItemStats.of_sales(lines.item, lines.value, stats.n)
        items = np.flatnonzero(marked.m)
        # At least one whole unit says that the item sold, and nothing of how much.
        tells = 1.0 * (lines.value > 1) if whole else np.ones(len(lines))
        bounds = Bounds.of(threshold(lines.value, whole) * tells, tells, marked.m[items])
        return cls(stats.without(marked), items, bounds)

    @classmethod
    def without_bounds(cls, stats: ItemStats) -> "Censored":
        """Stand for items whose sales are all exact."""
        return cls(stats, np.zeros(0, int), Bounds(*np.zeros((2, N_NODES, 0))))

    def among(self, place: np.ndarray, n_items: int) -> "Censored":
        """Put these items at `place` among others that have no data."""
        return Censored(self.exact.among(place, n_items), place[self.items], self.bounds)

    def __getitem__(self, items: np.ndarray) -> "Censored":
        """Keep the items at some places, which may repeat."""
        column = np.full(len(self.exact.n), -1)
        column[self.items] = np.arange(len(self.items))
        places = np.flatnonzero(column[items] >= 0)
        bounds = Bounds(*(x.take(column[items[places]], axis=1) for x in self.bounds))
        return Censored(self.exact[items], places, bounds)

    def __add__(self, other: "Censored") -> "Censored":
        """Merge two stretches of the same items."""
        item = np.append(self.items, other.items)
        items, times = np.unique(item, return_counts=True)
        order = np.argsort(item, kind="stable")
        at, weight = (
            np.hstack(x).T[order].ravel() for x in zip(self.bounds, other.bounds, strict=True)
        )
        return Censored(self.exact + other.exact, items, Bounds.of(at, weight, N_NODES * times))

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving."""
        return prefixed(
            "censored", vars(self.exact) | self.bounds._asdict() | {"items": self.items}
        )

    @classmethod
    def restored(cls, state: Mapping[str, np.ndarray]) -> "Censored | None":
        """Undo `state`, if there were bounds."""
        if not (own := unprefixed("censored", state)):
            return None
        items, bounds = own.pop("items"), Bounds(own.pop("at"), own.pop("weight"))
        return cls(ItemStats(**own), items, bounds)
