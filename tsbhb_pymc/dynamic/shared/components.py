"""The structural model of an index, as a sum of components.

Each component has a few states. From one date to the next a state keeps a share of itself and
takes a Normal disturbance, and the index is the states times columns that the date gives. That
one form yields both the Kalman filter and the covariance of the index between dates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from tsbhb_pymc.dynamic.shared.almanac import Almanac, share_of_year
from tsbhb_pymc.dynamic.shared.holidays import AROUND

# Prior medians of the standard deviations, in log units. `noise` is a multiple of the sampling
# error, `level` is over one year, and `slope` is the growth in one.
MEDIANS = {
    "noise": 0.8,
    "shock": 0.03,
    "level": 0.04,
    "slope": 0.01,
    "drift": 0.03,
    "swell": 0.03,
    "season": 0.06,
    "season_change": 0.03,
    "year": 0.06,
    "year_detail": 0.04,
    "working_days": 0.3,
    "holiday": 0.15,
    "around_holiday": 0.05,
}
# The standard deviations of their logs. A lasting change is harder to believe in than a passing
# one, since a mistaken one is carried to every lead.
_SPREAD, _SPREADS = 1.2, {"noise": 0.4, "level": 0.6, "slope": 0.7}
_HALF_LIFE_OF_DRIFT, _HALF_LIFE_OF_SWELL = 1, 24  # periods
_HALF_LIFE_OF_SLOPE, _HALF_LIFE_OF_WEEKDAYS = 1, 0.5  # years
_HALF_LIFE_OF_SHAPE = 12  # cycles
_PASSING = ("shock", "drift")  # whose medians are those of months
JUMPING = ("level", "swell")  # the components that a sudden, lasting change goes into
_MOST_HARMONICS = 8
_MOST_KNOTS = 104

Columns = Callable[[np.ndarray], np.ndarray]  # from periods to columns by period and state


@dataclass(frozen=True)
class Component:
    """States with their dynamics, at a standard deviation of 1.

    Attributes
    ----------
    name : str
        That of its standard deviation. One that `MEDIANS` lacks is not learned.
    part_of : str
        What a user sees it as a part of: trend, drift, season, year or holiday.
    keeps : ndarray
        The share of each state that is left a period later.
    start, step : ndarray
        The covariance of the states before the first date, and of their disturbances.
    has_peaks : bool
        Whether single states may be far larger than the rest, as Christmas is among weeks.
    """

    name: str
    part_of: str
    columns: Columns
    keeps: np.ndarray
    start: np.ndarray
    step: np.ndarray
    has_peaks: bool = False


def _constant(periods: np.ndarray, value: float = 1, n: int = 1) -> np.ndarray:
    return np.full((len(periods), n), float(value))


def _stationary(
    name: str, part_of: str, columns: Columns, variances: np.ndarray, half_life: float
) -> Component:
    """Make states that wander about zero, and forget half of where they were in `half_life`."""
    keep, start = 0.5 ** (1 / half_life), np.diag(variances)
    keeps = np.full(len(start), keep)
    return Component(name, part_of, columns, keeps, start, (1 - keep**2) * start)


def _effects(name: str, part_of: str, columns: Columns, n: int, variance: float = 1) -> Component:
    """Make effects that never change."""
    return Component(
        name, part_of, columns, np.ones(n), variance * np.eye(n), np.zeros((n, n)), True
    )


def _trend(a_year: float, start_sd: float) -> list[Component]:
    """Make a level that takes a random walk, and a slope that fades."""
    one, keep = np.ones((1, 1)), 0.5 ** (1 / (_HALF_LIFE_OF_SLOPE * a_year))
    # The two states are where the slope will have led in the end, and what of that is yet to come.
    ahead = keep / (1 - keep)
    start, step = np.array([ahead, -ahead]) / a_year, np.array([1 + ahead, -ahead]) / a_year
    return [
        Component("start", "trend", _constant, np.ones(1), start_sd**2 * one, 0 * one),
        Component("level", "trend", _constant, np.ones(1), 0 * one, one / a_year),
        Component(
            "slope",
            "trend",
            partial(_constant, n=2),
            np.array([1, keep]),
            np.outer(start, start),
            (1 - keep**2) * np.outer(step, step),
        ),
    ]


def _between_knots(share: np.ndarray, n_knots: int) -> np.ndarray:
    """Interpolate around a cycle between evenly spaced knots, whose mean has no effect."""
    distance = np.abs((share[:, None] * n_knots - np.arange(n_knots) + 1) % n_knots - 1)
    return np.maximum(1 - distance, 0) - 1 / n_knots


def _positions(almanac: Almanac, periods: np.ndarray) -> np.ndarray:
    share = almanac.position(periods) / almanac.length
    return _between_knots(share, min(almanac.length, _MOST_KNOTS))


def _waves(harmonics: np.ndarray, days: np.ndarray) -> np.ndarray:
    angle = 2 * np.pi * share_of_year(days)[:, None] * harmonics
    return np.hstack([np.cos(angle), np.sin(angle)])


def _dates(n_knots: int, days: np.ndarray) -> np.ndarray:
    return _between_knots(share_of_year(days), n_knots)


def _working_days(days: np.ndarray) -> np.ndarray:
    return np.is_busday(days.astype("datetime64[D]"))[:, None] * 7 / 5 - 1


def _seasons(almanac: Almanac, detailed: bool) -> list[Component]:
    """Make the season by position, and the year by date."""
    a_year, found = almanac.periods_a_year, []
    by_date = almanac.has_year and not almanac.calendar.unit.endswith("month")
    if almanac.length > 1 and not (almanac.season_is_year and by_date):
        columns, n = partial(_positions, almanac), min(almanac.length, _MOST_KNOTS)
        found.append(_effects("season", "season", columns, n))
        if not almanac.season_is_year:
            lasts = max(_HALF_LIFE_OF_WEEKDAYS * a_year, _HALF_LIFE_OF_SHAPE * almanac.length)
            found.append(_stationary("season_change", "season", columns, np.ones(n), lasts))
    if almanac.has_year:
        part_of = "season" if almanac.season_is_year else "year"
        harmonics = np.arange(1, min(a_year // 2, _MOST_HARMONICS) + 1)
        spectrum = np.tile(harmonics**-2.0 / (harmonics**-2.0).sum(), 2)
        columns = partial(almanac.averaged, partial(_waves, harmonics))
        found.append(_stationary("year", part_of, columns, spectrum, _HALF_LIFE_OF_SHAPE * a_year))
        if by_date and detailed:
            # A week's dates move from year to year, so weeks need finer knots than days do.
            n = _MOST_KNOTS // 2 if almanac.is_daily else min(2 * round(a_year), _MOST_KNOTS)
            columns = partial(almanac.averaged, partial(_dates, n))
            found.append(_effects("year_detail", part_of, columns, n))
        if almanac.calendar.unit == "month":
            columns = partial(almanac.averaged, _working_days)
            found.append(_stationary("working_days", part_of, columns, np.ones(1), np.inf))
    return found


def _holidays(almanac: Almanac, detailed: bool) -> list[Component]:
    if almanac.holidays is None:
        return []
    on, around = (
        partial(almanac.averaged, x) for x in (almanac.holidays.on, almanac.holidays.around)
    )
    n = len(almanac.holidays.names)
    # A day must do more to show in its week or month, and whoever names it expects that it does.
    days = almanac.calendar.days
    found = [_effects("holiday", "holiday", on, n, days**1.5)]
    if detailed:
        found.append(_effects("around_holiday", "holiday", around, n * len(AROUND), days**0.75))
    return found


def _covariates(units: np.ndarray) -> list[Component]:
    """Make slopes on the items' mean covariates. No date gives those, so the columns are 0."""
    if not len(units):
        return []
    columns = partial(_constant, value=0, n=len(units))
    return [_stationary("covariates", "covariates", columns, units**-2.0, np.inf)]


def covariance_between_dates(
    columns: np.ndarray, keeps: np.ndarray, start: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Give the covariance of consecutive dates, from that of the states a period before them."""
    n_dates, rates = len(columns), np.unique(keeps)
    lead, upper = np.arange(1, n_dates + 1)[:, None], np.zeros((n_dates, n_dates))
    for rate in rates:
        own, with_index = keeps == rate, 0.0
        for other in rates:
            pair, decay = np.ix_(keeps == other, own), (rate * other) ** lead
            gathered = lead if rate * other == 1 else (1 - decay) / (1 - rate * other)
            theirs = columns[:, keeps == other]
            with_index += decay * (theirs @ start[pair]) + gathered * (theirs @ step[pair])
        upper += with_index @ columns[:, own].T * linalg.toeplitz(rate ** np.arange(n_dates))
    return np.triu(upper) + np.triu(upper, 1).T


@dataclass(frozen=True)
class Structure:
    """The components of one kind of index.

    Attributes
    ----------
    start_sd : float
        How far from zero the index may begin.
    detailed : bool
        Whether the year has a state for each stretch of a few days, beside its smooth shape,
        and whether the days around holidays have theirs.
    """

    almanac: Almanac
    start_sd: float
    detailed: bool
    covariate_units: tuple[float, ...]

    @cached_property
    def components(self) -> list[Component]:
        """The components, in the order of their states."""
        return [
            *_trend(self.almanac.periods_a_year, self.start_sd),
            _stationary("drift", "drift", _constant, np.ones(1), _HALF_LIFE_OF_DRIFT),
            _stationary("swell", "drift", _constant, np.ones(1), _HALF_LIFE_OF_SWELL),
            *_seasons(self.almanac, self.detailed),
            *_holidays(self.almanac, self.detailed),
            *_covariates(np.array(self.covariate_units)),
        ]

    @cached_property
    def learned(self) -> list[str]:
        """The names of the standard deviations that are learned."""
        return ["noise", "shock", *(own.name for own in self.components if own.name in MEDIANS)]

    @property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and standard deviations of the logs of those that are `learned`."""
        spread = [_SPREADS.get(name, _SPREAD) for name in self.learned]
        # A short period averages less of the weather and the like away than a month does.
        briefer = (self.almanac.periods_a_year / 12) ** 0.25
        medians = [MEDIANS[name] * (briefer if name in _PASSING else 1) for name in self.learned]
        return np.log(medians), np.array(spread)

    @cached_property
    def keeps(self) -> np.ndarray:
        """The share of each state that is left a period later."""
        return np.concatenate([own.keeps for own in self.components])

    def _marked(self, by_component: Sequence[bool]) -> np.ndarray:
        return np.repeat(by_component, [len(own.keeps) for own in self.components])

    def states_named(self, *names: str) -> np.ndarray:
        """Mark the states of the components with these names."""
        return self._marked([own.name in names for own in self.components])

    def states_of(self, *parts: str) -> np.ndarray:
        """Mark the states that make up these parts."""
        return self._marked([own.part_of in parts for own in self.components])

    def columns(self, periods: np.ndarray) -> np.ndarray:
        """Give each period's columns, by state."""
        return np.hstack([own.columns(periods) for own in self.components])

    def covariances(self, sd: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the covariances of the start and of a step, for each row of `sd` and `peaks`."""
        by_name = dict(zip(self.learned, sd.T, strict=True))
        scale = np.ones((len(sd), len(self.keeps)))
        for name, own in by_name.items():
            scale[:, self.states_named(name)] = own[:, None]
        scale *= np.sqrt(peaks)
        outer = scale[:, :, None] * scale[:, None]
        start = linalg.block_diag(*(own.start for own in self.components))
        step = linalg.block_diag(*(own.step for own in self.components))
        return outer * start, outer * step
