"""How much an item sells when it does: the Log-Normal model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.core.occurrence import credibility_weight
from tsbhb_pymc.core.statistics import ItemStats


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


def size_log_marginal(
    stats: ItemStats, mu0: np.ndarray, tau: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Give the log density of one item's sizes, its mean log size integrated out."""
    m, inflated = stats.m, sigma**2 + stats.m * tau**2
    squares = stats.log_ss / sigma**2 + m * (stats.log_mean - mu0) ** 2 / inflated
    of_logs = -(m * np.log(2 * np.pi * sigma**2) + np.log(inflated / sigma**2) + squares) / 2
    return of_logs - m * stats.log_mean


@dataclass(frozen=True)
class LogNormal:
    """The law of the next size, with arrays by draw and row."""

    location: np.ndarray
    scale: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "LogNormal":
        return LogNormal(self.location[:, rows], self.scale[:, rows])

    def survival(self, log_size: np.ndarray) -> np.ndarray:
        """Give the chance that the log size is greater."""
        return special.ndtr((self.location - log_size) / self.scale)

    def log_quantile(self, level: np.ndarray) -> np.ndarray:
        """Give the quantile of the log size."""
        return self.location + self.scale * special.ndtri(level)
