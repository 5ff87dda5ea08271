"""The indices of one factor's levels, or of the catalogue, filtered by their structural model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.components import JUMPING, covariance_between_dates
from tsbhb_pymc.dynamic.shared.index import MEASURES, UNITS, UNOBSERVED, Readings
from tsbhb_pymc.dynamic.shared.kalman import Belief, Dynamics, run_filter
from tsbhb_pymc.dynamic.shared.structure import NOISE, SHOCK, Structure
from tsbhb_pymc.panel.statistics import ratio

MIXED_DRAWS = 24  # chosen: of the variances. A filter runs for each, and the forecast mixes them.
_PATIENCE, _PATIENCE_OF_DAYS = 2, 3  # chosen: outliers in a row. For days, more than a weekend's.
_RECENT_YEARS, _FEWEST_RECENT = 1 / 6, 3  # chosen: the dates whose least noise is expected to last
_LONGEST_YEAR = 366  # periods
_PAIRS_AT_ONCE = 512  # of an origin and a target, whose states then fit a processor's cache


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
    growth, drift, season, month, year, holiday : ndarray
        What the slope adds by the target, and the target's other parts.
    """

    level: np.ndarray
    growth: np.ndarray
    drift: np.ndarray
    season: np.ndarray
    month: np.ndarray
    year: np.ndarray
    holiday: np.ndarray

    def take(self, rows: np.ndarray) -> "Outlook":
        """Keep some rows."""
        return Outlook(*(part.take(rows, axis=1) for part in self))


def _by_series(
    structure: Structure, variances: Variances, n_mixed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the variances of each mixed draw, measure and level: by name, and by pair of states."""
    squares, n_levels = variances.sd**2, variances.centre.shape[1]
    if n_levels > 1:
        squares = squares.mean(axis=0, keepdims=True)
    squares = squares[np.linspace(0, len(squares), n_mixed, endpoint=False).astype(int)]
    by_pair = (structure.by_state(squares) * variances.peaks)[..., structure.entries[0][0]]
    return np.vstack(squares).repeat(n_levels, axis=0), np.vstack(by_pair).repeat(n_levels, axis=0)


def dynamics_of(structure: Structure, variances: Variances, n_mixed: int) -> Dynamics:
    """Give how each mixed draw, measure and level moves."""
    by_name, by_pair = _by_series(structure, variances, n_mixed)
    pairs, _, step = structure.entries
    return Dynamics(
        keeps=structure.keeps,
        pairs=pairs,
        step=by_pair * step,
        shock=by_name[:, SHOCK],
        noise=by_name[:, NOISE],
        jumping=np.flatnonzero(structure.states_named(*JUMPING)),
        patience=_PATIENCE_OF_DAYS if structure.almanac.is_daily else _PATIENCE,
    )


@dataclass(frozen=True, kw_only=True)
class Series:
    """Filtered indices.

    Attributes
    ----------
    blocks : tuple of ndarray
        The rows of `states` as they came, so that an update need not copy the earlier ones.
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
    dynamics: Dynamics
    first: int
    blocks: tuple[np.ndarray, ...]
    effect: np.ndarray
    shock: np.ndarray
    belief: Belief
    noise: np.ndarray

    @classmethod
    def before_data(cls, structure: Structure, variances: Variances, first: int) -> "Series":
        """Start from the prior."""
        shape = variances.centre.shape
        # Levels are many, and share their variances, which are thus known well. One draw serves.
        n_mixed = 1 if shape[1] > 1 else min(len(variances.sd), MIXED_DRAWS)
        start = _by_series(structure, variances, n_mixed)[1] * structure.entries[1]
        mean = np.zeros((len(start), len(structure.keeps)))
        return cls(
            structure=structure,
            variances=variances,
            dynamics=dynamics_of(structure, variances, n_mixed),
            first=first,
            blocks=(np.zeros((1, *shape, len(structure.keeps))),),
            effect=np.zeros((*shape, 0)),
            shock=np.zeros((*shape, 0)),
            belief=Belief(mean, structure.matrices(start), np.zeros(len(start))),
            noise=np.zeros(shape[1]),
        )

    @cached_property
    def states(self) -> np.ndarray:
        """By date, measure, level and state. Row t has seen the dates before `first` + t alone."""
        return np.concatenate(self.blocks) if len(self.blocks) > 1 else self.blocks[0]

    @property
    def n_dates(self) -> int:
        """How many dates have been seen."""
        return self.effect.shape[-1]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The mixed draws, measures and levels, which the filter has along one axis."""
        n_levels = self.variances.centre.shape[1]
        return len(self.belief.mean) // (len(MEASURES) * n_levels), len(MEASURES), n_levels

    @property
    def n_recent(self) -> int:
        """How many of the latest dates tell what sampling variance to expect."""
        return max(round(self.structure.almanac.periods_a_year * _RECENT_YEARS), _FEWEST_RECENT)

    def continued(self, readings: Readings, since: int = 0) -> "Series":
        """Take in the dates beyond those already seen. `readings` lack the first `since` dates."""
        shape, structure, new = self.shape, self.structure, slice(self.n_dates - since, None)
        value, noise, covariates = (reading[:, :, new] for reading in readings)
        if not value.size:
            return self

        def each_draw(by_level: np.ndarray) -> np.ndarray:
            return np.concatenate([*by_level] * shape[0])

        def mixed(by_series: np.ndarray) -> np.ndarray:
            return by_series.reshape(*shape, *by_series.shape[1:]).mean(axis=0)

        columns = by_date = structure.columns(
            self.first + self.n_dates + np.arange(value.shape[-1])
        )
        if covariates.size:
            columns = np.tile(by_date, (len(self.belief.mean), 1, 1))
            columns[..., structure.states_of("covariates")] = each_draw(covariates)
        states, shocks, belief = run_filter(
            self.belief,
            self.dynamics,
            columns,
            each_draw(value - self.variances.centre[..., None]),
            each_draw(np.where(noise < UNOBSERVED, noise, np.inf)),
        )
        states, recent = mixed(states), readings.noise[UNITS, :, -self.n_recent :]
        blocks = *self.blocks, states.transpose(2, 0, 1, 3)
        return replace(
            self,
            blocks=blocks if self.n_dates else (np.concatenate(blocks),),
            effect=np.concatenate([self.effect, np.vecdot(states, by_date)], axis=-1),
            shock=np.concatenate([self.shock, mixed(shocks)], axis=-1),
            belief=belief,
            noise=recent.min(axis=-1) * mixed(self.dynamics.noise)[UNITS],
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
        names = ("trend", *Outlook._fields[2:])
        parts = np.array([structure.states_of(name) for name in names], float)
        forecast = np.empty((len(Outlook._fields), len(MEASURES[measures]), len(keys)))
        back = row - n_dates - 1
        held = self.blocks[-1] if -back.min() <= len(self.blocks[-1]) else self.states
        for begin in range(0, len(keys), _PAIRS_AT_ONCE):
            some = slice(begin, begin + _PAIRS_AT_ONCE)
            left = kept[lead[some].clip(0)] * columns[target[some]]
            states = held[back[some], measures, level[some]]
            # Row by row, so that no digit of one depends on which others are asked for.
            forecast[0, :, some] = np.vecdot(states, parts[0]).T
            forecast[1:, :, some] = ((states * left[:, None]) @ parts.T).T
        forecast[1] -= forecast[0]
        return Outlook(*forecast.take(place, axis=-1))

    def _mixed(self, measure: int, level: int) -> slice:
        _, n_measures, n_levels = self.shape
        return slice(measure * n_levels + level, None, n_measures * n_levels)

    def latest(self, measure: int, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the covariance of one index's states after the last date."""
        means, within, _ = (array[self._mixed(measure, level)] for array in self.belief)
        if len(means) == 1:
            return means[0], within[0]
        return means.mean(axis=0), within.mean(axis=0) + np.cov(means.T, bias=True)

    def covariance_ahead(self, measure: int, level: int, h: int) -> np.ndarray:
        """Give the covariance of the effect on the `h` dates after the last, shocks included."""
        draws, structure = self._mixed(measure, level), self.structure
        columns = structure.columns(self.first + self.n_dates + np.arange(h))
        step = structure.matrices(self.dynamics.step[draws].mean(axis=0))
        doubt = self.latest(measure, level)[1]
        lasting = covariance_between_dates(columns, structure.keeps, doubt, step)
        return lasting + self.dynamics.shock[draws].mean() * np.eye(h)

    def _variance(
        self, measure: int, level: int, columns: np.ndarray, lead: np.ndarray
    ) -> np.ndarray:
        """Give the variance of each row of `columns` times the states, at its lead."""
        keeps, (one, other), step, *_ = self.dynamics
        left = columns * keeps ** lead[:, None]
        # A state that never fades gathers a step each period, and others approach a limit.
        fading, step = keeps[one] * keeps[other], step[self._mixed(measure, level)].mean(axis=0)
        limit, walk = ratio(step, 1 - fading), step * (fading == 1)
        now, then = (rows.take(one, 1) * rows.take(other, 1) for rows in (columns, left))
        doubt = np.vecdot((left[:, None] @ self.latest(measure, level)[1])[:, 0], left)
        return doubt + np.vecdot(now - then, limit) + np.vecdot(now, walk) * lead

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
        year = min(int(np.ceil(self.structure.almanac.periods_a_year)), _LONGEST_YEAR)
        ahead = np.minimum(ahead, year - 1)
        columns = self.structure.columns(self.first + self.n_dates + ahead)
        shock = self.dynamics.shock[self._mixed(measure, 0)].mean()
        return self._variance(measure, 0, columns, ahead + 1) + shock

    @property
    def state(self) -> dict[str, np.ndarray]:
        """What was filtered as arrays, for saving. Half of a covariance says all."""
        mean, covariance, run = self.belief
        half = covariance[:, *np.triu_indices(mean.shape[1])]
        by_date = {"states": self.states, "effects": np.array([self.effect, self.shock])}
        latest = {"mean": mean, "covariance": half, "run": run, "noise": self.noise}
        return self.structure.state | by_date | latest

    @classmethod
    def restored(
        cls, almanac: Almanac, variances: Variances, first: int, state: Mapping[str, np.ndarray]
    ) -> "Series":
        """Undo `state`."""
        structure, mean = Structure.restored(almanac, state), state["mean"]
        covariance, (one, other) = (
            np.empty((*mean.shape, mean.shape[1])),
            np.triu_indices(mean.shape[1]),
        )
        covariance[:, one, other] = covariance[:, other, one] = state["covariance"]
        return cls(
            structure=structure,
            variances=variances,
            dynamics=dynamics_of(structure, variances, len(mean) // variances.centre.size),
            first=first,
            blocks=(state["states"],),
            effect=state["effects"][0],
            shock=state["effects"][1],
            belief=Belief(mean, covariance, state["run"]),
            noise=state["noise"],
        )
