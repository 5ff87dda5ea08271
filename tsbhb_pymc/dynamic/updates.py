"""Running a dynamic fit on through later periods, with its coefficients and variances kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsbhb_pymc.dynamic.checkpoints import Checkpoint
from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.groupings import groupings
from tsbhb_pymc.dynamic.items.filters import Filters
from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.items.survival import with_stops_of
from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.index import Baselines
from tsbhb_pymc.dynamic.shared.tallying import Items
from tsbhb_pymc.panel.sparse import SparsePanel, concatenate
from tsbhb_pymc.posterior.targets import LaterPeriods
from tsbhb_pymc.static.posterior import StaticPosterior

_LONGEST_WAIT = 0.25  # chosen: years, after which items that send no rows are taken to have ended


def _levels(factors: Sequence[Factor], static: StaticPosterior) -> np.ndarray:
    """Give each item's level, by factor. The first factor is the catalogue."""
    levels = [np.zeros(len(static.group), int)]
    for factor in factors[1:]:
        by_name = {grouping.name: grouping for grouping in groupings(static, factor.name)}
        levels.append(factor.levels(by_name[factor.name]))
    return np.array(levels)


def _now(fitted: DynamicForecaster) -> Checkpoint:
    return Checkpoint(
        indices=fitted.shared.indices,
        baselines=fitted.baselines,
        memory=fitted.memory,
        stop=fitted.stop,
        parts=(),
    )


def _with_all_items(known: Checkpoint, later: LaterPeriods, fresh: Memory) -> Checkpoint:
    """Give a copy that has the later periods as a part, and their new items as they are `fresh`."""
    n_items, n_columns = later.panel.n_items, len(known.baselines[0].covariates)
    memory, stop = fresh[np.arange(n_items)], later.panel.start.copy()
    memory[later.place], stop[later.place] = known.memory, known.stop
    baselines = tuple(Baselines.before_data(n_items, n_columns) for _ in known.baselines)
    for everyone, of_known in zip(baselines, known.baselines, strict=True):
        everyone[later.place] = of_known
    parts = (*known.parts, later.panel)
    return replace(known, baselines=baselines, memory=memory, stop=stop, parts=parts)


def _rewound(earlier: DynamicForecaster, panel: SparsePanel) -> tuple[Checkpoint, Checkpoint]:
    """Give the checkpoint to keep, and the one from which a panel is taken in."""
    now, kept = _now(earlier), earlier.checkpoint
    if kept and (panel.start[panel.length > 0] < now.front).any():
        return kept, kept
    if kept and now.front - kept.front <= _LONGEST_WAIT * earlier.shared.almanac.periods_a_year:
        return kept, now
    return now, now


def updated[Fitted: DynamicForecaster](earlier: Fitted, later: LaterPeriods) -> Fitted:
    """Update in the order of a fit: the items' priors, the shared part, the filters, the pull."""
    later = replace(later, panel=later.panel.settled())  # filters cannot complete a period later
    context, static = earlier.context, earlier.static.updated(later)
    priors = static.item_priors(np.arange(later.panel.n_items))
    fresh = Memory(
        Filters.before_data(priors, context.layout), _levels(context.shared.factors, static)
    )
    kept, start = _rewound(earlier, later.panel)
    start = _with_all_items(start, later, fresh)
    panel, covariates = context.layout.covariates.open_cells(concatenate(start.parts))

    memory, filters = start.memory, start.memory.filters
    items = Items(memory.levels, filters.items.sigma, filters.items.age == 0)
    shared = replace(context.shared, indices=start.indices)
    shared = shared.after(context.tallying, start.baselines, panel, covariates, items)
    memory.take_in(panel, covariates, context.layout, shared)
    top = max(earlier.coefficients.top, float(filters.items.largest.max()))
    stop, survival = later.panel.stop, context.survival
    if panel.length.any():  # A cull makes every silence likelier to be one.
        survival = with_stops_of(survival, filters.items)
    is_waiting = (stop[later.place][kept.stop >= kept.front] < stop.max()).any()
    return replace(
        earlier,
        static=static,
        context=replace(context, shared=shared, survival=survival),
        coefficients=replace(earlier.coefficients, top=top),
        memory=memory,
        baselines=start.baselines,
        stop=stop,
        checkpoint=_with_all_items(kept, later, fresh) if is_waiting else None,
    ).with_pull()
