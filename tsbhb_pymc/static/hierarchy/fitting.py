"""From item statistics to a fitted hierarchy, by any method."""

from collections.abc import Mapping

import numpy as np

from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.hierarchy import laplace
from tsbhb_pymc.static.hierarchy.cells import CellTables
from tsbhb_pymc.static.hierarchy.design import Design, Traits
from tsbhb_pymc.static.hierarchy.item_priors import ItemPriors


def fit_hierarchy(
    stats: ItemStats,
    design: Design,
    traits: Traits,
    names: tuple[str, ...],
    overrides: Mapping[str, Prior],
    whole: bool,
    method: Method,
) -> tuple[ItemPriors, Mapping[str, np.ndarray]]:
    """Give the hierarchy, and the method's trace."""
    cells = CellTables.of(stats, traits, names, whole)
    mode = laplace.estimate(stats, design, cells, names)
    if method.name == "eb":
        priors = ItemPriors(
            names=names,
            design=design,
            traits=traits,
            coefficients=mode.stacked(lambda r: r.coefficients)[None],
            spread=mode.stacked(lambda r: r.spread)[None],
            error=mode.stacked(lambda r: np.sqrt(r.equations.variance)),
            spread_error=mode.stacked(lambda r: r.spread_error),
            doubt=mode.stacked(lambda r: 1 / r.equations.diagonal),
            late=np.zeros(len(stats.n), bool),
        )
        return priors, {"converged": np.array([mode.converged])}
    from tsbhb_pymc.static.hierarchy.anchored import Anchored

    anchored = Anchored(names, cells, mode)
    drawn = method.sample(anchored.program(overrides, stats.typical_log_size()))
    coefficients, spread = anchored.coefficients(drawn.draws)
    return ItemPriors.sampled(names, design, traits, coefficients, spread), drawn.trace
