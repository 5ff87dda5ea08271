"""The mode of a structural model's variances, with the states integrated out.

An index is then Normal, with a covariance that is a sum of known matrices times the variances. Its
mode is found by average-information steps (Gilmour, Thompson and Cullis, 1995).

Shocks, single effects, and steps of the level and the swell have heavy tails. One that seems
further out than `_TAILS` has its own variance widened until it no longer does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.closures import Closures
from tsbhb_pymc.dynamic.shared.components import JUMPING, PEAKED, covariance_between_dates
from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.index import MEASURES, UNOBSERVED, Index, Readings
from tsbhb_pymc.dynamic.shared.part import departures, structure_of
from tsbhb_pymc.dynamic.shared.series import Variances
from tsbhb_pymc.dynamic.shared.structure import Structure
from tsbhb_pymc.dynamic.threads import in_threads

# The work grows as the cube of the dates, and two years of days settle a dozen variances.
MOST_DATES = 760
MAX_STEPS = 60
_TAILS = 2.5  # standard deviations
_SETTLED = 0.08  # a change of a log standard deviation that no forecast feels
_USUAL_SWING = 0.1  # of an index between dates, which no sampling error makes up for
_WIDEST = 1e4  # times a variance


@dataclass(frozen=True)
class Kernels:
    """A structure's covariances between consecutive dates, each at a standard deviation of 1."""

    structure: Structure
    periods: np.ndarray

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Each component's columns."""
        return {
            own.name: self.structure.columns(self.periods)[:, self.structure.states_named(own.name)]
            for own in self.structure.components
        }

    @cached_property
    def impulses(self) -> dict[str, np.ndarray]:
        """For the components that may jump, what a disturbance does on its own date and later."""
        later = np.arange(len(self.periods))
        jumping = (own for own in self.structure.components if own.name in JUMPING)
        return {own.name: np.sqrt(own.step.item()) * own.keeps**later for own in jumping}

    @cached_property
    def plain(self) -> dict[str, np.ndarray]:
        """Each component's covariance, before any tail is widened."""
        return {
            own.name: covariance_between_dates(
                self.columns[own.name], own.keeps, own.start, own.step
            )
            for own in self.structure.components
        }


@dataclass
class Observed:
    """One centred index, and how far each of its heavy-tailed terms has been widened."""

    kernels: Kernels
    value: np.ndarray
    noise: np.ndarray
    covariates: np.ndarray
    level: int
    widened: dict[str, np.ndarray]

    @classmethod
    def of(cls, kernels: Kernels, reading: Readings, level: int, *, with_peaks: bool) -> "Observed":
        """Start with nothing widened."""
        widened = {name: np.ones(len(kernels.periods)) for name in ("shock", *JUMPING)}
        for own in kernels.structure.components:
            if own.name in PEAKED and with_peaks:
                widened[own.name] = np.ones(len(own.keeps))
        return cls(kernels, *reading, level, widened)

    @property
    def seen(self) -> np.ndarray:
        """Mark the dates that say anything."""
        return self.noise < UNOBSERVED

    @cached_property
    def fixed(self) -> np.ndarray:
        """The covariance that is not learned."""
        start = self.kernels.structure.components[-1].start.diagonal()[: self.covariates.shape[1]]
        slopes = self.covariates * np.sqrt(start)
        return self.kernels.plain["start"] + slopes @ slopes.T + np.diag(self.noise * ~self.seen)

    def covariances(self) -> list[np.ndarray]:
        """Give the matrix that each learned variance multiplies, or else its diagonal."""
        found = {
            "noise": self.noise * self.seen,
            "shock": self.widened["shock"],
        } | self.kernels.plain
        for name, own in self.widened.items():
            if name == "shock" or not len(wide := np.flatnonzero(own > 1)):
                continue
            if name in JUMPING:
                lag = np.arange(len(own))[:, None] - wide
                columns = np.where(lag >= 0, self.kernels.impulses[name][lag], 0)
            else:
                columns = self.kernels.columns[name][:, wide]
            found[name] = found[name] + columns * (own[wide] - 1) @ columns.T
        return [found[name] for name in self.kernels.structure.learned]

    def covariance(self, variances: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
        """Add up the `parts`, as `covariances` gives them."""
        total = self.fixed.copy()
        for variance, part in zip(variances, parts, strict=True):
            if part.ndim == 1:
                total[np.diag_indices_from(total)] += variance * part
            else:
                linalg.blas.daxpy(part.ravel(), total.ravel(), a=variance)
        return total

    def log_likelihood(self, variances: np.ndarray) -> np.ndarray:
        """Give the log likelihood of each row of variances, up to a constant."""
        parts, found = self.covariances(), []
        for own in variances:
            root = linalg.cholesky(self.covariance(own, parts).T, lower=True, overwrite_a=True)
            z = linalg.solve_triangular(root, self.value, lower=True, check_finite=False)
            found.append(-np.log(root.diagonal()).sum() - z @ z / 2)
        return np.array(found)

    def score(self, variances: np.ndarray, widen: bool) -> tuple[np.ndarray, np.ndarray, float]:
        """Give the gradient and information by log standard deviation, and the tails' move."""
        parts = self.covariances()
        precision = _inverse(self.covariance(variances, parts))
        solved = precision @ self.value
        moves = np.array([part * solved if part.ndim == 1 else part @ solved for part in parts])
        traces = [np.vdot(precision.diagonal() if x.ndim == 1 else precision, x) for x in parts]
        moves *= variances[:, None]
        gradient = moves @ solved - variances * traces
        moved = self._widen(variances, precision, solved) if widen else np.inf
        return gradient, 2 * moves @ precision @ moves.T, moved

    def _widen(self, variances: np.ndarray, precision: np.ndarray, solved: np.ndarray) -> float:
        structure, moved = self.kernels.structure, 0.0
        for name, own in self.widened.items():
            variance = variances[structure.learned.index(name)]
            if name == "shock":
                evidence, information = solved, precision.diagonal()
            elif name in JUMPING:
                evidence, information = _of_jumps(self.kernels.impulses[name], precision, solved)
            else:
                columns = self.kernels.columns[name]
                evidence = solved @ columns
                information = np.vecdot(columns.T @ precision, columns.T)
            wide = variance * own
            mean_square = wide + wide**2 * (evidence**2 - information)
            self.widened[name] = np.clip(mean_square / variance / _TAILS**2, 1, _WIDEST)
            moved = max(moved, np.abs(np.log(self.widened[name] / own)).max() / 2)
        return moved


def _of_jumps(
    impulse: np.ndarray, precision: np.ndarray, solved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the evidence of a jump on each date, and its information, from sums over later dates."""

    def from_each_date(x: np.ndarray) -> np.ndarray:
        return x[::-1].cumsum()[::-1]

    # A jump's later effects are those of the first date's, less what that has lost by then.
    left = impulse / impulse[0]
    beyond = linalg.blas.dtrmv(precision.T, impulse, lower=True, trans=True)
    squares = impulse * (2 * beyond - impulse * precision.diagonal())
    return from_each_date(impulse * solved) / left, from_each_date(squares) / left**2


def _inverse(covariance: np.ndarray) -> np.ndarray:
    root = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    lower = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    whole = lower.T + lower
    whole[np.diag_indices_from(whole)] /= 2
    return whole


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
        # Tails wait until the variances are near their mode, or a season would pass for outliers.
        scores = [own.score(np.exp(2 * point), widen=step >= 3) for own in indices]
        gradient, information, moved = zip(*scores, strict=True)
        slope = sum(gradient)
        curvature = sum(information) + np.diag(spread**-2 + np.maximum(-2 * slope, 0))
        move = linalg.solve(curvature, slope - (point - centre) / spread**2, assume_a="pos")
        pace = np.where(move * last < 0, 0.7 * pace, np.minimum(1.2 * pace, 1))
        last = pace * move / max(np.abs(move).max(), 1)
        point = point + last
        if np.abs(last).max() < _SETTLED and max(moved) < 2 * _SETTLED:
            return Mode(point, indices, True)
    return Mode(point, indices, not indices)


def _some_levels(noise: np.ndarray) -> np.ndarray:
    """Choose levels from the best known to the middling, the fewer the longer they are."""
    information = (1 / np.maximum(noise, 1e-4)).sum(axis=1)
    order = np.argsort(-information, kind="stable")[: ((noise < UNOBSERVED).sum(axis=1) > 1).sum()]
    most = int(np.clip(2 * (400 / noise.shape[1]) ** 2, 3, 24))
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
    """Learn each measure's variances from the latest dates."""
    weight = (readings.noise < UNOBSERVED) / (readings.noise + _USUAL_SWING**2)
    centre = (weight * readings.value).sum(axis=-1) / np.maximum(weight.sum(axis=-1), 1e-9)
    recent, alone = slice(-MOST_DATES, None), centre.shape[1] == 1
    kernels = Kernels(structure, periods[recent])
    peaks = np.ones((len(MEASURES), len(structure.keeps)))
    value, noise, covariates = (x[:, :, recent] for x in readings)
    value = value - centre[..., None]

    def of_measure(measure: int) -> Mode:
        indices = [
            Observed.of(
                kernels,
                Readings(value[measure, level], noise[measure, level], covariates[measure, level]),
                level,
                with_peaks=alone,
            )
            for level in _some_levels(noise[measure])
        ]
        return mode(structure, indices)

    modes = list(in_threads(of_measure, range(len(MEASURES))))
    for measure, component in product(range(len(MEASURES)), structure.components):
        if component.name in PEAKED and alone and (indices := modes[measure].indices):
            peaks[measure, structure.states_named(component.name)] = indices[0].widened[
                component.name
            ]
    sd = np.exp([[own.log_sd for own in modes]])
    return VarianceFit(structure, Variances(sd, peaks, centre), modes, kernels.periods)


def estimates(
    almanac: Almanac, factors: Sequence[Factor], indices: Sequence[Index], units: np.ndarray
) -> list[VarianceFit]:
    """Learn every factor's variances. `units` are the covariates'."""
    closed = Closures.of(almanac, indices[0]).past(in_hindsight=True)
    return [
        estimate(structure_of(almanac, factor, units), indices[0].periods, readings)
        for factor, readings in zip(factors, departures(factors, indices, closed), strict=True)
    ]
