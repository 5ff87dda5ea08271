"""The `Posterior` of `DynamicTSBHB`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tsbhb_pymc.core.dynamic import dependence, summaries
from tsbhb_pymc.core.dynamic.coefficients import Coefficients
from tsbhb_pymc.core.dynamic.covariates import Covariates
from tsbhb_pymc.core.dynamic.dependence import Factor
from tsbhb_pymc.core.dynamic.filters import Filters, Memory
from tsbhb_pymc.core.dynamic.forecaster import (
    OneStep,
    Setting,
    chance_and_size,
    in_pieces,
    predictive,
)
from tsbhb_pymc.core.dynamic.panel_filters import PanelFilters, Surprises, Usual
from tsbhb_pymc.core.dynamic.terms import Situation
from tsbhb_pymc.core.hierarchy import Design
from tsbhb_pymc.core.posterior import (
    Draws,
    EffectRows,
    Occur,
    Parameter,
    PriorDraws,
    Targets,
    by_chance,
    chunks,
    evenly,
    observed_periods,
)
from tsbhb_pymc.core.predictive import Predictive, whole_units
from tsbhb_pymc.core.scenarios import ProbitRates, Scenarios
from tsbhb_pymc.core.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.core.static import StaticPosterior
from tsbhb_pymc.core.statistics import ItemStats, moments, ratio
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import SparsePanel

# Doubt about the coefficients is a small part of a forecast's, and each draw costs a whole law.
MIXED_DRAWS = 50


@dataclass(frozen=True, kw_only=True)
class DynamicPosterior:
    """Filters as of each item's last period, and the regression on them.

    Attributes
    ----------
    static : StaticPosterior
        The `TSBHB` whose priors the filters start from.
    copula : ndarray
        For occurrence and for size, the coefficients of `dependence.shared_part`.
    """

    static: StaticPosterior
    setting: Setting
    coefficients: Coefficients
    copula: np.ndarray
    memory: Memory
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
    def design(self) -> Design | None:
        """The levels and scalings of the hierarchy."""
        return self.static.design

    @property
    def whole(self) -> bool:
        """Whether all demand so far was in whole numbers."""
        return self.static.whole

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.coefficients.draws)

    @property
    def season_length(self) -> int:
        """Periods in the season."""
        return self.setting.shared.length

    def over_all_time(self) -> StaticPosterior:
        """Give the `TSBHB` that the filters start from."""
        return self.static

    def effect_rows(self) -> list[EffectRows]:
        """Give the rows of `Fit.effects`."""
        own = summaries.effect_rows(self.coefficients, self.setting.shared)
        return own + self.static.effect_rows()

    def parameters(self) -> dict[str, Parameter]:
        """Give the draws of the coefficients, of the season and of any hierarchy."""
        own = summaries.parameters(self.coefficients, self.setting.shared)
        return own | self.static.parameters()

    def _situations(self, targets: Targets) -> Iterator[Situation]:
        setting = self.setting
        for rows in in_pieces(len(targets)):
            own = targets[rows]
            x = setting.covariates.values(own.covariates, len(own)) if own.covariates else None
            filters = self.memory.filters.at(own.item, setting.shared.position(own.period))
            yield setting.situation(filters, self.stop[own.item], own.period, x)

    def beyond_training(self, targets: Targets) -> list[str]:
        """Say which covariates have future values that training gives no ground for."""
        if not targets.covariates:
            return []
        return summaries.beyond_training(
            self.coefficients,
            self.setting.covariates,
            self._situations(targets),
            targets.covariates,
        )

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""
        draw = evenly(self.n_draws, MIXED_DRAWS)
        return predictive(
            *chance_and_size(self.coefficients, self._situations(targets), draw), self.whole
        )

    def looking_back(self, history: SparsePanel, most_draws: int = MIXED_DRAWS) -> OneStep:
        """Give the in-sample laws, each from the periods before it."""
        return OneStep(
            setting=self.setting,
            coefficients=self.coefficients,
            memory=self.memory,
            history=history,
            draw=evenly(self.n_draws, most_draws),
            whole=self.whole,
        )

    def _next(self, items: np.ndarray) -> tuple[np.ndarray, SinhArcsinh]:
        """Give the law of the items' next period, were it an average one of the season."""
        situations = (
            replace(x, season=0 * x.season, filters=replace(x.filters, season=0 * x.filters.season))
            for x in self._situations(Targets(items, self.stop[items]))
        )
        return chance_and_size(self.coefficients, situations, evenly(self.n_draws, MIXED_DRAWS))

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`. The priors and the weights are the static model's."""
        p, size = self._next(items)
        law = predictive(p, size, self.whole)
        own = {"p": p, "log_size": size.at_score(np.zeros(1)), "sigma": size.scale}
        return (
            self.static.estimates(items) | own | {"size": law.mean_size, "mean": p * law.mean_size}
        )

    def _shares(self, targets: Targets) -> np.ndarray:
        lead = np.clip(targets.period - self.stop[targets.item] + 1, 1, self.setting.longest_lead)
        filters = self.memory.filters.at(targets.item, np.zeros_like(targets.item))
        return dependence.shared_part(self.copula, dependence.traits(filters, lead))

    def _factors(self, targets: Targets, n_paths: int, rng: np.random.Generator) -> list[Factor]:
        place = np.unique(targets.item, return_inverse=True)[1]
        return [Factor.draw(share, place, n_paths, rng) for share in self._shares(targets)]

    def _mixed(self, draw: np.ndarray) -> np.ndarray:
        """Give, for any draws, the nearest among those that laws are mixed over."""
        return draw * min(self.n_draws, MIXED_DRAWS) // self.n_draws

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' present rate and median log size, as paths do."""
        (p, size), mixed = self._next(items), self._mixed(draw)
        rates, sizes = self._factors(Targets(items, self.stop[items]), len(draw), rng)
        size = SinhArcsinh(**{name: x[mixed] for name, x in vars(size).items()})
        mu = size.at_score(sizes.common)
        return {"p": rates.chance(p[mixed]), "mu": mu, "item_sigma": size.scale * sizes.own}

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate a path for each given draw. An item's targets share its uncertain level."""
        mixed, chosen = self._mixed(draw), evenly(self.n_draws, MIXED_DRAWS)
        p, size = chance_and_size(self.coefficients, self._situations(targets), chosen)
        rates, sizes = self._factors(targets, len(draw), rng)
        path, target = sale = np.nonzero(occur(rates.chance(p[mixed] if len(p) > 1 else p), rng))
        size = SinhArcsinh(**{name: x[mixed[path], target] for name, x in vars(size).items()})
        score = sizes.common[sale] + sizes.own[target] * rng.standard_normal(len(path))
        demand, units = np.zeros((len(draw), len(targets))), np.exp(size.at_score(score))
        demand[sale] = whole_units(units) if self.whole else units
        return demand

    def scenarios(self, targets: Targets, periods: int) -> Scenarios | None:
        """Describe runs of periods by their laws and their copula, unless there are many draws."""
        if self.n_draws > 1:
            return None

        def by_period(x: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(x.reshape(-1, periods).T)

        p, size = chance_and_size(self.coefficients, self._situations(targets), np.zeros(1, int))
        of_rate, of_size = map(by_period, self._shares(targets))
        return Scenarios(
            rates=ProbitRates(by_period(p), of_rate),
            size=SinhArcsinh(**{name: by_period(x) for name, x in vars(size).items()}),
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
        mixed = self._mixed(draw)
        m = rng.binomial(n, np.minimum(rate[mixed], 1))
        error = np.sqrt(ratio(variance[mixed], m, np.nan)) * rng.standard_normal(m.shape)
        return {"n_sales": m, "mean_log_size": centre[mixed] + error}

    def afresh(self, prior: PriorDraws | None = None) -> "DynamicPosterior":
        """Give the one-step laws, which never see what they predict, perhaps under the `prior`."""
        if prior is None:
            return self
        own = self.coefficients
        draws = own.prior_mean + own.prior_sd * prior("z", len(own.sd))
        return replace(
            self, static=self.static.afresh(prior), coefficients=replace(own, draws=draws)
        )

    def log_likelihood(self, history: SparsePanel, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, one step at a time."""
        past, n = self.looking_back(history, self.n_draws), self.stats.n[items]
        limits.check_rows(int(n.sum()) * self.n_draws, "The dynamic model's log likelihood")
        total = np.zeros((len(items), self.n_draws))
        for some in chunks(len(items), self.n_draws * int(n.mean() + 1) // 4):
            targets, y, place = observed_periods(history, items[some])
            p, size = past.chance_and_size(targets)
            np.add.at(total[some], place, Predictive(p, p, size, self.whole).log_density(y).T)
        return total.T

    def take(self, keep: np.ndarray) -> "DynamicPosterior":
        """Keep the items that a boolean mask marks."""
        memory = self.memory.take(np.flatnonzero(keep))
        return replace(self, static=self.static.take(keep), memory=memory, stop=self.stop[keep])

    def advance(
        self, part: SparsePanel, place: np.ndarray, group: np.ndarray
    ) -> "DynamicPosterior":
        """Take in later periods. The known items stand at `place` among those of `part`."""
        static, setting = self.static.advance(part, place, group), self.setting
        x, prior = setting.covariates.by_cell(part), static.item_priors(np.arange(part.n_items))
        memory = Memory.before_data(prior, setting.half_life, self.season_length, len(x))
        memory.place(place, self.memory)
        shared = setting.shared.after(part, memory.usual)
        memory.advance(part, x, shared)
        top = max(self.coefficients.top, float(memory.filters.largest.max()))
        return replace(
            self,
            static=static,
            setting=replace(setting, shared=shared),
            coefficients=replace(self.coefficients, top=top),
            memory=memory,
            stop=part.stop,
        )

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """Everything beside the draws of the hyperparameters, as arrays."""
        setting, shared = self.setting, self.setting.shared
        return {
            **self.static.state,
            **self.coefficients.state,
            **self.memory.filters.state("filter"),
            **self.memory.usual.state("usual"),
            **shared.sums.state("date"),
            "ladder": setting.half_life,
            "covariates": setting.covariates.state,
            "setting": np.array([shared.first, shared.length, setting.longest_lead, setting.whole]),
            "copula": self.copula,
        }

    @classmethod
    def restored(
        cls, static: StaticPosterior, panel: SparsePanel, state: Mapping[str, np.ndarray]
    ) -> "DynamicPosterior":
        """Undo `state`."""
        first, length, longest_lead, whole = state["setting"].tolist()
        setting = Setting(
            half_life=state["ladder"],
            shared=PanelFilters(panel.calendar, length, first, Surprises.restored("date", state)),
            covariates=Covariates.restored(state["covariates"]),
            longest_lead=longest_lead,
            whole=bool(whole),
        )
        filters, usual = Filters.restored("filter", state), Usual.restored("usual", state)
        return cls(
            static=static,
            setting=setting,
            coefficients=Coefficients.restored(state),
            copula=state["copula"],
            memory=Memory(setting.half_life, filters, usual),
            stop=panel.stop,
        )
