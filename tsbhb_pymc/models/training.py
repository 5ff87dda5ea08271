"""The steps before and after inference that all models share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsbhb_pymc.distributed import reduction
from tsbhb_pymc.forecasting.record import FitRecord, Specification
from tsbhb_pymc.messages import warn
from tsbhb_pymc.panel.frames import is_dask
from tsbhb_pymc.posterior.abilities import Posterior
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import DaskPanel, as_panel
from tsbhb_pymc.sampling.diagnostics import diagnose
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.static.hierarchy.laplace import too_few_zeros
from tsbhb_pymc.static.pooling import Pooling, nothing_to_learn, with_spreads
from tsbhb_pymc.static.priors import resolved, sampled_names
from tsbhb_pymc.static.training import Training, assumptions


def training_of(data: Any, pooling: Pooling, *, needs_history: bool) -> Training:
    """Reduce a panel or frame. Dask will do unless the model `needs_history`."""
    if is_dask(data) and not needs_history:
        data = DaskPanel(data, Options())
    if isinstance(data, DaskPanel) and not needs_history:
        return reduction.reduce(data, pooling)
    return Training.of(as_panel(data), pooling)


def conclude(
    model: Specification,
    training: Training,
    method: Method,
    trace: Mapping[str, np.ndarray],
    posterior: Posterior,
) -> FitRecord:
    """Warn of any reason for distrust, and make the record."""
    design = training.groups.hierarchy[0] if training.groups.hierarchy else None
    diagnostics = diagnose(method.name, posterior, trace, training.groups.names, design is not None)
    doubts = [*nothing_to_learn(training.stats), *training.groups.doubts]
    if method.name == "eb" and training.groups.hierarchy:
        doubts += too_few_zeros(training.stats, *training.groups.hierarchy)
    doubts += [d.advice for d in diagnostics if not d.ok]
    warn(doubts)
    sampled = with_spreads(sampled_names(posterior.draws), model.pooling)
    centre = training.stats.typical_log_size()
    return FitRecord(
        model=model,
        method=method.name,
        parts=(training.panel,),
        groups=training.groups.names,
        design=design,
        posterior=posterior,
        trace=trace,
        priors={} if method.name == "eb" else resolved(sampled, model.priors, centre),
        notices=(*assumptions(model.priors, training, method), *doubts),
    )
