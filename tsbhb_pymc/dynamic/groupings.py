"""The groupings of a fit's pooling, whose groups may each get a shared part."""

import numpy as np

from tsbhb_pymc.posterior.joint import Grouping
from tsbhb_pymc.static.pooling import Pooling
from tsbhb_pymc.static.posterior import StaticPosterior


def groupings(static: StaticPosterior, name: str) -> list[Grouping]:
    """Give the pooling's factors. Plain groups go by this `name` and by their numbers."""
    if static.hierarchy is None:
        n_groups = static.draws["alpha"].shape[1] - 1  # the last is the pool
        code = np.where(static.group < n_groups, static.group, -1)
        return [Grouping(name, [str(group) for group in range(n_groups)], code)]
    design, level = static.hierarchy.design, static.hierarchy.traits.level
    first = np.cumsum([0, *map(len, design.levels)])
    return [
        Grouping(factor, design.levels[k], np.where(level[:, k] < 0, -1, level[:, k] - first[k]))
        for k, factor in enumerate(design.hierarchy.factors)
    ]


def indexed_groupings(static: StaticPosterior, pooling: Pooling) -> list[Grouping]:
    """Give the groupings that get indices. The taxonomy's classes follow from sales, so do not."""
    name = pooling if isinstance(pooling, str) else "group"
    return [] if name in ("global", "taxonomy") else groupings(static, name)
