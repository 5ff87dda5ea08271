"""What follows from a regression on filters, whichever filters those are: laws and paths."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from tsbhb_pymc.dynamic import dependence
from tsbhb_pymc.dynamic.dependence import Common, CopulaFactor
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.inputs import Terms
from tsbhb_pymc.laws.predictive import Occur, Predictive, by_chance, whole_units
from tsbhb_pymc.laws.scenarios import ProbitRates, Scenarios
from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats, moments, ratio
from tsbhb_pymc.posterior.abilities import HasPriors, LooksBack, Regresses
from tsbhb_pymc.posterior.draws import Draws, PriorDraws, chunks, evenly
from tsbhb_pymc.posterior.targets import Targets, observed_periods
from tsbhb_pymc.posterior.threads import in_threads
from tsbhb_pymc.static.posterior import StaticPosterior

# Doubt about the coefficients is a small part of a forecast's, and each draw costs a whole law.
MIXED_DRAWS = 50
# Rows at a time: few enough for the processor's cache, and enough to be worth a thread.
_ROWS = 32_768
_SURELY_ALIVE = 0.95  # above which a stop is not worth a scenario of its own

TermsOf = Callable[[slice], Terms]  # gives those of a run of some targets


def in_pieces(n_rows: int) -> Iterator[slice]:
    """Cut rows into runs."""
    return (slice(first, min(first + _ROWS, n_rows)) for first in range(0, max(n_rows, 1), _ROWS))


def chance_and_size(
    coefficients: Coefficients, terms_of: TermsOf, n_rows: int, draw: np.ndarray
) -> tuple[np.ndarray, SinhArcsinh]:
    """Give the law of each row, by draw."""
    p, *size = np.empty((1 + len(fields(SinhArcsinh)), len(draw), n_rows))

    def fill(rows: slice) -> None:
        p[:, rows], law = coefficients.law(terms_of(rows), draw)
        for parameter, values in zip(size, vars(law).values(), strict=True):
            parameter[:, rows] = values

    list(in_threads(fill, in_pieces(n_rows)))
    return p, SinhArcsinh(*size)


def predictive(p: np.ndarray, size: SinhArcsinh, whole: bool) -> Predictive:
    """Add the mean size."""
    means = in_threads(lambda rows: size[rows].mean(whole), in_pieces(p.shape[1]))
    return Predictive(p, np.hstack(list(means)), size, whole)


def _mixed(draw: np.ndarray, n_draws: int) -> np.ndarray:
    """Give, for any draws, the nearest among those that laws are mixed over."""
    return draw * min(n_draws, MIXED_DRAWS) // n_draws


@dataclass(frozen=True)
class PathLaw:
    """Targets' laws by mixed draw, with the copula's `shares` and each one's item's `place`.

    `p` is the chance of a sale given that the item is `alive`, which a path draws once.
    """

    p: np.ndarray
    size: SinhArcsinh
    shares: np.ndarray
    place: np.ndarray
    alive: np.ndarray
    n_draws: int
    whole: bool

    def factors(
        self, n_paths: int, rng: np.random.Generator, others: Sequence[Common] | None = None
    ) -> list[CopulaFactor]:
        """Draw, for occurrence and for size, the part of the scores that is not a target's own."""
        pairs = zip(self.shares, others or (None, None), strict=True)
        return [
            CopulaFactor.draw(share, self.place, n_paths, rng, common) for share, common in pairs
        ]

    def chances(self, rates: CopulaFactor, row: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Give the chance of a sale within each path, under its `row` of the laws."""
        chance = rates.chance(self.p[row] if len(self.p) > 1 else self.p)
        if (self.alive < 1).any():
            chance *= rng.random((len(row), self.place.max() + 1)).take(self.place, 1) < self.alive
        return chance

    def simulate(
        self,
        draw: np.ndarray,
        rng: np.random.Generator,
        others: Sequence[Common] | None,
        occur: Occur = by_chance,
    ) -> np.ndarray:
        """Simulate a path for each given draw, perhaps given what is common with `others`."""
        mixed, (rates, sizes) = _mixed(draw, self.n_draws), self.factors(len(draw), rng, others)
        chance = self.chances(rates, mixed, rng)
        sale = np.flatnonzero(occur(chance, rng))
        path, target = np.divmod(sale, chance.shape[1])
        cell = mixed[path] * chance.shape[1] + target
        size = SinhArcsinh(**{name: values.take(cell) for name, values in vars(self.size).items()})
        score = sizes.common.take(sale) + sizes.own[target] * rng.standard_normal(len(path))
        demand, units = np.zeros(chance.shape), np.exp(size.at_score(score))
        demand.put(sale, whole_units(units) if self.whole else units)
        return demand


@dataclass(frozen=True, kw_only=True)
class OneStep:
    """The `Forecaster` of a fit's own history: each period from those before it."""

    terms: Callable[[Targets], TermsOf]
    coefficients: Coefficients
    draw: np.ndarray
    whole: bool

    varies_in_time: ClassVar[bool] = True

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.draw)

    def chance_and_size(self, targets: Targets) -> tuple[np.ndarray, SinhArcsinh]:
        """Run the targets' items through their history again."""
        return chance_and_size(self.coefficients, self.terms(targets), len(targets), self.draw)

    def law(self, targets: Targets) -> Predictive:
        """Give the law of each target, given the item's periods before it."""
        return predictive(*self.chance_and_size(targets), self.whole)


@dataclass(frozen=True, kw_only=True)
class RegressionPosterior(LooksBack, HasPriors, Regresses):
    """The regression, on filters as of each item's last period that a subclass holds.

    Attributes
    ----------
    static : StaticPosterior
        The `TSBHB` whose priors the filters start from.
    copula : ndarray
        For occurrence and for size, the coefficients of `dependence.shared_part`.
    """

    static: StaticPosterior
    coefficients: Coefficients
    copula: np.ndarray
    stop: np.ndarray

    varies_in_time: ClassVar[bool] = True
    plug_in: ClassVar[bool] = False  # a size has a ceiling, so its mean over draws is stable

    @property
    def stats(self) -> ItemStats:
        """Each item's plain statistics."""
        return self.static.stats

    @property
    def group(self) -> np.ndarray:
        """Each item's group."""
        return self.static.group

    @property
    def draws(self) -> Draws:
        """The groups' hyperparameters."""
        return self.static.draws

    @property
    def whole(self) -> bool:
        """Whether all demand so far was in whole numbers."""
        return self.static.whole

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.coefficients.draws)

    @abstractmethod
    def terms_ahead(self, targets: Targets, *, average: bool = False) -> TermsOf:
        """Give the terms of later periods, perhaps as `average` ones of their season."""

    @abstractmethod
    def terms_within(self, history: SparsePanel, targets: Targets) -> TermsOf:
        """Give the terms of past periods, each from the periods before it."""

    @abstractmethod
    def traits(self, targets: Targets) -> np.ndarray:
        """Give the targets' `dependence.traits`."""

    @abstractmethod
    def beyond_training(self, targets: Targets) -> list[str]:
        """Say what of the targets training gives no ground for."""

    def over_all_time(self) -> StaticPosterior:
        """Give the `TSBHB` that the filters start from."""
        return self.static

    def chance_and_size(self, targets: Targets) -> tuple[np.ndarray, SinhArcsinh]:
        """Give each target's chance of a sale and law of size, by mixed draw."""
        draw = evenly(self.n_draws, MIXED_DRAWS)
        return chance_and_size(self.coefficients, self.terms_ahead(targets), len(targets), draw)

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""
        return predictive(*self.chance_and_size(targets), self.whole)

    def looking_back(self, history: SparsePanel, most_draws: int = MIXED_DRAWS) -> OneStep:
        """Give the in-sample laws, each from the periods before it."""
        return OneStep(
            terms=partial(self.terms_within, history),
            coefficients=self.coefficients,
            draw=evenly(self.n_draws, most_draws),
            whole=self.whole,
        )

    def _next(self, items: np.ndarray, draw: np.ndarray) -> tuple[np.ndarray, SinhArcsinh]:
        """Give the law of the items' next period, were it an average one of the season."""
        terms_of = self.terms_ahead(Targets(items, self.stop[items]), average=True)
        return chance_and_size(self.coefficients, terms_of, len(items), draw)

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`. The priors and the weights are the static model's."""
        p, size = self._next(items, evenly(self.n_draws, MIXED_DRAWS))
        law = predictive(p, size, self.whole)
        present = {"p": p, "log_size": size.at_score(np.zeros(1)), "sigma": size.scale}
        present["p_alive"] = self.p_alive(items)[None]
        return (
            self.static.estimates(items)
            | present
            | {"size": law.mean_size, "mean": p * law.mean_size}
        )

    def p_alive(self, items: np.ndarray) -> np.ndarray:
        """Give the chance that each item still sells, which is 1 unless the model knows stops."""
        return np.ones(len(items))

    def _if_alive(self, p: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the chance of being alive out of `p`, where it is in doubt, and give both."""
        alive = self.p_alive(items)
        alive = np.where(alive > _SURELY_ALIVE, 1, alive)
        return np.minimum(ratio(p, alive), 1), alive

    def _shares(self, targets: Targets) -> np.ndarray:
        return dependence.shared_part(self.copula, self.traits(targets))

    def _path_law(self, targets: Targets, p: np.ndarray, size: SinhArcsinh) -> PathLaw:
        place = np.unique(targets.item, return_inverse=True)[1]
        p, alive = self._if_alive(p, targets.item)
        return PathLaw(p, size, self._shares(targets), place, alive, self.n_draws, self.whole)

    def path_law(self, targets: Targets) -> PathLaw:
        """Give what paths of these targets are drawn from."""
        return self._path_law(targets, *self.chance_and_size(targets))

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' present rate and median log size, as paths do."""
        distinct, which = np.unique(draw, return_inverse=True)
        law = self._path_law(Targets(items, self.stop[items]), *self._next(items, distinct))
        rates, sizes = law.factors(len(draw), rng)
        size = SinhArcsinh(**{name: parameter[which] for name, parameter in vars(law.size).items()})
        mu = size.at_score(sizes.common)
        return {"p": law.chances(rates, which, rng), "mu": mu, "item_sigma": size.scale * sizes.own}

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate a path for each given draw. An item's targets share its uncertain level."""
        return self.path_law(targets).simulate(draw, rng, None, occur)

    def scenarios(self, targets: Targets, periods: int) -> Scenarios | None:
        """Describe runs of periods by their laws and their copula, unless there are many draws."""
        if self.n_draws > 1:
            return None

        def by_period(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values.reshape(-1, periods).T)

        p, size = self.chance_and_size(targets)
        p, alive = self._if_alive(p, targets.item)
        of_rate, of_size = map(by_period, self._shares(targets))
        return Scenarios(
            rates=ProbitRates(by_period(p), of_rate, alive[::periods]),
            size=SinhArcsinh(
                **{name: by_period(parameter) for name, parameter in vars(size).items()}
            ),
            shared=of_size,
            whole=self.whole,
            faithful=np.ones(len(targets) // periods, bool),
        )

    def replicate(
        self, history: SparsePanel, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size from the one-step laws."""
        past, n = self.looking_back(history), self.stats.n[items]
        rate, centre, variance = np.zeros((3, past.n_draws, len(items)))
        for some in chunks(len(items), past.n_draws * int(n.mean() + 1)):
            targets, _, place = observed_periods(history, items[some])
            p, size = past.chance_and_size(targets)
            ends = [size.at_score(z) for z in (-1, 1)]
            for i, (chance, low, high) in enumerate(zip(p, *ends, strict=True)):
                sales, centre[i, some], spread = moments(
                    place, (low + high) / 2, len(n[some]), chance
                )
                spread += np.bincount(place, chance * ((high - low) / 2) ** 2, len(sales))
                rate[i, some], variance[i, some] = ratio(sales, n[some]), ratio(spread, sales)
        mixed = _mixed(draw, self.n_draws)
        m = rng.binomial(n, np.minimum(rate[mixed], 1))
        error = np.sqrt(ratio(variance[mixed], m, np.nan)) * rng.standard_normal(m.shape)
        return {"n_sales": m, "mean_log_size": centre[mixed] + error}

    def under_prior(self, prior: PriorDraws) -> Self:
        """Draw the coefficients and the items' priors from the `prior`."""
        fitted = self.coefficients
        draws = fitted.prior_mean + fitted.prior_sd * prior("z", len(fitted.sd))
        return replace(
            self, static=self.static.afresh(prior), coefficients=replace(fitted, draws=draws)
        )

    def priors_alone(self, group: np.ndarray) -> StaticPosterior:
        """Give what the fitted priors alone say of the items, were they in these groups."""
        return self.static.priors_alone(group)

    def with_prior_scaled(self, power: float) -> Self:
        """Give the forecasts if the coefficients' prior counted so many times."""
        return replace(self, coefficients=self.coefficients.with_prior_scaled(power))

    def log_likelihood(self, history: SparsePanel, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, one step at a time."""
        past, n = self.looking_back(history, self.n_draws), self.stats.n[items]
        limits.check_rows(int(n.sum()) * self.n_draws, "The dynamic model's log likelihood")
        total = np.zeros((len(items), self.n_draws))
        for some in chunks(len(items), self.n_draws * int(n.mean() + 1) // 4):
            targets, y, place = observed_periods(history, items[some])
            p, size = past.chance_and_size(targets)
            is_bound = history.bounds_among(targets.item, targets.period)
            density = Predictive(p, p, size, self.whole).log_density(y, is_bound)
            np.add.at(total[some], place, density.T)
        return total.T
