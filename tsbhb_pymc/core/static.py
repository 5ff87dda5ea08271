"""The paper's model, in which an item's rate and size never change."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from tsbhb_pymc.core import size
from tsbhb_pymc.core.occurrence import (
    credibility_weight,
    occurrence_log_marginal,
    occurrence_posterior,
    occurrence_probability,
)
from tsbhb_pymc.core.posterior import Draws, Targets, thinned
from tsbhb_pymc.core.predictive import Predictive
from tsbhb_pymc.core.statistics import ItemStats, ratio
from tsbhb_pymc.data.panel import Panel


@dataclass(frozen=True)
class StaticPosterior:
    """The `Posterior` of `TSBHB`."""

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    variance_prior_df: float

    varies_in_time: ClassVar[bool] = False
    season_length: ClassVar[int] = 1
    state: ClassVar[Mapping[str, np.ndarray]] = {}

    def _of(self, items: np.ndarray, draws: Draws) -> tuple[ItemStats, Draws]:
        group = self.group[items]
        return self.stats[items], {name: values[:, group] for name, values in draws.items()}

    def _size(self, stats: ItemStats, hyper: Draws) -> size.SizePosterior:
        variance = size.item_variance(stats.m, stats.log_ss, hyper["sigma"], self.variance_prior_df)
        return size.size_posterior(stats.m, stats.log_mean, variance, hyper["mu0"], hyper["tau"])

    def law(self, targets: Targets) -> Predictive:
        """Give the predictive law of each target."""
        stats, hyper = self._of(targets.item, thinned(self.draws))
        sizes = self._size(stats, hyper)
        return Predictive(
            occurrence_probability(stats.n, stats.m, hyper["alpha"], hyper["beta"]),
            size.plug_in_size(sizes),
            size.LogNormal(sizes.mean, np.sqrt(size.predictive_log_variance(sizes))),
        )

    def looking_back(self, history: Panel) -> "StaticPosterior":
        """Give the in-sample laws, which are those of the future."""
        return self

    def prior_log_size_cdf(self, group: int, x: np.ndarray) -> np.ndarray:
        """Give, by draw, the prior's distribution function of an item's mean log size."""
        hyper = {name: values[:, [group]] for name, values in thinned(self.draws).items()}
        return special.ndtr((x - hyper["mu0"]) / hyper["tau"])

    def estimates(self, items: np.ndarray) -> dict[str, np.ndarray]:
        """Give the items' shrunk estimates and credibility weights, averaged over draws."""
        stats, hyper = self._of(items, thinned(self.draws))
        sizes = self._size(stats, hyper)
        p = occurrence_probability(stats.n, stats.m, hyper["alpha"], hyper["beta"])
        by_draw = {
            "p_prior": hyper["alpha"] / (hyper["alpha"] + hyper["beta"]),
            "p": p,
            "p_weight": credibility_weight(stats.n, hyper["alpha"] + hyper["beta"]),
            "log_size_prior": hyper["mu0"],
            "log_size": sizes.mean,
            "size_weight": sizes.weight,
            "sigma": np.sqrt(sizes.variance),
            "size": size.plug_in_size(sizes),
            "mean": p * size.plug_in_size(sizes),
        }
        return {name: values.mean(axis=0) for name, values in by_draw.items()}

    def latents(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the items' own parameters once for each of the given hyperparameter draws."""
        stats, hyper = self._of(items, {name: x[draw] for name, x in self.draws.items()})
        a, b = occurrence_posterior(stats.n, stats.m, hyper["alpha"], hyper["beta"])
        sizes = self._size(stats, hyper)
        return {
            "p": np.where(a > 0, rng.beta(np.where(a > 0, a, 1), b), 0),
            "mu": rng.normal(sizes.mean, np.sqrt(sizes.uncertainty)),
            "item_sigma": np.sqrt(sizes.variance),
        }

    def paths(self, targets: Targets, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate demand by path and target. An item's targets share its uncertain parameters."""
        items, place = np.unique(targets.item, return_inverse=True)
        own = self.latents(items, rng.integers(len(self.draws["alpha"]), size=n_paths), rng)
        demand = np.zeros((n_paths, len(targets)))
        path, target = np.nonzero(rng.random(demand.shape) < own["p"][:, place])
        sale = path, place[target]
        demand[path, target] = rng.lognormal(own["mu"][sale], own["item_sigma"][sale])
        return demand

    def replicate(
        self, items: np.ndarray, draw: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the items' number of sales and mean log size over a history like their own."""
        own = self.latents(items, draw, rng)
        m = rng.binomial(self.stats.n[items], own["p"])
        error = ratio(own["item_sigma"], np.sqrt(m), np.nan) * rng.standard_normal(m.shape)
        return {"n_sales": m, "mean_log_size": own["mu"] + error}

    def log_likelihood(self, items: np.ndarray) -> np.ndarray:
        """Give the log density of each item's history under every draw, latents integrated out."""
        stats, hyper = self._of(items, self.draws)
        occurrence = occurrence_log_marginal(stats.n, stats.m, hyper["alpha"], hyper["beta"])
        return occurrence + size.size_log_marginal(
            stats, hyper["mu0"], hyper["tau"], hyper["sigma"]
        )

    def advance(self, part: Panel, place: np.ndarray, group: np.ndarray) -> "StaticPosterior":
        """Take in later periods. The known items stand at `place` among those of `part`."""
        stats = self.stats.among(place, part.n_items) + ItemStats.of(part)
        return replace(self, stats=stats, group=group)
