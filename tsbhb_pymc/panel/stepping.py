"""Walking through a panel's periods, many items at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel

# Few enough items for their filters to stay in the processor's cache.
_MOST_ITEMS, _MOST_CELLS = 4096, 4_000_000


@dataclass(frozen=True)
class Batch:
    """Some items, longest first, with their demand by age and item, and where that is a bound."""

    items: np.ndarray
    start: np.ndarray
    demand: np.ndarray
    is_bound: np.ndarray
    active: np.ndarray  # by age, how many of the first items still have a period

    def steps(self) -> Iterator[tuple[int, slice, np.ndarray, np.ndarray]]:
        """Give each age, the items that reach it, their period and their demand."""
        for age, n in enumerate(self.active):
            yield age, slice(n), self.start[:n] + age, self.demand[age, :n]


def batches(panel: SparsePanel) -> Iterator[Batch]:
    """Lay the items out densely, a batch at a time."""
    length, done = panel.length, 0
    order = np.argsort(-length, kind="stable")[: np.count_nonzero(length)]
    edges = panel.first_lines()
    is_bound = panel.bound_lines()
    while done < len(order):
        longest = int(length[order[done]])
        items = order[done : done + int(np.clip(_MOST_CELLS // longest, 1, _MOST_ITEMS))]
        done += len(items)
        column, line = spread(edges[items], np.diff(edges)[items])
        demand, start = np.zeros((longest, len(items))), panel.start[items]
        demand[panel.period[line] - start[column], column] = panel.value[line]
        marked = np.zeros(demand.shape, bool)
        marked[panel.period[line] - start[column], column] = is_bound[line]
        yield Batch(
            items, start, demand, marked, np.searchsorted(-length[items], -np.arange(longest))
        )
