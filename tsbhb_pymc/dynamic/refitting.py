"""When updates have carried a fit beyond what its coefficients and variances were learned from."""

import numpy as np

from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.shared.index import OCCURRENCE, SIZE

_FAR = {OCCURRENCE: np.log(2), SIZE: np.log(1.3)}  # chosen: moves of the catalogue's level
_MANY, _FEWEST = 0.2, 3  # chosen: a share of the items, and a number of them
_ADVICE = (
    "An update keeps the weights that were learned before, so its forecasts may lag behind. It is "
    "time to refit: fit again on the whole history."
)


def _has_moved(fitted: DynamicForecaster) -> bool:
    origins = np.array([fitted.context.learned_until, fitted.shared.stop])
    parts = fitted.shared.series[0].outlook(np.zeros(2, int), origins, origins)
    move = np.abs(np.diff(parts.level + parts.drift))[:, 0]
    return any(move[measure] > far for measure, far in _FAR.items())


def _many_changed(fitted: DynamicForecaster) -> bool:
    latest = fitted.memory.filters.changes[:, :, 1]
    changed = ((latest.sales > 0) & (latest.since >= fitted.context.learned_until)).any(axis=1)
    return changed.sum() >= max(_MANY * len(changed), _FEWEST)


def reasons_to_refit(fitted: DynamicForecaster) -> list[str]:
    """Say what has happened since the fit that a refit would learn from."""
    first, until = fitted.shared.first, fitted.context.learned_until
    if fitted.shared.stop == until:
        return []
    reasons = {
        "The history has more than doubled": fitted.shared.stop - until > until - first,
        "Demand for the whole catalogue has moved far": _has_moved(fitted),
        "Many items have changed their level": _many_changed(fitted),
    }
    return [f"{reason} since the fit. {_ADVICE}" for reason, holds in reasons.items() if holds]
