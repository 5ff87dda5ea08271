"""Each item's filters: TSB-HB's counts at several half-lives, and the like for errors and season.

They see demand with the shared part and the covariates taken out. Each uses the past alone, and
advances in constant time. A sale that sold out stands for what they expect above it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic import dependence
from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES, Covariates, summed_in
from tsbhb_pymc.dynamic.items.own_season import QUICK, Bins, OwnSeason, SeasonBins, credibility
from tsbhb_pymc.dynamic.items.own_slopes import OwnSlopes
from tsbhb_pymc.dynamic.items.silence import Silences
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.laws.tails import Expected, above
from tsbhb_pymc.panel.statistics import ratio

PRIOR = ("alpha", "beta", "mu0", "tau", "sigma")
_LADDER, _SLOW = 4, 2  # the ratio of half-lives, and the place of that of 16 periods
_LEAST_SD = 0.01
_ERROR_MEMORY = 0.97  # a sale
_MOST_ZEROS = 20  # that one period without a sale counts for, however busy the date
_LONGEST_SHIFT = 3  # by covariates
# In sales: what the prior is worth to an all-time mean of log sizes, and that to a recent one.
_PRIOR_WORTH, ALL_TIME_WORTH = 0.3, 0.5
_WORTH_IN_CYCLE = 0.1  # less, or the level that a season is measured from would lag


def half_lives(longest_history: int) -> np.ndarray:
    """Give the ladder: 1, 4, 16, ... periods while well within the history, and then for ever."""
    rungs = _LADDER ** np.arange(4.0)
    return np.append(rungs[(rungs < 0.7 * longest_history) | (rungs <= _LADDER)], np.inf)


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

    @cached_property
    def fade(self) -> np.ndarray:
        """The share of a sum that is left a period later, as a column by half-life."""
        return 0.5 ** (1 / self.half_life[:, None])

    def rung_for(self, cycle: SeasonBins) -> int:
        """Choose the half-life that gives an item's level over a cycle."""
        wanted = cycle.span / 2
        return int(np.abs(np.log(self.half_life / wanted)).argmin())


class Sales(NamedTuple):
    """Some items' sales in one period, and which of them are only lower bounds on demand."""

    demand: np.ndarray
    is_bound: np.ndarray


class _Period(NamedTuple):
    """One period of some items: what each zero counts for, and the places of those that `sold`.

    The rest is of those alone: the log size and what doubt a bound leaves of it, the sums before it
    by half-life, and the mean log size that they give over all time and by half-life.
    """

    period: np.ndarray
    zeros: np.ndarray
    sold: np.ndarray
    log: np.ndarray
    doubt: np.ndarray
    sales: np.ndarray
    logs: np.ndarray
    always: np.ndarray
    levels: np.ndarray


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
        return (
            np.sqrt(np.pi / 2) * (self.slow_errors + self.sigma) / (self.n_errors + 1) + _LEAST_SD
        )

    def traits(self, items: np.ndarray | slice, lead: np.ndarray) -> np.ndarray:
        """Give what the dependence between these items' periods turns on."""
        errors = np.array([self.quick_errors[items], self.slow_errors[items]])
        return dependence.traits(self.sales[-1, items], self.periods[items], errors, lead)

    def at(
        self, layout: FilterLayout, items: np.ndarray, origin: np.ndarray, period: np.ndarray
    ) -> "Filters":
        """Pick items, and keep of each one's cycles only what bears on its target `period`."""
        plain = {
            k: x.take(items, axis=-1) for k, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return Filters(
            **plain,
            season=self.season.at(layout.season, items, origin, period, plain["age"]),
            year=self.year.at(layout.year, items, origin, period, plain["age"]),
            slopes=self.slopes[items],
            silences=self.silences[items],
        )

    def _cycles(self, layout: FilterLayout) -> list[tuple[OwnSeason, SeasonBins]]:
        both = (self.season, layout.season), (self.year, layout.year)
        return [(own, cycle) for own, cycle in both if cycle.n_bins]

    def _chance(self, rung: int) -> np.ndarray:
        """Give the chance of a sale on an average date, at one half-life."""
        prior = self.alpha / (self.alpha + self.beta)
        always = (self.sales[-1] + prior) / (self.sales[-1] + self.zeros[-1] + 1)
        return (self.sales[rung] + always) / (self.sales[rung] + self.zeros[rung] + 1)

    def _with_covariates(
        self, layout: FilterLayout, seen: np.ndarray, shift: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the covariates' effects to `shift`, and give how far they lie from the usual."""
        usual = ratio(self.covariates[:-1, -1], self.covariates[-1, -1])
        away = np.where(seen & (self.periods > 0), x - usual, 0)
        effect = layout.covariates.slopes @ away + self.slopes.shift(away)
        return shift + effect.clip(-_LONGEST_SHIFT, _LONGEST_SHIFT), away

    def _take_in_slopes(self, now: _Period, odds_shift: np.ndarray, away: np.ndarray) -> None:
        """Learn the items' own slopes from what the covariates' effects have left."""
        rung, sold = min(_SLOW, len(self.sales) - 2), now.sold
        chance, n_sizes = self._chance(rung), now.sales[rung]
        odds = chance * np.exp(odds_shift)
        p = odds / (odds + 1 - chance)
        score, information = np.array([-p, 0 * p]), np.array([p * (1 - p), 0 * p])
        score[0, sold] += 1
        information[1, sold] = n_sizes / (n_sizes + 1) / self.size_sd[sold] ** 2
        score[1, sold] = information[1, sold] * (now.log - ratio(now.logs[rung], n_sizes))
        self.slopes.take_in(away, score, information)

    def _expected(
        self,
        layout: FilterLayout,
        now: _Period,
        rows: np.ndarray,
        sales: np.ndarray,
        shift: np.ndarray,
    ) -> Expected:
        """Give what the filters expect above the bounds at these `rows` of a period's sales.

        That rests on the quick or the slow level, whichever has lately erred less.
        """
        items, levels = now.sold[rows], now.levels[:, rows]
        for own, cycle in self._cycles(layout):
            share = own.share(items)
            foretold = own.foretold(cycle, now.period[items], items, self.age[items])
            levels += credibility(share, foretold.depth) * foretold.mean
            levels -= own.explained(share, items) / (now.sales[:, rows] + ALL_TIME_WORTH)
        quick, slow = self.quick_errors[items], self.slow_errors[items]
        level = np.where(quick < slow, levels[QUICK], levels[_SLOW])
        error = (np.minimum(quick, slow) + self.sigma[items]) / (self.n_errors[items] + 1)
        of_level = np.where(now.sales[-1, rows] > 0, 0, self.tau[items])
        scale = np.hypot(np.sqrt(np.pi / 2) * error + _LEAST_SD, of_level)
        return above(sales, level + shift, scale, layout.whole)

    def _take_in_cycle(
        self, own: OwnSeason, cycle: SeasonBins, layout: FilterLayout, now: _Period
    ) -> np.ndarray:
        """Advance a cycle, and give by half-life what it adds to each sale's level."""
        sold, rung, is_first = now.sold, layout.rung_for(cycle), self.age < cycle.periods
        share = own.share(sold)
        foretold = own.foretold(cycle, now.period[sold], sold, self.age[sold])
        explained, counts = own.explained(share, sold), now.sales + ALL_TIME_WORTH
        own.compare(cycle, sold, foretold, now.log - now.levels[QUICK], counts[QUICK])
        level = (now.logs[rung] - explained[rung] + _WORTH_IN_CYCLE * now.always) / (
            now.sales[rung] + _WORTH_IN_CYCLE
        )
        chance, departures = self._chance(rung), Bins(*np.zeros((4, len(is_first))))
        departures.sales[sold] = np.where(is_first[sold], 1, 1 - chance[sold])
        departures.zeros += now.zeros * np.where(is_first, 1, chance)
        departures.n_sizes[sold] = counted = is_first[sold] | (now.sales[-1] > 0)
        departures.logs[sold] = np.where(
            is_first[sold], now.log, np.where(counted, now.log - level, 0)
        )
        own.gather(cycle, now.period, departures)
        own.past *= layout.fade
        own.past[:, sold] += foretold.mean
        return credibility(share, foretold.depth) * foretold.mean - explained / counts

    def _take_in_errors(self, now: _Period, seasonal: np.ndarray) -> None:
        errors = np.sqrt((now.log - now.levels - seasonal) ** 2 + 2 / np.pi * now.doubt)
        again = now.sales[-1] > 0
        sums = self.quick_errors, self.slow_errors, self.n_errors
        for own, new in zip(sums, (errors[QUICK], errors[_SLOW], 1), strict=True):
            own[now.sold] = _ERROR_MEMORY * own[now.sold] + np.where(again, new, 0)

    def take_in(
        self,
        layout: FilterLayout,
        period: np.ndarray,
        observed: Sales,
        shift: np.ndarray,
        x: np.ndarray,
    ) -> None:
        """Advance one period, whose shared part has this `shift` of occurrence and of size."""
        demand = observed.demand
        seen, sold = ~np.isnan(demand), np.flatnonzero(demand > 0)
        self.shifts += np.where(seen, shift, 0)
        if len(x):
            shift, away = self._with_covariates(layout, seen, shift, x)
        zeros = np.where(demand == 0, np.minimum(np.exp(shift[0]), _MOST_ZEROS), 0)
        log = np.log(demand[sold]) - shift[1, sold]
        sales = self.sales[:, sold]
        logs = self.logs[:, sold]
        always = (logs[-1] + _PRIOR_WORTH * self.mu0[sold]) / (sales[-1] + _PRIOR_WORTH)
        levels = (logs + ALL_TIME_WORTH * always) / (sales + ALL_TIME_WORTH)
        now = _Period(period, zeros, sold, log, 0 * log, sales, logs, always, levels)
        units, seasonal = demand[sold], 0 * levels
        if len(rows := np.flatnonzero(observed.is_bound[sold])):
            expected = self._expected(layout, now, rows, units[rows], shift[1, sold[rows]])
            log[rows], now.doubt[rows] = expected.log - shift[1, sold[rows]], expected.variance
            units[rows] = expected.units
        if len(x):
            self._take_in_slopes(now, shift[0], away)
            summed_in(self.covariates, x, seen)
        for own, cycle in self._cycles(layout):
            seasonal += self._take_in_cycle(own, cycle, layout, now)
        self._take_in_errors(now, seasonal)
        for counts in (self.sales, self.zeros, self.logs):
            counts *= layout.fade
        self.zeros += zeros
        self.sales[:, sold] += 1
        self.logs[:, sold] += log
        self.squares[sold] += log**2 + now.doubt
        self.units[sold] += units * np.exp(-shift[1, sold])
        self.largest[sold] = np.maximum(self.largest[sold], units)
        self.last[sold] = log
        self.age += 1
        self.periods += seen
        self.silences.go_on(self.quiet, zeros, seen)
        self.quiet += zeros
        self.silences.end(sold, self.quiet, self.sales[_SLOW, sold], self.zeros[_SLOW, sold])
        self.quiet[sold] = 0
        for own, cycle in self._cycles(layout):
            if len(done := np.flatnonzero(self.age == cycle.periods)):
                own.centre(done, self.sales[:, done], self.logs[:, done])
