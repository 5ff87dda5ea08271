"""Draws of an index's components on every date, given all dates."""

import numpy as np
from scipy import linalg

from tsbhb_pymc.dynamic.shared.index import UNITS, Readings
from tsbhb_pymc.dynamic.shared.observed import Observed, StateSpace
from tsbhb_pymc.dynamic.shared.part import SharedPart, departures
from tsbhb_pymc.posterior.descriptions import Components

PARTS = ("trend", "season", "month", "year", "holiday", "drift", "shock")
# All chosen, to bound the work, which grows as the cube of the dates.
MOST_DATES = 1500  # the latest
_MOST_WORK = 200 * 100**3  # distinct draws of the variances, times the cube of the dates
_FEWEST_DISTINCT, _MOST_DISTINCT = 4, 1600
_ROUNDS, _SETTLED = 12, 0.1  # of widening the tails, and a move of their logs that ends it


def _root(covariance: np.ndarray) -> np.ndarray:
    """Give a square root with no more columns than the covariance's rank, or that of a diagonal."""
    if covariance.ndim == 1:
        return np.sqrt(covariance)
    factor, order, rank, _ = linalg.lapack.dpstrf(covariance, lower=True)
    return np.tril(factor)[np.argsort(order), :rank]


def _observed(shared: SharedPart) -> Observed:
    """Give the latest dates of the index, with its tails widened as at the typical variances."""
    series, recent = shared.series[0], slice(-MOST_DATES, None)
    (readings,) = departures(
        shared.factors[:1], shared.indices[:1], shared.closures.past(in_hindsight=True)
    )
    value, noise, covariates = (reading[UNITS, 0, recent] for reading in readings)
    centred = Readings(value - series.variances.centre[UNITS, 0], noise, covariates)
    space = StateSpace.of(series.structure, shared.indices[0].periods[recent])
    index = Observed.of(space, centred, 0, with_peaks=True)
    variances = np.exp(2 * np.log(series.variances.sd[:, UNITS]).mean(axis=0))
    index.peaks[:] = series.variances.peaks[UNITS]
    for _ in range(_ROUNDS):
        if index.score(variances, widen=True)[2] < _SETTLED:
            break
    return index


def _nearest(log_sd: np.ndarray, n_dates: int) -> np.ndarray:
    """Give each draw of the variances one of a few to stand for it, whose matrix is factored."""
    most = np.clip(_MOST_WORK // n_dates**3, _FEWEST_DISTINCT, _MOST_DISTINCT)
    chosen = np.unique(np.linspace(0, len(log_sd) - 1, most).astype(int))
    squares = (log_sd[chosen] ** 2).sum(axis=1)
    return chosen[(squares - 2 * log_sd @ log_sd[chosen].T).argmin(axis=1)]


def components(shared: SharedPart, draw: np.ndarray, rng: np.random.Generator) -> Components:
    """Draw the parts once for each of the given draws of the variances.

    A draw from the prior is moved by the regression on its own error (Matheron's rule).
    """
    index, structure = _observed(shared), shared.series[0].structure
    sd = shared.series[0].variances.sd[draw, UNITS]
    parts = index.covariances()
    n_dates = len(index.value)
    part_of = {"noise": "noise", "shock": "shock"} | {
        component.name: component.part_of for component in structure.components
    }
    names = [*(part_of[name] for name in structure.learned), "trend", "unexplained"]
    start = index.space.plain["start"]
    kernels = [*parts, start, index.fixed - start]
    roots = [_root(kernel) for kernel in kernels]
    by_part = {name: np.zeros((len(draw), n_dates)) for name in names}
    stands_for = _nearest(np.log(sd), n_dates)
    for one in np.unique(stands_for):
        rows, scales = np.flatnonzero(stands_for == one), [*sd[one], 1, 1]
        for name, scale, root in zip(names, scales, roots, strict=True):
            z = scale * rng.standard_normal((len(rows), root.shape[-1]))
            by_part[name][rows] += z * root if root.ndim == 1 else z @ root.T
        error = index.value - sum(drawn[rows] for drawn in by_part.values())
        solved = linalg.cho_solve(
            linalg.cho_factor(index.covariance(sd[one] ** 2, parts)), error.T
        ).T
        for name, scale, kernel in zip(names, scales, kernels, strict=True):
            by_part[name][rows] += scale**2 * (
                solved * kernel if kernel.ndim == 1 else solved @ kernel
            )
    value = np.where(index.seen, index.value, np.nan)
    return Components(
        index.space.periods, value, {name: by_part[name] for name in PARTS if name in by_part}
    )
