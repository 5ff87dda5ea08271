"""The Gamma-Gamma model of sizes: Gamma(shape, rate), with rate ~ Gamma(a, b) across items.

The hyperparameter b is stated through mu0, the log of the mean size at the mean rate, so that
only mu0 depends on the unit of demand.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static.occurrence import credibility_weight


def prior_rate(hyper: Mapping[str, Any], xp: Any = np) -> Any:
    """Give b."""
    return hyper["a"] * xp.exp(hyper["mu0"]) / hyper["shape"]


@dataclass(frozen=True)
class BetaPrime:
    """The law of the next size, with arrays by draw and row."""

    shape: np.ndarray
    a: np.ndarray
    b: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "BetaPrime":
        return BetaPrime(self.shape[:, rows], self.a[:, rows], self.b[:, rows])

    def survival(self, log_size: np.ndarray) -> np.ndarray:
        """Give the chance that the log size is greater."""
        return special.betainc(self.a, self.shape, special.expit(np.log(self.b) - log_size))

    def log_quantile(self, level: np.ndarray) -> np.ndarray:
        """Give the quantile of the log size."""
        share = np.clip(special.betaincinv(self.shape, self.a, level), 1e-300, 1 - 1e-16)
        return np.log(self.b) + special.logit(share)


@dataclass(frozen=True)
class GammaSizes:
    """Items' sizes, given their statistics and their groups' hyperparameters by draw."""

    stats: ItemStats
    hyper: Mapping[str, np.ndarray]

    def law(self) -> BetaPrime:
        """Give the law of the next size. Its a and b are those of the rate's posterior."""
        m, shape = self.stats.n_sizes, self.hyper["shape"]
        return BetaPrime(
            shape, self.hyper["a"] + m * shape, prior_rate(self.hyper) + m * self.stats.mean
        )

    def mean(self) -> np.ndarray:
        """Give the mean size at the posterior mean rate, which is finite whatever a is."""
        law = self.law()
        return law.shape * law.b / law.a

    def estimates(self) -> dict[str, np.ndarray]:
        """Give the size columns of `Fit.items`."""
        law, a = self.law(), self.hyper["a"]
        at_unit_rate = special.digamma(law.shape)
        return {
            "log_size_prior": at_unit_rate - special.digamma(a) + np.log(prior_rate(self.hyper)),
            "log_size": at_unit_rate - special.digamma(law.a) + np.log(law.b),
            "size_weight": credibility_weight(self.stats.n_sizes * law.shape, a),
            "sigma": np.sqrt(special.polygamma(1, law.shape)),
        }

    def latents(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw each item's rate, and give the mean and spread of log sizes that follow from it."""
        law = self.law()
        rate = np.maximum(rng.gamma(law.a), 1e-100) / law.b
        sigma = np.sqrt(special.polygamma(1, law.shape))
        return {"rate": rate, "mu": special.digamma(law.shape) - np.log(rate), "item_sigma": sigma}

    def noise(
        self, latents: Mapping[str, np.ndarray], sale: tuple, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw how far log sizes lie from their mean, at the given places among the latents."""
        shape = self.hyper["shape"][sale]
        return np.log(np.maximum(rng.gamma(shape), 1e-300)) - special.digamma(shape)

    def log_marginal(self) -> np.ndarray:
        """Give the log density of each item's sizes, its rate integrated out."""
        law, a, stats = self.law(), self.hyper["a"], self.stats
        prior = a * np.log(prior_rate(self.hyper)) - special.gammaln(a)
        sizes = stats.n_sizes * ((law.shape - 1) * stats.log_mean - special.gammaln(law.shape))
        return prior + sizes + special.gammaln(law.a) - law.a * np.log(law.b)
