"""A forecast as a few weighted scenarios, within each of which the periods are independent.

An item's rate and its level of size are uncertain. Gaussian quadrature puts a few values of each
in place of thousands of draws. Arrays are by period and item; one period stands for all if they
are alike.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.laws.scenario_sizes import size_moments
from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh

# Nodes for the moments. They are exact for polynomials of degree 9 in the rate's doubt and 13 in
# the size's, which needs more because a squared size grows exponentially with it.
_MOMENT_RATE_NODES, _MOMENT_SIZE_NODES = 5, 7
_LEAST_SHAPE = 1e-12  # which keeps a Beta proper


@cache
def normal_nodes(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the nodes and weights of a standard Normal."""
    nodes, weights = special.roots_hermitenorm(n)
    return nodes, weights / weights.sum()


class RateNodes(NamedTuple):
    """The values that stand for items' uncertain rates.

    Attributes
    ----------
    chances
        Of a sale, by node, period and item.
    weights, stopped
        By node and item, and what they lack of 1: the chance that the item sells nothing at all.
    """

    chances: np.ndarray
    weights: np.ndarray
    stopped: np.ndarray

    def no_sale(self, periods: range) -> np.ndarray:
        """Give the chance of none in some periods, by node and item."""
        if self.chances.shape[1] == 1:
            return (1 - self.chances[:, 0]) ** len(periods)
        return (1 - self.chances[:, periods.start : periods.stop]).prod(axis=1)


@dataclass(frozen=True)
class BetaRates:
    """One rate an item, with a Beta posterior."""

    a: np.ndarray
    b: np.ndarray

    def __getitem__(self, items: np.ndarray) -> "BetaRates":
        return BetaRates(self.a[items], self.b[items])

    def nodes(self, n: int) -> RateNodes:
        """Give the nodes of Gauss-Jacobi quadrature (Golub and Welsch, 1969)."""
        a, b = (np.maximum(shape, _LEAST_SHAPE)[:, None] for shape in (self.a, self.b))
        k, s = np.arange(1, n), a + b
        t = 2 * k + s
        centres = np.hstack([a / s, 0.5 + (a - b) * (s - 2) / (2 * (t - 2) * t)])
        squares = k * (k - 1 + a) * (k - 1 + b) / ((t - 2) ** 2 * (t - 1))
        squares[:, 1:] *= (k - 2 + s)[:, 1:] / (t - 3)[:, 1:]
        jacobi = np.zeros((len(a), n, n))
        jacobi[:, np.arange(n), np.arange(n)], jacobi[:, k, k - 1] = centres, np.sqrt(squares)
        values, vectors = np.linalg.eigh(jacobi)
        chances = np.where(self.a > 0, values.clip(0, 1).T, 0)
        return RateNodes(chances[:, None], vectors[:, 0].T ** 2, np.zeros(len(a)))


@dataclass(frozen=True)
class ProbitRates:
    """Chances whose normal scores have a `shared` part of their variance in common.

    They hold if the item is `alive`. Otherwise it sells nothing.
    """

    p: np.ndarray
    shared: np.ndarray
    alive: np.ndarray

    def __getitem__(self, items: np.ndarray) -> "ProbitRates":
        return ProbitRates(self.p[:, items], self.shared[:, items], self.alive[items])

    def nodes(self, n: int) -> RateNodes:
        """Give the nodes of Gauss-Hermite quadrature."""
        z, weights = normal_nodes(n)
        scores = special.ndtri(self.p) + z[:, None, None] * np.sqrt(self.shared)
        chances = special.ndtr(scores / np.sqrt(1 - self.shared))
        return RateNodes(chances, weights[:, None] * self.alive, 1 - self.alive)


class TotalMoments(NamedTuple):
    """By item, of the total over some periods.

    Attributes
    ----------
    mean, variance
    of_rate, of_size
        The parts of the variance that come from doubt about the rate and about the size.
    sales, no_sale
        The expected number of periods with a sale, and the chance of none.
    """

    mean: np.ndarray
    variance: np.ndarray
    of_rate: np.ndarray
    of_size: np.ndarray
    sales: np.ndarray
    no_sale: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Scenarios:
    """Rates, and sizes whose normal scores have a `shared` part of their variance in common.

    `faithful` marks the items whose posterior this describes well enough.
    """

    rates: BetaRates | ProbitRates
    size: SinhArcsinh
    shared: np.ndarray
    whole: bool
    faithful: np.ndarray

    def __getitem__(self, items: np.ndarray) -> "Scenarios":
        return replace(
            self,
            rates=self.rates[items],
            size=self.size[items],
            shared=self.shared[:, items],
            faithful=self.faithful[items],
        )

    @property
    def steady(self) -> bool:
        """Whether one period stands for all."""
        return len(self.shared) == 1

    def _summed(self, of_rate: np.ndarray, of_size: np.ndarray, periods: range) -> np.ndarray:
        """Sum a product over periods, by node of the rate, node of the size and item."""
        if self.steady:
            return len(periods) * of_rate * of_size[:, 0]
        within = slice(periods.start, periods.stop)
        return np.einsum("rpi,spi->rsi", of_rate[:, within], of_size[:, within])

    def moments(self, *stretches: range) -> list[TotalMoments]:
        """Give the moments of the total over each stretch of periods."""
        rates = self.rates.nodes(_MOMENT_RATE_NODES)
        size_nodes, size_weights = normal_nodes(_MOMENT_SIZE_NODES)
        size, square = size_moments(self.size, self.shared, size_nodes, self.whole)
        p, weights = rates.chances, rates.weights[:, None] * size_weights[:, None]

        def over(periods: range) -> TotalMoments:
            means = self._summed(p, size, periods)
            within = self._summed(p, square, periods) - self._summed(p * p, size * size, periods)
            sales = self._summed(p, np.ones_like(size[:1]), periods)[:, 0]
            mean = (weights * means).sum(axis=(0, 1))
            by_rate = (size_weights[:, None] * means).sum(axis=1)
            by_size = (rates.weights[:, None] * means).sum(axis=0)
            of_stop = rates.stopped * mean**2
            variance = (weights * (within + (means - mean) ** 2)).sum(axis=(0, 1)) + of_stop
            return TotalMoments(
                mean=mean,
                variance=variance.clip(0),
                of_rate=(rates.weights * (by_rate - mean) ** 2).sum(axis=0) + of_stop,
                of_size=(size_weights[:, None] * (by_size - mean) ** 2).sum(axis=0),
                sales=(rates.weights * sales).sum(axis=0),
                no_sale=(rates.weights * rates.no_sale(periods)).sum(axis=0) + rates.stopped,
            )

        return [over(periods) for periods in stretches]
