"""The mode of a structural model's variances.

It is found by average-information steps (Gilmour, Thompson and Cullis, 1995).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.closures import Closures
from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.index import MEASURES, UNOBSERVED, Index, Readings
from tsbhb_pymc.dynamic.shared.observed import Observed, StateSpace
from tsbhb_pymc.dynamic.shared.part import departures, structure_of
from tsbhb_pymc.dynamic.shared.series import Variances
from tsbhb_pymc.dynamic.shared.structure import Structure
from tsbhb_pymc.dynamic.shared.wild import wild_dates
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.threads import in_threads

MOST_DATES = 760  # chosen: the latest. Two years of days settle a dozen variances.
MAX_STEPS = 60  # chosen: about ten is usual
_PLAIN_STEPS = 3  # chosen: before tails are widened, or a season would pass for outliers
_SLOWER, _FASTER = 0.7, 1.2  # chosen: factors on the pace of a step that turns back, or goes on
_SETTLED = 0.08  # chosen: a change of a log standard deviation that no forecast feels
_TAILS_SETTLED = 0.16  # chosen: the same of a single term's, which matters less
_USUAL_SWING = 0.1  # chosen: of an index between dates, which no sampling error makes up for
# Chosen, to bound the work: levels to learn from at so many dates, and the fewest and the most.
_LEVELS, _AT_DATES, _FEWEST_LEVELS, _MOST_LEVELS = 2, 400, 3, 24
_LEAST_SD = 1e-4  # chosen: with less, as where demand never varies, rounding derails the filter
_AS_GOOD_AS_EXACT = 1e-4  # chosen: a sampling variance, so that no one date ranks a level


class Mode(NamedTuple):
    """One measure's log standard deviations, and the indices that they were learned from."""

    log_sd: np.ndarray
    indices: list[Observed]
    converged: bool


def mode(structure: Structure, indices: list[Observed]) -> Mode:
    """Find the log standard deviations that some indices share."""
    centre, spread = structure.prior
    point, pace, last = centre.copy(), np.ones(len(centre)), np.zeros(len(centre))
    for step in range(MAX_STEPS if indices else 0):
        scores = [index.score(np.exp(2 * point), step >= _PLAIN_STEPS) for index in indices]
        gradient, information, moved = zip(*scores, strict=True)
        slope = sum(gradient)
        curvature = sum(information) + np.diag(spread**-2 + np.maximum(-2 * slope, 0))
        move = np.linalg.solve(curvature, slope - (point - centre) / spread**2)
        pace = np.where(move * last < 0, _SLOWER * pace, np.minimum(_FASTER * pace, 1))
        last = pace * move / max(np.abs(move).max(), 1)
        point = point + last
        if np.abs(last).max() < _SETTLED and max(moved) < _TAILS_SETTLED:
            return Mode(point, indices, True)
    return Mode(point, indices, not indices)


def _some_levels(noise: np.ndarray) -> np.ndarray:
    """Choose levels from the best known to the middling, the fewer the longer they are."""
    information = (1 / np.maximum(noise, _AS_GOOD_AS_EXACT)).sum(axis=1)
    order = np.argsort(-information, kind="stable")[: ((noise < UNOBSERVED).sum(axis=1) > 1).sum()]
    most = int(np.clip(_LEVELS * (_AT_DATES / noise.shape[1]) ** 2, _FEWEST_LEVELS, _MOST_LEVELS))
    return order[
        np.unique(np.linspace(0, len(order), most, endpoint=False).astype(int))[: len(order)]
    ]


class VarianceFit(NamedTuple):
    """The variances at their mode, and by measure what full Bayes takes over, of these dates."""

    structure: Structure
    variances: Variances
    modes: list[Mode]
    periods: np.ndarray


def estimate(structure: Structure, periods: np.ndarray, readings: Readings) -> VarianceFit:
    """Learn each measure's variances from the latest dates, but for the wild ones."""
    is_wild = wild_dates(readings, structure.almanac, periods)
    readings = readings._replace(noise=np.where(is_wild, UNOBSERVED, readings.noise))
    weight = (readings.noise < UNOBSERVED) / (readings.noise + _USUAL_SWING**2)
    centre = ratio((weight * readings.value).sum(axis=-1), weight.sum(axis=-1))
    space, alone = StateSpace.of(structure, periods[-MOST_DATES:]), centre.shape[1] == 1
    centred = readings._replace(value=readings.value - centre[..., None])

    def observed(measure: int, level: int) -> Observed:
        latest = Readings(*(reading[measure, level, -MOST_DATES:] for reading in centred))
        return Observed.of(space, latest, level, with_peaks=alone)

    def of_measure(measure: int) -> Mode:
        levels = _some_levels(readings.noise[measure, :, -MOST_DATES:])
        return mode(structure, [observed(measure, level) for level in levels])

    modes, none = list(in_threads(of_measure, range(len(MEASURES)))), np.ones(len(structure.keeps))
    sd = np.maximum(np.exp([[log_sd for log_sd, _, _ in modes]]), _LEAST_SD)
    peaks = np.array([indices[0].peaks if indices else none for _, indices, _ in modes])
    return VarianceFit(structure, Variances(sd, peaks, centre), modes, space.periods)


def estimates(
    almanac: Almanac, factors: Sequence[Factor], indices: Sequence[Index], units: np.ndarray
) -> list[VarianceFit]:
    """Learn every factor's variances. `units` are the covariates'."""
    closed = Closures.of(almanac, indices[0]).past(in_hindsight=True)
    return [
        estimate(structure_of(almanac, factor, units), indices[0].periods, readings)
        for factor, readings in zip(factors, departures(factors, indices, closed), strict=True)
    ]
