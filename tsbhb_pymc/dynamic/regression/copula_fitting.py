"""Learning the copula from pairs of forecasts that share their origin."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from tsbhb_pymc.dynamic.dependence import MOST_SHARED, N_TRAITS, shared_part

# Takes each pair's correlation, and gives the expected product of its residuals and its slope.
Expected = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_PRIOR_MEAN = np.append(-3.0, np.zeros(N_TRAITS - 1))
_PRIOR_SD = np.append(2.0, np.ones(N_TRAITS - 1))


def _fitted(product: np.ndarray, expected: Expected, traits: np.ndarray) -> np.ndarray:
    """Match the products of standardised residuals. `traits` is by member, trait and pair."""
    traits = np.ascontiguousarray(traits)  # or each product with them is several times as slow

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        share = shared_part(coefficients, traits)
        correlation = np.sqrt(share[0] * share[1])
        value, slope = expected(correlation)
        pull = (value - product) * slope * correlation / 2
        away = (coefficients - _PRIOR_MEAN) / _PRIOR_SD
        gradient = sum(
            x @ (pull * (1 - s / MOST_SHARED)) for x, s in zip(traits, share, strict=True)
        )
        return (((value - product) ** 2).sum() + away @ away) / 2, gradient + away / _PRIOR_SD

    return optimize.minimize(loss, _PRIOR_MEAN, jac=True, method="L-BFGS-B", tol=1e-7).x


def of_sales(sold: np.ndarray, p: np.ndarray, traits: np.ndarray) -> np.ndarray:
    """Fit occurrence, by the first terms of the tetrachoric series (Pearson, 1900)."""
    p = np.clip(p, 0.01, 0.99)
    z, sd = special.ndtri(p), np.sqrt(p * (1 - p))
    first = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / sd).prod(axis=0)
    series = [
        first * (special.eval_hermitenorm(k, z).prod(axis=0) / special.factorial(k + 1))
        for k in range(6)
    ]

    def expected(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, slope = np.zeros((2, len(correlation)))
        for k in reversed(range(len(series))):
            value = correlation * (value + series[k])
            slope = correlation * slope + (k + 1) * series[k]
        return value, slope

    return _fitted(((sold - p) / sd).prod(axis=0), expected, traits)


def of_sizes(low: np.ndarray, high: np.ndarray, traits: np.ndarray) -> np.ndarray:
    """Fit size, from the ends of the normal scores that each sale stands for."""
    middle = special.ndtri(np.clip((special.ndtr(low) + special.ndtr(high)) / 2, 1e-4, 1 - 1e-4))
    # Rounding hides some of a score's variance, and as much of its covariance.
    middle /= np.sqrt((middle**2).mean()) if middle.any() else 1
    return _fitted(middle.prod(axis=0), lambda x: (x, np.ones(len(x))), traits)
