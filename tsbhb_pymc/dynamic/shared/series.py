"""The indices of one factor's levels, or of the catalogue, filtered by their structural model."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.shared.components import JUMPING, Structure, covariance_between_dates
from tsbhb_pymc.dynamic.shared.index import MEASURES, UNITS, UNOBSERVED, Readings
from tsbhb_pymc.dynamic.shared.kalman import Belief, Dynamics, run_filter
from tsbhb_pymc.panel.statistics import ratio

# A filter runs for each draw of the variances, and the forecast mixes them.
MIXED_DRAWS = 24
_PAIRS_AT_ONCE = 2048


class Variances(NamedTuple):
    """What was learned of a structural model.

    Attributes
    ----------
    sd : ndarray
        By draw, measure and name in `Structure.learned`.
    peaks : ndarray
        By measure and state, the multiple of its variance that a far larger effect is allowed.
    centre : ndarray
        By measure and level, the index's mean in training, which the items' priors already hold.
    """

    sd: np.ndarray
    peaks: np.ndarray
    centre: np.ndarray


class Outlook(NamedTuple):
    """By measure (occurrence, size) and row, the parts of a forecast of the shared effect.

    Attributes
    ----------
    level : ndarray
        The trend as it stood at the origin.
    growth, drift, season, year, holiday : ndarray
        What the slope adds by the target, and the target's other parts.
    """

    level: np.ndarray
    growth: np.ndarray
    drift: np.ndarray
    season: np.ndarray
    year: np.ndarray
    holiday: np.ndarray

    def take(self, rows: np.ndarray) -> "Outlook":
        """Keep some rows."""
        return Outlook(*(part.take(rows, axis=1) for part in self))


def past_columns(structure: Structure, periods: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Give columns by date, series and state. `covariates` is by series, date and column."""
    columns = structure.columns(periods)[:, None]
    if not covariates.shape[-1]:
        return columns
    columns = columns.repeat(len(covariates), axis=1)
    columns[..., structure.states_of("covariates")] = covariates.swapaxes(0, 1)
    return columns


@dataclass(frozen=True, kw_only=True)
class Series:
    """Filtered indices. Row t of `states` has seen the dates before `first` + t, and no others.

    Attributes
    ----------
    states : ndarray
        By date, measure, level and state.
    effect, shock : ndarray
        By measure, level and date: the effect as it was judged once the date was seen, without
        that of covariates, and the date's shock.
    belief : Belief
        After the last date, for each mixed draw, measure and level.
    noise : ndarray
        By level, the sampling variance of units to expect of coming dates.
    """

    structure: Structure
    variances: Variances
    first: int
    states: np.ndarray
    effect: np.ndarray
    shock: np.ndarray
    belief: Belief
    noise: np.ndarray

    @classmethod
    def before_data(cls, structure: Structure, variances: Variances, first: int) -> "Series":
        """Start from the prior."""
        shape = variances.centre.shape
        start = structure.covariances(*_by_series(variances))[0]
        return cls(
            structure=structure,
            variances=variances,
            first=first,
            states=np.zeros((1, *shape, len(structure.keeps))),
            effect=np.zeros((*shape, 0)),
            shock=np.zeros((*shape, 0)),
            belief=Belief.before_data(start),
            noise=np.zeros(shape[1]),
        )

    @property
    def n_dates(self) -> int:
        """How many dates have been seen."""
        return self.effect.shape[-1]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The mixed draws, measures and levels, which the filter has along one axis."""
        n_levels = self.variances.centre.shape[1]
        return len(self.belief.mean) // (len(MEASURES) * n_levels), len(MEASURES), n_levels

    @cached_property
    def dynamics(self) -> Dynamics:
        """How each filtered series moves."""
        structure, (sd, peaks) = self.structure, _by_series(self.variances)
        return Dynamics(
            keeps=structure.keeps,
            step=structure.covariances(sd, peaks)[1],
            shock=sd[:, structure.learned.index("shock")] ** 2,
            jumps=structure.states_named(*JUMPING),
            patience=3 if structure.almanac.is_daily else 2,
        )

    def continued(self, readings: Readings) -> "Series":
        """Take in the dates of `readings` beyond those already seen."""
        shape, structure, new = self.shape, self.structure, slice(self.n_dates, None)
        periods = self.first + np.arange(readings.value.shape[-1])[new]
        if not len(periods):
            return self

        def by_series(x: np.ndarray) -> np.ndarray:
            each_draw = np.broadcast_to(x, (shape[0], *x.shape))
            return each_draw.reshape(len(self.belief.mean), *x.shape[2:])

        def mixed(x: np.ndarray) -> np.ndarray:
            return x.reshape(len(x), *shape, *x.shape[2:]).mean(axis=1)

        multiple = _by_series(self.variances)[0][:, [structure.learned.index("noise")]] ** 2
        value = by_series(readings.value[..., new] - self.variances.centre[..., None])
        noise = by_series(readings.noise[..., new])
        noise = np.where(noise < UNOBSERVED, noise * multiple, np.inf)
        columns = past_columns(structure, periods, by_series(readings.covariates[:, :, new]))
        states, shocks, belief = run_filter(self.belief, self.dynamics, columns, value.T, noise.T)
        states = mixed(states)
        effect = np.einsum("tmlk,tk->mlt", states, structure.columns(periods))
        recent = readings.noise[UNITS, :, -_recent(structure) :]
        return replace(
            self,
            states=np.concatenate([self.states, states]),
            effect=np.concatenate([self.effect, effect], axis=-1),
            shock=np.concatenate([self.shock, np.moveaxis(mixed(shocks), 0, -1)], axis=-1),
            belief=belief,
            noise=recent.min(axis=-1) * multiple.reshape(shape)[:, UNITS].mean(axis=0),
        )

    def outlook(
        self,
        level: np.ndarray,
        origin: np.ndarray,
        period: np.ndarray,
        measures: slice = slice(UNITS),
    ) -> Outlook:
        """Forecast each row's level at `period`, from the dates before its `origin`."""
        structure, n_dates, low = self.structure, self.n_dates, period.min()
        row, n_periods = np.clip(origin - self.first, 0, n_dates), period.max() - low + 1
        keys, place = np.unique(
            (level * (n_dates + 1) + row) * n_periods + period - low, return_inverse=True
        )
        level, row, target = np.unravel_index(keys, (self.shape[2], n_dates + 1, n_periods))
        columns = structure.columns(low + np.arange(n_periods))
        lead = low + target - self.first - row + 1
        kept = structure.keeps ** np.arange(max(lead.max(), 0) + 1)[:, None]
        parts = np.array([structure.states_of(x) for x in ("trend", *Outlook._fields[2:])], float)
        found = []
        for begin in range(0, len(keys), _PAIRS_AT_ONCE):
            own = slice(begin, begin + _PAIRS_AT_ONCE)
            states = self.states[row[own], measures, level[own]]
            left = kept[lead[own].clip(0)] * columns[target[own]]
            ahead, now = (states * left[:, None]) @ parts.T, states @ parts[0]
            ahead[..., 0] -= now
            found.append(np.dstack([now, ahead]))
        return Outlook(*np.concatenate(found).T[..., place])

    def _mixed(self, measure: int, level: int) -> np.ndarray:
        return np.arange(len(self.belief.mean)).reshape(self.shape)[:, measure, level]

    def latest(self, measure: int, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the covariance of one index's states after the last date."""
        own = self._mixed(measure, level)
        means, within = self.belief.mean[own], self.belief.covariance[own].mean(axis=0)
        return means.mean(axis=0), within + np.cov(means.T, bias=True)

    def covariance_ahead(self, measure: int, level: int, h: int) -> np.ndarray:
        """Give the covariance of the effect on the `h` dates after the last, shocks included."""
        own, (keeps, step, shock, *_) = self._mixed(measure, level), self.dynamics
        columns = self.structure.columns(self.first + self.n_dates + np.arange(h))
        doubt = self.latest(measure, level)[1]
        lasting = covariance_between_dates(columns, keeps, doubt, step[own].mean(axis=0))
        return lasting + shock[own].mean() * np.eye(h)

    def _variance(
        self, measure: int, level: int, columns: np.ndarray, lead: np.ndarray
    ) -> np.ndarray:
        """Give the variance of each row of `columns` times the states, at its lead."""
        keeps, (_, now) = self.dynamics.keeps, self.latest(measure, level)
        step = self.dynamics.step[self._mixed(measure, level)].mean(axis=0)
        # A state that never fades gathers a step each period, and others approach a limit.
        fading = np.outer(keeps, keeps)
        limit, walk = ratio(step, 1 - fading), np.where(fading == 1, step, 0)
        return (
            _quadratic(columns * keeps ** lead[:, None], now - limit)
            + _quadratic(columns, limit)
            + _quadratic(columns, walk) * lead
        )

    def variance_of(
        self, parts: tuple[str, ...], level: np.ndarray, lead: np.ndarray, period: np.ndarray
    ) -> np.ndarray:
        """Give, by measure (occurrence, size) and row, the variance of a forecast of some parts."""
        shape = self.shape[2], lead.max() + 1, np.ptp(period) + 1
        keys = np.ravel_multi_index((level, lead, period - period.min()), shape)
        keys, place = np.unique(keys, return_inverse=True)
        levels, leads, dates = np.unravel_index(keys, shape)
        by_date = self.structure.columns(period.min() + np.arange(shape[2]))
        by_date = by_date * self.structure.states_of(*parts)
        variance = np.empty((UNITS, len(keys)))
        for measure, one in product(range(UNITS), np.unique(levels).tolist()):
            rows = levels == one
            variance[measure, rows] = self._variance(
                measure, one, by_date[dates[rows]], leads[rows]
            )
        return variance[:, place].clip(0)

    @property
    def allowance(self) -> float:
        """The factor on a forecast's variance for doubt about the variances, unless draws carry it.

        It is that of a regression with as many coefficients.
        """
        n_draws, _, n_learned = self.variances.sd.shape
        return 1.0 if n_draws > 1 else 1 + n_learned / max(self.n_dates * self.shape[2], n_learned)

    def units_factor(self, origin: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Forecast the first level's mean units, over the usual, from before each `origin`.

        The mean of a log effect's exponential grows with its variance. That of a year ahead is
        taken for all later dates, whose means would otherwise rise without end.
        """
        parts = self.outlook(np.zeros(len(period), int), origin, period, slice(UNITS, None))
        log_units = np.sum(parts, axis=0)[0] + self.variances.centre[UNITS, 0]
        sampling = self.noise[0] / (1 + self.noise[0]) ** 2
        return np.exp(log_units + (self.variance_at(UNITS, period - origin) + sampling) / 2)

    def variance_at(self, measure: int, ahead: np.ndarray) -> np.ndarray:
        """Give the first level's variance so many dates after the next, up to that of a year."""
        year = min(int(np.ceil(self.structure.almanac.periods_a_year)), 366)
        ahead = np.minimum(ahead, year - 1)
        columns = self.structure.columns(self.first + self.n_dates + ahead)
        shock = self.dynamics.shock[self._mixed(measure, 0)].mean()
        return self._variance(measure, 0, columns, ahead + 1) + shock


def _quadratic(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (rows @ matrix * rows).sum(axis=1)


def _recent(structure: Structure) -> int:
    return max(round(structure.almanac.periods_a_year / 6), 3)


def _by_series(variances: Variances) -> tuple[np.ndarray, np.ndarray]:
    """Give the standard deviations and the peaks of each mixed draw, measure and level.

    Levels are many, and share their variances, which are therefore known well. One draw serves.
    """
    sd, n_levels = variances.sd, variances.centre.shape[1]
    if n_levels > 1:
        sd = np.sqrt((sd**2).mean(axis=0, keepdims=True))
    sd = sd[np.linspace(0, len(sd), min(len(sd), MIXED_DRAWS), endpoint=False).astype(int)]
    peaks = np.tile(variances.peaks, (len(sd), 1))
    return sd.reshape(len(peaks), -1).repeat(n_levels, axis=0), peaks.repeat(n_levels, axis=0)
