"""How much an item sells when it does: the Log-Normal model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.laws.log_normal import LogNormal
from tsbhb_pymc.panel.statistics import ItemStats, ratio
from tsbhb_pymc.static.occurrence import credibility_weight


def item_variance(m: np.ndarray, ss: np.ndarray, sigma: np.ndarray, prior_df: float) -> np.ndarray:
    """Shrink an item's variance of log sizes toward its group's, worth `prior_df` sales."""
    if np.isinf(prior_df):
        return sigma**2 + np.zeros_like(ss)
    return (prior_df * sigma**2 + ss) / (prior_df + np.maximum(m - 1, 0))


class SizePosterior(NamedTuple):
    """The Normal posterior of an item's mean log size, and the variance of sales around it."""

    mean: np.ndarray
    uncertainty: np.ndarray
    variance: np.ndarray
    weight: np.ndarray


def size_posterior(
    m: np.ndarray, log_mean: np.ndarray, variance: np.ndarray, mu0: np.ndarray, tau: np.ndarray
) -> SizePosterior:
    """Shrink an item's mean log size toward its group's (equations 3 and 4)."""
    prior_strength = variance / tau**2
    weight = credibility_weight(m, prior_strength)
    mean = weight * log_mean + (1 - weight) * mu0
    return SizePosterior(mean, variance / (m + prior_strength), variance, weight)


def plug_in_size(posterior: SizePosterior) -> np.ndarray:
    """Give the mean size, leaving out the uncertainty of the mean log size (equation 5)."""
    return np.exp(posterior.mean + posterior.variance / 2)


def predictive_log_variance(posterior: SizePosterior) -> np.ndarray:
    """Give the variance of the next log size (equation 6)."""
    return posterior.variance + posterior.uncertainty


def draw_level(posterior: SizePosterior, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw each item's mean log size, and give the spread of its sales."""
    mu = rng.normal(posterior.mean, np.sqrt(posterior.uncertainty))
    return {"mu": mu, "item_sigma": np.sqrt(posterior.variance)}


@dataclass(frozen=True)
class LogNormalSizes:
    """Items' sizes, given their statistics and their groups' hyperparameters by draw."""

    stats: ItemStats
    hyper: Mapping[str, np.ndarray]
    prior_df: float
    pooled: bool = True
    process_variance: bool = True

    @cached_property
    def posterior(self) -> SizePosterior:
        """By draw and item."""
        stats, hyper = self.stats, self.hyper
        variance = item_variance(stats.size_df + 1, stats.log_ss, hyper["sigma"], self.prior_df)
        shrunk = size_posterior(stats.n_sizes, stats.log_mean, variance, hyper["mu0"], hyper["tau"])
        if self.pooled:
            return shrunk
        sample_variance = ratio(stats.log_ss, stats.size_df)
        local = (stats.log_mean, ratio(sample_variance, stats.n_sizes), sample_variance, np.ones(1))
        return SizePosterior(
            *(np.where(stats.m > 0, a, b) for a, b in zip(local, shrunk, strict=True))
        )

    def mean(self) -> np.ndarray:
        """Give the size in the point forecast."""
        return plug_in_size(self.posterior)

    def law(self) -> LogNormal:
        """Give the law of the next size."""
        posterior = self.posterior
        variance = (
            predictive_log_variance(posterior) if self.process_variance else posterior.uncertainty
        )
        return LogNormal(posterior.mean, np.sqrt(np.maximum(variance, 1e-24)))

    def estimates(self) -> dict[str, np.ndarray]:
        """Give the size columns of `Fit.items`."""
        return {
            "log_size_prior": self.hyper["mu0"],
            "log_size": self.posterior.mean,
            "size_weight": self.posterior.weight,
            "sigma": np.sqrt(self.posterior.variance),
        }

    def latents(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw each item's mean log size, and give the spread of its sales."""
        posterior = self.posterior
        return draw_level(
            posterior._replace(variance=posterior.variance * self.process_variance), rng
        )

    def noise(
        self, latents: Mapping[str, np.ndarray], sale: tuple, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw how far log sizes lie from their mean, at the given places among the latents."""
        return rng.normal(0, latents["item_sigma"][sale])

    def log_marginal(self) -> np.ndarray:
        """Give the log density of each item's sizes, its mean log size integrated out."""
        stats, variance = self.stats, self.hyper["sigma"] ** 2
        m = stats.n_sizes
        inflated = variance + m * self.hyper["tau"] ** 2
        squares = stats.log_ss / variance + m * (stats.log_mean - self.hyper["mu0"]) ** 2 / inflated
        of_logs = -(m * np.log(2 * np.pi * variance) + np.log(inflated / variance) + squares) / 2
        return of_logs - m * stats.log_mean
