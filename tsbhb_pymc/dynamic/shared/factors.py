"""The groupings of items that have indices of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.posterior.joint import Grouping

# Chosen: a smaller level has no departure: its items' own filters say all that it could.
_FEWEST_ITEMS = 3
MOST_LEVELS = 200  # chosen, to bound the work: of a factor, the largest


class Factor(NamedTuple):
    """The levels of a grouping that have an index. The catalogue is a factor with one level.

    Attributes
    ----------
    labels : list of str
        The levels'.
    parent, within : int and list of int
        The factor that it departs from, and the level of that in which each of its own lies.
    """

    name: str
    labels: list[str]
    parent: int
    within: list[int]

    def levels(self, grouping: Grouping) -> np.ndarray:
        """Give each item's level, or -1."""
        place = {label: i for i, label in enumerate(self.labels)}
        return np.array([*(place.get(label, -1) for label in grouping.labels), -1])[grouping.code]


CATALOGUE = Factor("catalogue", ["all"], -1, [0])


def with_factor(
    factors: Sequence[Factor], levels: np.ndarray, grouping: Grouping, n_sales: np.ndarray
) -> Factor | None:
    """Make a further factor, which departs from the finest of the `factors` that it lies within.

    `levels` are theirs, by factor and item. There is none if it would tell nothing new.
    """
    sells, n_labels = (grouping.code >= 0) & (n_sales > 0), len(grouping.labels)
    n_items, sales = (
        np.bincount(grouping.code[sells], weight, n_labels) for weight in (None, n_sales[sells])
    )
    largest = np.argsort(-sales, kind="stable")
    chosen = np.sort(largest[n_items[largest] >= _FEWEST_ITEMS][:MOST_LEVELS])
    if len(chosen) < 2:
        return None
    added = Factor(grouping.name, [grouping.labels[i] for i in chosen], 0, [0] * len(chosen))
    level = added.levels(grouping)
    inside = level >= 0
    for parent in sorted(range(1, len(factors)), key=lambda k: len(factors[k].labels)):
        within = np.zeros(len(chosen), int)
        within[level[inside]] = levels[parent, inside]
        if within.min() >= 0 and (within[level[inside]] == levels[parent, inside]).all():
            if len(set(within)) == len(within):
                return None
            added = added._replace(parent=parent, within=within.tolist())
    return added


def factors_of(
    groupings: Sequence[Grouping], n_sales: np.ndarray
) -> tuple[list[Factor], np.ndarray]:
    """Give the catalogue and the groupings' factors, coarsest first, and the items' levels."""
    factors, levels = [CATALOGUE], np.zeros((1, len(n_sales)), int)
    for grouping in sorted(groupings, key=lambda grouping: len(grouping.labels)):
        if factor := with_factor(factors, levels, grouping, n_sales):
            factors.append(factor)
            levels = np.vstack([levels, factor.levels(grouping)])
    return factors, levels
