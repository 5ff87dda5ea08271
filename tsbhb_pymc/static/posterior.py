"""The paper's model, in which an item's rate and size never change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from tsbhb_pymc.laws.predictive import Occur, Predictive, by_chance, is_whole
from tsbhb_pymc.laws.scenarios import Scenarios
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import EquivalentStats, ItemStats, ratio
from tsbhb_pymc.posterior.abilities import (
    Divisible,
    Explains,
    HasPriors,
    LooksBack,
    Rewinds,
    Updatable,
)
from tsbhb_pymc.posterior.causes import Cause
from tsbhb_pymc.posterior.descriptions import Drivers, EffectRows, Parameter
from tsbhb_pymc.posterior.draws import FORECAST_DRAWS, Draws, PriorDraws, chunks, evenly, thinned
from tsbhb_pymc.posterior.state import prefixed, unprefixed
from tsbhb_pymc.posterior.targets import LaterPeriods, Targets
from tsbhb_pymc.static import occurrence
from tsbhb_pymc.static.causes import static_causes
from tsbhb_pymc.static.gamma_size import GammaSizes
from tsbhb_pymc.static.hierarchy.item_priors import ItemPriors
from tsbhb_pymc.static.priors import group_draws
from tsbhb_pymc.static.scenarios import matched
from tsbhb_pymc.static.sell_outs.censored import Censored
from tsbhb_pymc.static.sell_outs.equivalent import log_chance_of_bounds, matched_stats
from tsbhb_pymc.static.size import LogNormalSizes

Sizes = LogNormalSizes | GammaSizes
_QUADRATURE = 50  # numbers that an item's bounds take while they are integrated


def replicated(
    n: np.ndarray, latents: Mapping[str, np.ndarray], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Simulate the number of sales in `n` periods, and their mean log size."""
    m = rng.binomial(n, latents["p"])
    error = ratio(latents["item_sigma"], np.sqrt(m), np.nan) * rng.standard_normal(m.shape)
    return {"n_sales": m, "mean_log_size": latents["mu"] + error}


class SellOuts(NamedTuple):
    """The items' bounds, and the statistics that stand for them under the fitted priors."""

    censored: Censored
    stats: EquivalentStats

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving."""
        return self.censored.state | prefixed("equivalent", vars(self.stats))

    @classmethod
    def restored(cls, state: Mapping[str, np.ndarray]) -> "SellOuts | None":
        """Undo `state`, if there were bounds."""
        if (censored := Censored.restored(state)) is None:
            return None
        return cls(censored, EquivalentStats(**unprefixed("equivalent", state)))


@dataclass(frozen=True, kw_only=True)
class StaticPosterior(LooksBack, HasPriors, Updatable, Rewinds, Divisible, Explains):
    """The `Posterior` of `TSBHB`. An item's prior is its group's, unless there is a `hierarchy`.

    `stats` are of the sales. Where some of those are only bounds, `sell_outs` has what they say.
    """

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    whole: bool
    plug_in: bool
    sizes: Callable[[ItemStats, Draws], Sizes]
    pool_occurrence: bool
    hierarchy: ItemPriors | None = None
    sell_outs: SellOuts | None = None
    variance_prior_df: float = np.inf
    forgets: bool = False  # whether items are drawn from their priors, as if they had no data

    varies_in_time: ClassVar[bool] = False
    drivers: ClassVar[Drivers] = Drivers()

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.draws["alpha"])

    @property
    def equivalent_stats(self) -> ItemStats:
        """The statistics that the posterior rests on. A sold-out period counts for what it says."""
        return self.sell_outs.stats if self.sell_outs else self.stats

    @property
    def state(self) -> Mapping[str, np.ndarray]:
        """Whatever else must be saved."""
        of_hierarchy = self.hierarchy.state if self.hierarchy else {}
        return of_hierarchy | (self.sell_outs.state if self.sell_outs else {})

    def _of(self, items: np.ndarray, draw: np.ndarray) -> Sizes:
        stats = ItemStats.empty(len(items)) if self.forgets else self.equivalent_stats[items]
        if self.hierarchy:
            return self.sizes(stats, self.hierarchy.of(items, draw))
        hyper = {
            name: values[draw[:, None], self.group[items]] for name, values in self.draws.items()
        }
        return self.sizes(stats, hyper)

    def item_priors(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give one prior for each item: the geometric mean over draws, and the mean of mu0."""
        draw, pieces = evenly(self.n_draws, 100), []
        for rows in chunks(len(items), len(draw)):
            hyper = self._of(items[rows], draw).hyper
            with np.errstate(divide="ignore"):  # alpha is 0 where nothing has sold
                positive = {
                    k: np.exp(np.log(values).mean(axis=0))
                    for k, values in hyper.items()
                    if k != "mu0"
                }
            pieces.append(positive | {"mu0": hyper["mu0"].mean(axis=0)})
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def with_sell_outs(self, censored: Censored, last: EquivalentStats, items: np.ndarray) -> Self:
        """Match these `items` to their bounds, under the fitted priors and from `last`."""
        due = censored[items]
        due = Censored(censored.exact, items[due.items], due.bounds)
        stats = matched_stats(due, last, self.item_priors(due.items), self.variance_prior_df)
        return replace(self, sell_outs=SellOuts(censored, stats))

    def _prior(self, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        """Give alpha and beta, which without pooling count only for an item with no data."""
        counts = self.pool_occurrence | (sizes.stats.n == 0)
        return sizes.hyper["alpha"] * counts, sizes.hyper["beta"] * counts

    def _law(self, sizes: Sizes) -> Predictive:
        p = occurrence.occurrence_probability(sizes.stats.n, sizes.stats.m, *self._prior(sizes))
        return Predictive(p, sizes.mean(), sizes.law(), plug_in=self.plug_in)

    def _latents(self, sizes: Sizes, rng: np.random.Generator) -> dict[str, np.ndarray]:
        posterior = occurrence.occurrence_posterior(
            sizes.stats.n, sizes.stats.m, *self._prior(sizes)
        )
        return {"p": occurrence.draw_rate(*posterior, rng)} | sizes.latents(rng)

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""
        return self._law(self._of(targets.item, evenly(self.n_draws)))

    def effect_rows(self) -> list[EffectRows]:
        """Give the rows of `Fit.effects`."""
        return self.hierarchy.effect_rows() if self.hierarchy else []

    def parameters(self) -> dict[str, Parameter]:
        """Give the draws of a hierarchy's overall values, spreads, effects and slopes."""
        return self.hierarchy.parameters() if self.hierarchy else {}

    def looking_back(
        self, history: SparsePanel, most_draws: int = FORECAST_DRAWS
    ) -> "StaticPosterior":
        """Give the in-sample laws, which are those of the future."""
        hierarchy = self.hierarchy and self.hierarchy.drawn(evenly(self.n_draws, most_draws))
        return replace(self, draws=thinned(self.draws, most_draws), hierarchy=hierarchy)

    def over_all_time(self) -> "StaticPosterior":
        """Give this posterior, in which nothing changes."""
        return self

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`, by draw or as one row."""
        sizes = self._of(items, evenly(self.n_draws))
        alpha, beta, law = sizes.hyper["alpha"], sizes.hyper["beta"], self._law(sizes)
        weight = occurrence.credibility_weight(sizes.stats.n, np.add(*self._prior(sizes)))
        rates = {"p_prior": alpha / (alpha + beta), "p": law.p, "p_weight": weight}
        if self.sell_outs:  # the mean of the sales is not what the estimate is shrunk from
            rates["log_size_raw"] = np.where(sizes.stats.m > 0, sizes.stats.log_mean, np.nan)[None]
        return (
            rates | sizes.estimates() | {"size": law.point_size()[None], "mean": law.mean()[None]}
        )

    def causes(self, targets: Targets, covariates: Sequence[str]) -> dict[str, Cause]:
        """Give each item's own average, and what the model makes of its rate and its sizes."""
        return static_causes(self, targets)

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' own parameters once for each of the given hyperparameter draws."""
        return self._latents(self._of(items, draw), rng)

    def paths(
        self, targets: Targets, draw: np.ndarray, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate a path for each given draw. An item's targets share its uncertain parameters."""
        items, place = np.unique(targets.item, return_inverse=True)
        sizes = self._of(items, draw)
        latents, demand = self._latents(sizes, rng), np.zeros((len(draw), len(targets)))
        path, target = np.nonzero(occur(latents["p"][:, place], rng))
        sale = path, place[target]
        demand[path, target] = np.exp(latents["mu"][sale] + sizes.noise(latents, sale, rng))
        return demand

    def scenarios(self, targets: Targets, periods: int) -> Scenarios | None:
        """Describe runs of periods by one Beta and one Normal an item, matched over the draws."""
        sizes = self._of(targets.item[::periods], evenly(self.n_draws, 200))
        if not isinstance(sizes, LogNormalSizes) or not sizes.process_variance:
            return None
        a, b = occurrence.occurrence_posterior(sizes.stats.n, sizes.stats.m, *self._prior(sizes))
        p, level = a / (a + b), sizes.posterior
        of_p = p * (1 - p) / (a + b + 1)
        scenarios = matched(p, of_p, level, self.whole)
        # A mixture of unlike parts has longer tails than any one law with its moments.
        alike = p.var(axis=0) <= 0.3 * of_p.mean(axis=0)
        alike &= level.mean.var(axis=0) <= 0.3 * level.uncertainty.mean(axis=0)
        return replace(scenarios, faithful=scenarios.faithful & alike)

    def replicate(
        self, history: SparsePanel, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size over a history like their own."""
        return replicated(self.stats.n[items], self.latents(items, draw, rng), rng)

    def afresh(self, prior: PriorDraws | None = None) -> "StaticPosterior":
        """Draw items anew from their priors: the fitted ones, or those that `prior` gives."""
        forgetful = replace(self, forgets=True)
        if prior is None:
            return forgetful
        if self.hierarchy:
            hierarchy = self.hierarchy.under(prior)
            draws = hierarchy.by_group(self.group, self.draws["alpha"].shape[1])
            return replace(forgetful, draws=draws, hierarchy=hierarchy)
        return replace(forgetful, draws=group_draws(prior, self.draws))

    def priors_alone(self, group: np.ndarray) -> "StaticPosterior":
        """Give what the fitted priors alone say of the items, were they in these groups."""
        return replace(self, forgets=True, group=group)

    def log_likelihood(self, history: SparsePanel, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, latents integrated out."""
        sizes = self._of(items, np.arange(self.n_draws))
        prior = sizes.hyper["alpha"], sizes.hyper["beta"]
        rates = occurrence.occurrence_log_marginal(sizes.stats.n, sizes.stats.m, *prior)
        if self.sell_outs is None:
            return rates + sizes.log_marginal()
        censored = self.sell_outs.censored[items]
        density = rates + self.sizes(censored.exact, sizes.hyper).log_marginal()
        for rows in chunks(self.n_draws, _QUADRATURE * len(censored.items)):
            hyper = {name: values[rows][:, censored.items] for name, values in sizes.hyper.items()}
            each = np.tile(censored.items, len(hyper["mu0"]))
            flat = {name: values.ravel() for name, values in hyper.items()}
            of_bounds = log_chance_of_bounds(censored[each], sizes.stats[each], flat)
            density[rows, censored.items] += of_bounds.reshape(hyper["mu0"].shape)
        return density

    def take(self, keep: np.ndarray) -> "StaticPosterior":
        """Keep the items that a boolean mask marks."""
        hierarchy = self.hierarchy and self.hierarchy.take(keep)
        sell_outs = self.sell_outs and SellOuts(
            self.sell_outs.censored[np.flatnonzero(keep)], self.sell_outs.stats[keep]
        )
        return replace(
            self,
            stats=self.stats[keep],
            group=self.group[keep],
            hierarchy=hierarchy,
            sell_outs=sell_outs,
        )

    def updated(self, later: LaterPeriods) -> "StaticPosterior":
        """Add later periods to the items' statistics."""
        panel, place = later.panel, later.place
        before, added = self.stats.among(place, panel.n_items), ItemStats.of(panel)
        posterior = replace(
            self,
            sell_outs=None,
            stats=before + added,
            group=later.group,
            whole=self.whole and is_whole(panel.value),
            hierarchy=self.hierarchy and self.hierarchy.among(panel, place),
        )
        if self.sell_outs is None and not len(panel.bounds):
            return posterior
        start, censored = EquivalentStats.as_sold(posterior.stats), Censored.without_bounds(before)
        if self.sell_outs:
            censored = self.sell_outs.censored.among(place, panel.n_items)
            known = self.sell_outs.stats.among(place, panel.n_items)
            # Sizes stay as they were for the items without a new sale.
            kept = {
                name: np.where(added.m > 0, as_sold, getattr(known, name))
                for name, as_sold in vars(start).items()
            }
            start = EquivalentStats(**kept | {"n": start.n})
        censored += Censored.of(panel, added, posterior.whole)
        return posterior.with_sell_outs(censored, start, np.flatnonzero(added.m))

    def as_of(self, past: SparsePanel, keep: np.ndarray) -> "StaticPosterior":
        """Give the posterior of the items that `keep` marks, had their history been `past`."""
        unseen = replace(self.take(keep), stats=ItemStats.empty(past.n_items), sell_outs=None)
        return unseen.updated(LaterPeriods(past, np.arange(past.n_items), unseen.group))
