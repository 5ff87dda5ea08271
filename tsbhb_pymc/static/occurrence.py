"""Whether an item sells: the Beta-Bernoulli model."""

import numpy as np
from scipy import special


def occurrence_posterior(
    n: np.ndarray, m: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the Beta posterior of an item's rate after `m` sales in `n` periods."""
    return alpha + m, beta + (n - m)


def occurrence_probability(
    n: np.ndarray, m: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    """Give the posterior mean of the rate (the paper's equation 2)."""
    return (alpha + m) / (alpha + beta + n)


def occurrence_log_marginal(
    n: np.ndarray, m: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    """Give the log chance of one item's sequence of sales and zeros."""
    return special.betaln(*occurrence_posterior(n, m, alpha, beta)) - special.betaln(alpha, beta)


def credibility_weight(evidence: np.ndarray, prior_strength: np.ndarray) -> np.ndarray:
    """Give the share of an estimate that comes from the item's own data (equations 2 and 3)."""
    return evidence / (evidence + prior_strength)


def draw_rate(a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw from Beta(a, b), which is 0 for certain if a is 0, and 1 if b is."""
    proper = (a > 0) & (b > 0)
    return np.where(proper, rng.beta(np.where(proper, a, 1), np.where(proper, b, 1)), a > 0)
