"""Each item's filters: TSB-HB's counts at several half-lives, and the like for errors and season.

This is how they are kept and read. `recursions.py` advances them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsbhb_pymc.dynamic import dependence
from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES, Covariates
from tsbhb_pymc.dynamic.items.own_season import OwnSeason, SeasonBins
from tsbhb_pymc.dynamic.items.own_slopes import OwnSlopes
from tsbhb_pymc.dynamic.items.silence import Silences
from tsbhb_pymc.dynamic.shared.almanac import Almanac

PRIOR = ("alpha", "beta", "mu0", "tau", "sigma")

_LADDER = 4  # the ratio of one half-life to the one before
MOST_RUNGS = 5
_LEAST_SD = 0.01
ALL_TIME_WORTH = 0.5  # in sales, of the all-time mean of log sizes to a recent one


def half_lives(longest_history: int) -> np.ndarray:
    """Give the ladder: 1, 4, 16, ... periods while well within the history, and then for ever."""
    rungs = _LADDER ** np.arange(MOST_RUNGS - 1.0)
    return np.append(rungs[(rungs < 0.7 * longest_history) | (rungs <= _LADDER)], np.inf)


def sd_from_errors(errors: Any, n_errors: Any, sigma: Any) -> Any:
    """Give a standard deviation from a sum of absolute errors, with the prior's as one more."""
    return np.sqrt(np.pi / 2) * (errors + sigma) / (n_errors + 1) + _LEAST_SD


@dataclass(frozen=True, kw_only=True)
class FilterLayout:
    """What all items' filters keep track of."""

    longest_history: int
    half_life: np.ndarray
    season: SeasonBins
    year: SeasonBins
    covariates: Covariates
    whole: bool  # as the training window was

    @classmethod
    def of(
        cls, almanac: Almanac, longest_history: int, covariates: Covariates, whole: bool
    ) -> "FilterLayout":
        """Keep what a training window of this length can put to use."""
        return cls(
            longest_history=longest_history,
            half_life=half_lives(longest_history),
            season=SeasonBins.season(almanac),
            year=SeasonBins.year(almanac),
            covariates=covariates,
            whole=whole,
        )

    def rung_for(self, cycle: SeasonBins) -> int:
        """Choose the half-life that gives an item's level over a cycle."""
        wanted = cycle.span / 2
        return int(np.abs(np.log(self.half_life / wanted)).argmin())


@dataclass
class Filters(Bundle):
    """What is remembered of each item.

    Attributes
    ----------
    alpha, beta, mu0, tau, sigma
        The item's prior.
    sales, zeros, logs
        By half-life. A zero counts for less in a slow period, and for more in a busy one.
    age, periods, squares, units, largest
        Over all time: periods passed and seen, squared log sizes, units sold and the largest sale.
    quiet, last
        The zeros since the last sale, and its log size.
    quick_errors, slow_errors, n_errors
        Recent sums of absolute errors of a quick and of a slow forecast of size, and their count.
    shifts
        By part, the sums of the shared effects on the periods seen.
    covariates
        By covariate and half-life, their sums. A last row sums the periods.
    """

    alpha: np.ndarray
    beta: np.ndarray
    mu0: np.ndarray
    tau: np.ndarray
    sigma: np.ndarray
    sales: np.ndarray
    zeros: np.ndarray
    logs: np.ndarray
    age: np.ndarray
    periods: np.ndarray
    squares: np.ndarray
    units: np.ndarray
    largest: np.ndarray
    quiet: np.ndarray
    last: np.ndarray
    quick_errors: np.ndarray
    slow_errors: np.ndarray
    n_errors: np.ndarray
    shifts: np.ndarray
    covariates: np.ndarray
    season: OwnSeason
    year: OwnSeason
    slopes: OwnSlopes
    silences: Silences

    @classmethod
    def before_data(cls, prior: Mapping[str, np.ndarray], layout: FilterLayout) -> "Filters":
        """Start from the items' priors."""
        n, n_rungs, covariates = len(prior["mu0"]), len(layout.half_life), layout.covariates
        n_sums = len(covariates.columns) + 1 if covariates.columns else 0
        return cls.of_zeros(
            n,
            **{name: np.array(prior[name], float) for name in PRIOR},
            **{name: np.zeros((n_rungs, n)) for name in ("sales", "zeros", "logs")},
            shifts=np.zeros((2, n)),
            covariates=np.zeros((n_sums, len(HALF_LIVES), n)),
            season=OwnSeason.before_data(layout.season, n_rungs, n),
            year=OwnSeason.before_data(layout.year, n_rungs, n),
            slopes=OwnSlopes.before_data(covariates.slopes, covariates.units, n),
            silences=Silences.of_zeros(n),
        )

    @property
    def prior(self) -> dict[str, np.ndarray]:
        """The items' priors."""
        return {name: getattr(self, name) for name in PRIOR}

    @property
    def size_sd(self) -> np.ndarray:
        """The standard deviation of each item's log sizes, from its slow errors."""
        return sd_from_errors(self.slow_errors, self.n_errors, self.sigma)

    def traits(self, items: np.ndarray | slice, lead: np.ndarray) -> np.ndarray:
        """Give what the dependence between these items' periods turns on."""
        errors = np.array([self.quick_errors[items], self.slow_errors[items]])
        return dependence.traits(self.sales[-1, items], self.periods[items], errors, lead)

    def near(self, layout: FilterLayout, items: np.ndarray, period: np.ndarray) -> "Filters":
        """Pick items, and keep of each one's cycles only the bins near its target `period`."""
        arrays = {
            name: array.take(items, axis=-1)
            for name, array in vars(self).items()
            if isinstance(array, np.ndarray)
        }
        return Filters(
            **arrays,
            season=self.season.near(layout.season, items, period),
            year=self.year.near(layout.year, items, period),
            slopes=self.slopes[items],
            silences=self.silences[items],
        )

    def for_targets(
        self, layout: FilterLayout, origin: np.ndarray, period: np.ndarray
    ) -> "Filters":
        """Sum up the bins that `near` has kept, for forecasts of each `period` from an `origin`."""
        return replace(
            self,
            season=self.season.for_targets(layout.season, origin, period, self.age),
            year=self.year.for_targets(layout.year, origin, period, self.age),
        )

    def at(
        self, layout: FilterLayout, items: np.ndarray, origin: np.ndarray, period: np.ndarray
    ) -> "Filters":
        """Pick items, and keep of each one's cycles only what bears on its target `period`."""
        return self.near(layout, items, period).for_targets(layout, origin, period)
