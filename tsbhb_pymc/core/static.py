"""The paper's model, in which an item's rate and size never change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tsbhb_pymc.core import occurrence
from tsbhb_pymc.core.gamma_size import GammaSizes
from tsbhb_pymc.core.posterior import Draws, EffectRows, Occur, Targets, by_chance, thinned
from tsbhb_pymc.core.predictive import Predictive, is_whole
from tsbhb_pymc.core.size import LogNormalSizes
from tsbhb_pymc.core.statistics import ItemStats, ratio
from tsbhb_pymc.panel.sparse import SparsePanel

Sizes = LogNormalSizes | GammaSizes


@dataclass(frozen=True, kw_only=True)
class StaticPosterior:
    """The `Posterior` of `TSBHB`."""

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    whole: bool
    sizes: Callable[[ItemStats, Draws], Sizes]
    pool_occurrence: bool

    varies_in_time: ClassVar[bool] = False
    season_length: ClassVar[int] = 1
    state: ClassVar[Mapping[str, np.ndarray]] = {}

    def _of(self, items: np.ndarray, draws: Draws) -> Sizes:
        hyper = {name: values[:, self.group[items]] for name, values in draws.items()}
        return self.sizes(self.stats[items], hyper)

    def _prior(self, own: Sizes) -> tuple[np.ndarray, np.ndarray]:
        """Give alpha and beta, which without pooling count only for an item with no data."""
        counts = self.pool_occurrence | (own.stats.n == 0)
        return own.hyper["alpha"] * counts, own.hyper["beta"] * counts

    def _p(self, own: Sizes) -> np.ndarray:
        return occurrence.occurrence_probability(own.stats.n, own.stats.m, *self._prior(own))

    def _latents(self, own: Sizes, rng: np.random.Generator) -> dict[str, np.ndarray]:
        posterior = occurrence.occurrence_posterior(own.stats.n, own.stats.m, *self._prior(own))
        return {"p": occurrence.draw_rate(*posterior, rng)} | own.latents(rng)

    def _drawn(self, items: np.ndarray, draw: np.ndarray) -> Sizes:
        return self._of(items, {name: values[draw] for name, values in self.draws.items()})

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""
        own = self._of(targets.item, thinned(self.draws))
        return Predictive(self._p(own), own.mean(), own.law())

    def effect_rows(self) -> list[EffectRows]:
        """Give no rows, as items share nothing but their group's prior."""
        return []

    def looking_back(self, history: SparsePanel) -> "StaticPosterior":
        """Give the in-sample laws, which are those of the future."""
        return self

    def prior_log_size_cdf(self, group: int, x: np.ndarray) -> np.ndarray:
        """Give, by draw, the prior's distribution function of an item's mean log size."""
        hyper = {name: values[:, [group]] for name, values in thinned(self.draws).items()}
        return self.sizes(self.stats, hyper).prior_cdf(x)

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns of `Fit.items`, by draw."""
        own = self._of(items, thinned(self.draws))
        alpha, beta, p = own.hyper["alpha"], own.hyper["beta"], self._p(own)
        weight = occurrence.credibility_weight(own.stats.n, np.add(*self._prior(own)))
        rates = {"p_prior": alpha / (alpha + beta), "p": p, "p_weight": weight}
        return rates | own.estimates() | {"size": own.mean(), "mean": p * own.mean()}

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' own parameters once for each of the given hyperparameter draws."""
        return self._latents(self._drawn(items, draw), rng)

    def paths(
        self, targets: Targets, n_paths: int, rng: np.random.Generator, occur: Occur = by_chance
    ) -> np.ndarray:
        """Simulate demand by path and target. An item's targets share its uncertain parameters."""
        items, place = np.unique(targets.item, return_inverse=True)
        own = self._drawn(items, rng.integers(len(self.draws["alpha"]), size=n_paths))
        latents, demand = self._latents(own, rng), np.zeros((n_paths, len(targets)))
        path, target = np.nonzero(occur(latents["p"][:, place], rng))
        sale = path, place[target]
        demand[path, target] = np.exp(latents["mu"][sale] + own.noise(latents, sale, rng))
        return demand

    def replicate(
        self, history: SparsePanel, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size over a history like their own."""
        latents = self.latents(items, draw, rng)
        m = rng.binomial(self.stats.n[items], latents["p"])
        error = ratio(latents["item_sigma"], np.sqrt(m), np.nan) * rng.standard_normal(m.shape)
        return {"n_sales": m, "mean_log_size": latents["mu"] + error}

    def log_likelihood(self, history: SparsePanel, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, latents integrated out."""
        own = self._of(items, self.draws)
        prior = own.hyper["alpha"], own.hyper["beta"]
        return (
            occurrence.occurrence_log_marginal(own.stats.n, own.stats.m, *prior)
            + own.log_marginal()
        )

    def advance(self, part: SparsePanel, place: np.ndarray, group: np.ndarray) -> "StaticPosterior":
        """Take in later periods. The known items stand at `place` among those of `part`."""
        stats = self.stats.among(place, part.n_items) + ItemStats.of(part)
        return replace(self, stats=stats, group=group, whole=self.whole and is_whole(part.value))
