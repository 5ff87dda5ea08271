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
