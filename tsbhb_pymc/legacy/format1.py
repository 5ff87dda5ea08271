"""The dynamic model of saved format 1: just what such a fit needs to forecast and update.

Nothing is fitted this way any more. It applies TSB-HB's conjugate rules to counts that fade: a
period k before the forecast date weighs a sum of shares times 0.5 ** (k / half-life).
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from tsbhb_pymc.laws.predictive import Occur, Predictive, by_chance, is_whole, whole_units
from tsbhb_pymc.legacy.updates import WithoutBounds
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats, moments, placed, ratio
from tsbhb_pymc.posterior.abilities import HasPriors, LooksBack
from tsbhb_pymc.posterior.descriptions import Drivers, EffectRows, Parameter
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, Draws, PriorDraws, chunks, thinned
from tsbhb_pymc.posterior.state import Stored
from tsbhb_pymc.posterior.targets import LaterPeriods, Targets, observed_periods
from tsbhb_pymc.static import occurrence, size
from tsbhb_pymc.static.posterior import StaticPosterior
from tsbhb_pymc.static.priors import group_draws
from tsbhb_pymc.static.size import LogNormalSizes

_OF_EFFECTS = ("season", "slopes", "logged", "centre", "usual")


@dataclass(frozen=True)
class Effects:
    """Shifts of the log odds of a sale (first row) and of the log size (second row).

    Attributes
    ----------
    season : ndarray
        A column for each position in the season.
    slopes : ndarray
        A column for each covariate.
    logged : ndarray
        Whether each covariate acts through its log, as one that is always positive does.
    centre : ndarray
        By item and covariate, the value that has no effect: the item's mean in training. A later
        item takes the panel's mean or, as prices differ between items, its own first logged value.
    usual : ndarray
        The panel's mean of each covariate that is not logged; otherwise NaN.
    """

    calendar: Calendar
    names: tuple[str, ...]
    season: np.ndarray
    slopes: np.ndarray
    logged: np.ndarray
    centre: np.ndarray
    usual: np.ndarray

    def features(self, covariates: Mapping[str, np.ndarray], n_rows: int) -> np.ndarray:
        """Give a column for each covariate, on the scale on which it acts."""
        columns = np.empty((n_rows, len(self.names)))
        for i, name in enumerate(self.names):
            given = covariates.get(name, np.full(n_rows, np.nan))
            if np.isnan(given).any():
                raise InputError(
                    f"The covariate {name!r} is missing in {np.isnan(given).sum():,} observed "
                    "periods. Fill it in, or leave those periods' demand blank."
                )
            if self.logged[i] and (given <= 0).any():
                raise InputError(
                    f"The covariate {name!r} was always positive, so it acts through its log, but "
                    f"now it is {given.min():g}. Correct it, or fit again on data with such values."
                )
            columns[:, i] = np.log(given) if self.logged[i] else given
        return columns

    def _observed(self, panel: SparsePanel) -> tuple[np.ndarray, np.ndarray]:
        item, _, demand = panel.cells()
        seen = ~np.isnan(demand)
        return item[seen], self.features(
            {k: values[seen] for k, values in panel.covariates.items()}, int(seen.sum())
        )

    def with_first_values(self, panel: SparsePanel) -> "Effects":
        """Centre what has no centre yet on its first value."""
        if not np.isnan(self.centre).any():
            return self
        item, features = self._observed(panel)
        first = np.full(self.centre.shape, np.nan)
        first[item[::-1]] = features[::-1]
        return replace(self, centre=np.where(np.isnan(self.centre), first, self.centre))

    def shifts(
        self, item: np.ndarray, period: np.ndarray, covariates: Mapping[str, np.ndarray] | None
    ) -> np.ndarray:
        """Give both shifts for each (item, period). With None, covariates are at their usual."""
        shifts = self.season[:, self.calendar.season(period, self.season.shape[1])]
        if self.names and covariates is not None:
            shifts = (
                shifts
                + self.slopes
                @ np.nan_to_num(self.features(covariates, len(item)) - self.centre[item]).T
            )
        return np.clip(shifts, -30, 30)


def fading(half_life: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Give what is left after so many periods, by row and half-life."""
    return (0.5 ** (np.arange(periods.max(initial=0) + 1)[:, None] / half_life))[periods]


def log_alive(silence: np.ndarray, death: np.ndarray) -> np.ndarray:
    """Give the log chance that an item still sells, which is logistic in its silence.

    Fading alone lowers a rate only gradually, however unlikely the run of zeros has become.
    """
    return -np.log1p(np.exp(np.minimum(death[0] + death[1] * silence, 50)))


@dataclass(frozen=True)
class Recalled:
    """Weighted counts, which take the place of m, n - m and the log sums in the conjugate rules."""

    sales: Any
    zeros: Any
    sizes: Any
    log_sum: Any


@dataclass(frozen=True)
class Counts:
    """By row and half-life, what has been seen, with the shared effects taken out.

    A zero counts by the odds factor of its period, so a closed Saturday counts for nothing.
    `log_squares` and `quiet`, the zeros since the last sale, have one column and never fade.
    """

    sales: np.ndarray
    zeros: np.ndarray
    logs: np.ndarray
    log_squares: np.ndarray
    quiet: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "Counts":
        return Counts(*(values[rows] for values in vars(self).values()))

    def followed_by(self, later: "Counts") -> "Counts":
        """Add the counts of later periods."""
        total = {name: count + getattr(later, name) for name, count in vars(self).items()}
        return Counts(
            **total | {"quiet": np.where(later.sales[:, 0] > 0, later.quiet, total["quiet"])}
        )

    def after(self, periods: np.ndarray, half_life: np.ndarray) -> "Counts":
        """Let each row fade for so many periods."""
        left = fading(half_life, periods)
        return replace(
            self, sales=self.sales * left, zeros=self.zeros * left, logs=self.logs * left
        )

    def recalled(self, memory: np.ndarray) -> Recalled:
        """Weigh the half-lives, by one row of shares for occurrence and one for size."""
        occurrence, size = memory
        return Recalled(
            self.sales @ occurrence, self.zeros @ occurrence, self.sales @ size, self.logs @ size
        )

    def excess_log_size(self, usual: float) -> np.ndarray:
        """Give how far the mean log size lies above the usual, shrunk by one usual sale."""
        return (self.logs[:, 0] - usual * self.sales[:, 0]) / (self.sales[:, 0] + 1)

    def silence(self) -> np.ndarray:
        """Give minus the log chance of the closing run of zeros, at the rate before it."""
        earlier_zeros = np.maximum(self.zeros[:, 0] - self.quiet, 0)
        return self.quiet * np.log1p(self.sales[:, 0] / (earlier_zeros + 1))

    def scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the number of sales, and the sum of squared deviations of their logs."""
        m = self.sales[:, 0]
        return m, np.maximum(self.log_squares - ratio(self.logs[:, 0] ** 2, m), 0)

    @classmethod
    def at_end(
        cls, panel: SparsePanel, items: np.ndarray, effects: Effects, half_life: np.ndarray
    ) -> Self:
        """Count each item's periods as of its last. `items` are their places in `effects`."""
        total, quiet = np.zeros((4, panel.n_items, len(half_life))), np.zeros(panel.n_items)
        for rows in chunks(panel.n_items, int(panel.length.mean()) + 1):
            keep = np.zeros(panel.n_items, bool)
            keep[rows] = True
            part = panel.take(keep)
            item, period, terms = _contributions(part, items[rows], effects)
            left = fading(half_life, part.stop[item] - 1 - period)
            for j, weight in enumerate(left.T):
                total[:, rows, j] = [
                    np.bincount(item, weight * term, part.n_items) for term in terms
                ]
            last_sale = part.start - 1
            last_sale[item[terms[0] > 0]] = period[terms[0] > 0]  # in order, so the last stays
            quiet[rows] = np.bincount(item, terms[1] * (period > last_sale[item]), part.n_items)
        return cls(total[0], total[1], total[2], total[3, :, 0].copy(), quiet)

    @classmethod
    def running(
        cls, panel: SparsePanel, items: np.ndarray, effects: Effects, half_life: np.ndarray
    ) -> Self:
        """Count, for each of `SparsePanel.cells`, the item's periods before it."""
        from scipy.signal import lfilter  # slow to import, and only this model needs it

        item, period, terms = _contributions(panel, items, effects)
        age = period - panel.start[item]
        first, left = np.arange(len(age)) - age, fading(half_life, age)

        def before(values: np.ndarray, j: int) -> np.ndarray:
            # One recursion runs through all items; what each inherits from the last is taken off.
            through = lfilter([0, 1], [1, -(0.5 ** (1 / half_life[j]))], values)
            return through - left[:, j] * through[first]

        sales, zeros, logs = (
            np.column_stack([before(term, j) for j in range(len(half_life))]) for term in terms[:3]
        )
        some = sales > 1e-9  # below this, only rounding is left
        afresh = (age == 0) | (np.roll(terms[0], 1) > 0)
        quiet = zeros[:, 0] - zeros[np.maximum.accumulate(afresh * np.arange(len(age))), 0]
        return cls(sales * some, np.maximum(zeros, 0), logs * some, before(terms[3], 0), quiet)


def _contributions(
    panel: SparsePanel, items: np.ndarray, effects: Effects
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each cell's item and period, and what it adds to the four counts."""
    item, period, demand = panel.cells()
    seen = ~np.isnan(demand)
    covariates = {name: values[seen] for name, values in panel.covariates.items()}
    log_odds, log_size = effects.shifts(items[item[seen]], period[seen], covariates)
    sold = demand[seen] > 0
    logs = (np.log(np.where(sold, demand[seen], 1)) - log_size) * sold
    terms = np.zeros((4, len(item)))
    terms[:, seen] = sold, np.exp(log_odds) * ~sold, logs, logs**2
    return item, period, terms


@dataclass(frozen=True, kw_only=True)
class Shared:
    """What all items share, and every method holds at its estimate.

    Attributes
    ----------
    half_life, memory : ndarray
        The ladder, and the share of each rung in occurrence (first row) and size (second).
    death : ndarray
        The intercept and slope of `log_alive`.
    rate_tie, usual_log_size : float
        The log odds rise by `rate_tie` for each unit of mean log size above the usual.
    size_tie, usual_log_odds : float
        The prior's mean log size rises by `size_tie` for each unit of log odds above the usual.
    variance_prior_df : float
    longest_lead : int
        Memory fades no further beyond this lead, the longest that was fitted.
    """

    half_life: np.ndarray
    memory: np.ndarray
    death: np.ndarray
    rate_tie: float
    usual_log_size: float
    size_tie: float
    usual_log_odds: float
    variance_prior_df: float
    longest_lead: int


@dataclass(frozen=True)
class _Belief:
    """By draw and row, the Beta of the rate and the posterior of size, before any effects."""

    a: np.ndarray
    b: np.ndarray
    prior_log_size: np.ndarray
    size: size.SizePosterior

    @classmethod
    def of(cls, counts: Counts, hyper: Draws, shared: Shared) -> "_Belief":
        seen = counts.recalled(shared.memory)
        a, b = hyper["alpha"] + seen.sales, hyper["beta"] + seen.zeros
        tied = shared.rate_tie * counts.excess_log_size(shared.usual_log_size)
        lift = np.exp(tied + np.maximum(log_alive(counts.silence(), shared.death), -30))
        a, b = (
            shape * (a + b) / (lift * a + b) for shape in (lift * a, b)
        )  # new odds, the same certainty
        prior = hyper["mu0"] + shared.size_tie * (_log_odds(a, b) - shared.usual_log_odds)
        variance = size.item_variance(*counts.scatter(), hyper["sigma"], shared.variance_prior_df)
        mean = ratio(seen.log_sum, seen.sizes)
        return cls(
            a, b, prior, size.size_posterior(seen.sizes, mean, variance, prior, hyper["tau"])
        )

    def law(self, shifts: np.ndarray, whole: bool, plug_in: bool) -> Predictive:
        sizes = size.LogNormal(
            self.size.mean + shifts[1], np.sqrt(size.predictive_log_variance(self.size))
        )
        p = special.expit(_log_odds(self.a, self.b) + shifts[0]) * (self.a > 0)
        return Predictive(p, sizes.whole_mean() if whole else sizes.mean(), sizes, whole, plug_in)


def _log_odds(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(a, 1e-30) / b)


@dataclass(frozen=True, kw_only=True)
class Format1Posterior(LooksBack, HasPriors, WithoutBounds):
    """The `Posterior` of such a fit. `counts` are as of each item's last period."""

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    whole: bool
    plug_in: bool
    shared: Shared
    effects: Effects
    counts: Counts
    stop: np.ndarray

    varies_in_time: ClassVar[bool] = True

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.draws["alpha"])

    def parameters(self) -> dict[str, Parameter]:
        """Give none, as only the groups' hyperparameters have draws."""
        return {}

    def over_all_time(self) -> StaticPosterior:
        """Give the `TSBHB` with the same hyperparameters."""
        return StaticPosterior(
            stats=self.stats,
            group=self.group,
            draws=self.draws,
            whole=self.whole,
            plug_in=self.plug_in,
            sizes=partial(LogNormalSizes, prior_df=np.inf, pooled=True, process_variance=True),
            pool_occurrence=True,
        )

    @property
    def drivers(self) -> Drivers:
        """The model's season."""
        return Drivers(self.effects.season.shape[1])

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """Everything beside the draws, as arrays."""
        effects = {name: getattr(self.effects, name) for name in _OF_EFFECTS}
        parts = vars(self.shared) | effects | vars(self.counts) | {"stop": self.stop}
        parts["model_version"] = [1]
        return {name: np.asarray(value) for name, value in parts.items()}

    def effect_rows(self) -> list[EffectRows]:
        """Give the rows of `Fit.effects`."""
        shared, effects = self.shared, self.effects
        lives = ["permanent", *(f"half-life {life:g}" for life in shared.half_life[1:])]
        positions = [short for short, _ in effects.calendar.season_names(effects.season.shape[1])]
        terms = [
            f"log {n}" if log else n for n, log in zip(effects.names, effects.logged, strict=True)
        ]
        return [
            EffectRows("memory", lives, shared.memory),
            EffectRows("season", positions, effects.season),
            EffectRows("covariate", terms, effects.slopes),
            EffectRows("death", ["intercept", "silence"], np.array([shared.death, [np.nan] * 2])),
            EffectRows("tie", ["to the other"], np.array([[shared.rate_tie], [shared.size_tie]])),
        ]

    def _hyper(self, items: np.ndarray, draws: Draws) -> Draws:
        return {name: values[:, self.group[items]] for name, values in draws.items()}

    def _belief(self, items: np.ndarray, draws: Draws, lead: np.ndarray | None = None) -> _Belief:
        counts = self.counts[items]
        if lead is not None:
            counts = counts.after(
                np.minimum(lead, self.shared.longest_lead) - 1, self.shared.half_life
            )
        return _Belief.of(counts, self._hyper(items, draws), self.shared)

    def _ahead(self, targets: Targets, draws: Draws) -> tuple[_Belief, np.ndarray]:
        belief = self._belief(targets.item, draws, targets.period - self.stop[targets.item] + 1)
        return belief, self.effects.shifts(targets.item, targets.period, targets.covariates)

    def _drawn(self, draw: np.ndarray) -> Draws:
        one = len(self.draws["alpha"]) == 1  # which then serves every path by broadcasting
        return self.draws if one else {name: values[draw] for name, values in self.draws.items()}

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""
        belief, shifts = self._ahead(targets, thinned(self.draws))
        return belief.law(shifts, self.whole, self.plug_in)

    def looking_back(self, history: SparsePanel, most_draws: int = FORECAST_DRAWS) -> "OneStep":
        """Give the in-sample laws, each from the periods before it."""
        return OneStep(self, history, thinned(self.draws, most_draws))

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`, by draw: for the next period, were it an average one."""
        draws = thinned(self.draws)
        belief, hyper = self._belief(items, draws), self._hyper(items, draws)
        law = belief.law(np.zeros(2), self.whole, self.plug_in)
        strength = hyper["alpha"] + hyper["beta"]
        return {
            "p_prior": hyper["alpha"] / strength,
            "p": law.p,
            "p_weight": 1 - strength / (belief.a + belief.b),
            "log_size_prior": belief.prior_log_size,
            "log_size": belief.size.mean,
            "size_weight": belief.size.weight,
            "sigma": np.sqrt(belief.size.variance),
            "size": law.point_size()[None],
            "mean": law.mean()[None],
        }

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' present parameters once for each of the given hyperparameter draws."""
        belief = self._belief(items, {name: values[draw] for name, values in self.draws.items()})
        return {"p": occurrence.draw_rate(belief.a, belief.b, rng)} | size.draw_level(
            belief.size, rng
        )

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate a path for each given draw. An item's targets share its uncertain parameters."""
        draws, n_paths = self._drawn(draw), len(draw)
        belief, shifts = self._ahead(targets, draws)
        _, place, count = np.unique(targets.item, return_inverse=True, return_counts=True)
        middle = np.argsort(place, kind="stable")[np.cumsum(count) - (count + 1) // 2]
        a, b = (
            np.broadcast_to(shape[:, middle], (n_paths, len(middle)))
            for shape in (belief.a, belief.b)
        )
        surprise = occurrence.draw_rate(a, b, rng) - a / (a + b)
        # One drawn rate moves all of a path's chances, keeping each one's mean and its bounds.
        p = special.expit(_log_odds(belief.a, belief.b) + shifts[0]) * (belief.a > 0)
        rate = (belief.a / (belief.a + belief.b))[:, middle[place]]
        reach = np.minimum(ratio(p, rate), ratio(1 - p, 1 - rate))
        demand = np.zeros((n_paths, len(targets)))
        path, target = sale = np.nonzero(occur(p + reach * surprise[:, place], rng))
        mean, uncertainty, variance = (
            np.broadcast_to(moment, demand.shape)[sale] for moment in belief.size[:3]
        )
        level = (
            mean
            + shifts[1][target]
            + np.sqrt(uncertainty) * rng.standard_normal(a.shape)[path, place[target]]
        )
        sizes = rng.lognormal(level, np.sqrt(variance))
        demand[sale] = whole_units(sizes) if self.whole else sizes
        return demand

    def scenarios(self, targets: Targets, periods: int) -> None:
        """Give none, so that totals are simulated."""

    def replicate(
        self, history: SparsePanel, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size from the one-step laws."""
        past = OneStep(self, history, thinned(self.draws, 1))
        targets, _, place = observed_periods(history, items)
        law = past.law(targets)
        (p,), (location,), (scale,) = law.p, law.size.location, law.size.scale  # type: ignore[attr-defined]
        expected, centre, spread = moments(place, location, len(items), p)
        spread = ratio(spread + np.bincount(place, p * scale**2, len(items)), expected)
        n = self.stats.n[items]
        m = rng.binomial(n, np.minimum(ratio(expected, n), 1), (len(draw), len(items)))
        return {
            "n_sales": m,
            "mean_log_size": centre
            + np.sqrt(ratio(spread, m, np.nan)) * rng.standard_normal(m.shape),
        }

    def afresh(self, prior: PriorDraws | None = None) -> "Format1Posterior":
        """Give the one-step laws, which never see what they predict, perhaps under the `prior`."""
        return self if prior is None else replace(self, draws=group_draws(prior, self.draws))

    def priors_alone(self, group: np.ndarray) -> StaticPosterior:
        """Give what the fitted priors alone say of the items, were they in these groups."""
        return self.over_all_time().priors_alone(group)

    def log_likelihood(self, history: SparsePanel, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, one step at a time."""
        past, n_draws = OneStep(self, history, self.draws), len(self.draws["alpha"])
        targets, y, place = observed_periods(history, items)
        limits.check_rows(len(y) * n_draws, "The dynamic model's log likelihood")
        total = np.zeros((len(items), n_draws))
        for rows in chunks(len(y), n_draws):
            np.add.at(total, place[rows], past.law(targets[rows]).log_density(y[rows]).T)
        return total.T

    def updated(self, later: LaterPeriods) -> "Format1Posterior":
        """Take in later periods."""
        part, place = later.panel, later.place
        n_items, half_life = part.n_items, self.shared.half_life
        centre = np.tile(self.effects.usual, (n_items, 1))
        centre[place] = self.effects.centre
        effects = replace(self.effects, centre=centre).with_first_values(part)
        earlier = Counts(*(placed(count, place, n_items) for count in vars(self.counts).values()))
        counts = earlier.after(part.length, half_life).followed_by(
            Counts.at_end(part, np.arange(n_items), effects, half_life)
        )
        return replace(
            self,
            stats=self.stats.among(place, n_items) + ItemStats.of(part),
            group=later.group,
            whole=self.whole and is_whole(part.value),
            effects=effects,
            counts=counts,
            stop=part.stop,
        )


@dataclass(frozen=True)
class OneStep:
    """The `Forecaster` of a dynamic fit's own history."""

    posterior: Format1Posterior
    history: SparsePanel
    draws: Draws

    varies_in_time: ClassVar[bool] = True

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.draws["alpha"])

    def law(self, targets: Targets) -> Predictive:
        """Give the law of each target, given the item's periods before it."""
        posterior, keep = self.posterior, self.history.marked(targets.item)
        part, items = self.history.take(keep), np.flatnonzero(keep)
        shared, effects = posterior.shared, posterior.effects
        cell = part.position(np.searchsorted(items, targets.item), targets.period)
        counts = Counts.running(part, items, effects, shared.half_life)[cell]
        # An unobserved period may lack its covariates; then it is taken as an average one.
        usual = np.where(effects.logged, np.exp(effects.centre * effects.logged), effects.centre)
        covariates = {
            name: np.where(
                np.isnan(given := part.covariates[name][cell]),
                np.nan_to_num(usual[targets.item, i], nan=1),
                given,
            )
            for i, name in enumerate(effects.names)
        }
        belief = _Belief.of(counts, posterior._hyper(targets.item, self.draws), shared)
        return belief.law(
            effects.shifts(targets.item, targets.period, covariates),
            posterior.whole,
            posterior.plug_in,
        )


def restored(stored: Stored, covariates: tuple[str, ...]) -> Format1Posterior:
    """Put a saved posterior together again."""
    parts: dict[str, Any] = {
        name: array if array.ndim else array.item() for name, array in stored.state.items()
    }
    return Format1Posterior(
        **stored.common,
        plug_in=stored.plug_in,
        shared=Shared(**{field.name: parts[field.name] for field in fields(Shared)}),
        effects=Effects(stored.panel.calendar, covariates, **{k: parts[k] for k in _OF_EFFECTS}),
        counts=Counts(**{field.name: parts[field.name] for field in fields(Counts)}),
        stop=parts["stop"],
    )
