"""Running a dynamic fit on through later periods, with its coefficients and variances kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.groupings import groupings
from tsbhb_pymc.dynamic.items.filters import Filters
from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.index import Baselines
from tsbhb_pymc.dynamic.shared.tallying import Items
from tsbhb_pymc.posterior.targets import LaterPeriods
from tsbhb_pymc.static.posterior import StaticPosterior


def _levels(factors: Sequence[Factor], static: StaticPosterior) -> np.ndarray:
    """Give each item's level, by factor. The first factor is the catalogue."""
    levels = [np.zeros(len(static.group), int)]
    for factor in factors[1:]:
        by_name = {grouping.name: grouping for grouping in groupings(static, factor.name)}
        levels.append(factor.levels(by_name[factor.name]))
    return np.array(levels)


def updated[Fitted: DynamicForecaster](earlier: Fitted, later: LaterPeriods) -> Fitted:
    """Update in the order of a fit: the items' priors, the shared part, the filters, the pull."""
    later = replace(later, panel=later.panel.settled())  # filters cannot complete a period later
    context, n_items = earlier.context, later.panel.n_items
    static = earlier.static.updated(later)
    panel, covariates = context.layout.covariates.open_cells(later.panel)

    filters = Filters.before_data(static.item_priors(np.arange(n_items)), context.layout)
    memory = Memory(filters, _levels(context.shared.factors, static))
    memory[later.place] = earlier.memory
    baselines = [Baselines.before_data(n_items, len(covariates)) for _ in earlier.baselines]
    for everyone, known in zip(baselines, earlier.baselines, strict=True):
        everyone[later.place] = known

    items = Items(memory.levels, filters.items.sigma, filters.items.age == 0)
    shared = context.shared.after(context.tallying, baselines, panel, covariates, items)
    memory.take_in(panel, covariates, context.layout, shared)
    top = max(earlier.coefficients.top, float(filters.items.largest.max()))
    return replace(
        earlier,
        static=static,
        context=replace(context, shared=shared),
        coefficients=replace(earlier.coefficients, top=top),
        memory=memory,
        baselines=tuple(baselines),
        stop=later.panel.stop,
    ).with_pull()
