"""The steps before and after inference that all models share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.distributed import reduction as distributed
from tsbhb_pymc.forecasting.record import FitRecord, Specification
from tsbhb_pymc.laws.predictive import is_whole
from tsbhb_pymc.messages import InputError, announce, warn
from tsbhb_pymc.panel.frames import is_dask
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.posterior.abilities import Posterior, sampled_names
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import DaskPanel, as_panel
from tsbhb_pymc.sampling.diagnostics import diagnose
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.static.groups.tables import Members
from tsbhb_pymc.static.hierarchy.laplace import too_few_zeros
from tsbhb_pymc.static.pooling import Groups, Pooling, assign, nothing_to_learn, with_spreads
from tsbhb_pymc.static.priors import resolved
from tsbhb_pymc.static.sell_outs.censored import Censored


@dataclass(frozen=True, kw_only=True)
class Training:
    """A panel made ready for inference."""

    panel: SparsePanel
    stats: ItemStats
    groups: Groups
    whole: bool
    censored: Censored | None  # if any sales are only bounds
    workers: distributed.Workers | None  # which have the history, if the panel does not

    @classmethod
    def of(cls, data: Any, pooling: Pooling, *, needs_history: bool) -> "Training":
        """Reduce a panel or frame. Dask will do unless the model `needs_history`."""
        if (is_dask(data) or isinstance(data, DaskPanel)) and not needs_history:
            source = DaskPanel(data, Options()) if is_dask(data) else data
            panel, stats, whole, censored, workers = distributed.reduce(source)
        else:
            panel, workers = as_panel(data), None
            stats, whole = ItemStats.of(panel), is_whole(panel.value)
            censored = Censored.of(panel, stats, whole) if len(panel.bounds) else None
        return cls(
            panel=panel,
            stats=stats,
            groups=assign(pooling, panel, stats),
            whole=whole,
            censored=censored,
            workers=workers,
        )

    @property
    def members(self) -> Members:
        """Which items inform which group."""
        return Members.of(self.groups.code, len(self.groups.names))


def _assumptions(model: Specification, training: Training, method: Method) -> list[str]:
    notices = list(training.groups.notices)
    if method.name == "eb" and model.priors:
        notices.append('Empirical Bayes uses no priors; method="nuts" and "advi" do.')
    return notices


def begin(model: Specification, training: Training, method: Method) -> None:
    """Refuse what cannot be fitted, and say what will be assumed."""
    if method.name != "eb" and not training.stats.m.any():
        raise InputError('The panel has no sale, so there is nothing to sample. Use method="eb".')
    if training.groups.hierarchy and not training.stats.m.any():
        raise InputError(
            'The panel has no sale for a hierarchy to learn from. Use pooling="global".'
        )
    announce(_assumptions(model, training, method))


def conclude(
    model: Specification,
    training: Training,
    method: Method,
    trace: Mapping[str, np.ndarray],
    posterior: Posterior,
) -> FitRecord:
    """Warn of any reason for distrust, and make the record."""
    found = diagnose(method.name, posterior, trace, training.groups.names)
    doubts = [*nothing_to_learn(training.stats), *training.groups.doubts]
    if method.name == "eb" and training.groups.hierarchy:
        doubts += too_few_zeros(training.stats, *training.groups.hierarchy)
    doubts += [d.advice for d in found if not d.ok]
    warn(doubts)
    sampled = with_spreads(sampled_names(posterior.draws), model.pooling)
    centre = training.stats.typical_log_size()
    return FitRecord(
        model=model,
        method=method.name,
        parts=(training.panel,),
        groups=training.groups.names,
        posterior=posterior,
        trace=trace,
        priors={} if method.name == "eb" else resolved(sampled, model.priors, centre),
        notices=(*_assumptions(model, training, method), *doubts),
    )
