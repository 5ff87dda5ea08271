"""A forecast as a few weighted scenarios, within each of which the periods are independent.

An item's rate and its level of size are uncertain. Gaussian quadrature puts a few values of each
in place of thousands of draws. Arrays are by period and item; one period stands for all if they
are alike.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.core.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.core.size import SizePosterior
from tsbhb_pymc.core.statistics import ratio

_SCORES = np.arange(-4, 6.01, 0.5)
_EXACT_UNITS = 4


def normal_nodes(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the nodes and weights of a standard Normal."""
    nodes, weights = special.roots_hermitenorm(n)
    return nodes, weights / weights.sum()


@dataclass(frozen=True)
class BetaRates:
    """One rate an item, with a Beta posterior."""

    a: np.ndarray
    b: np.ndarray

    def __getitem__(self, items: np.ndarray) -> "BetaRates":
        return BetaRates(self.a[items], self.b[items])

    def nodes(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Give chances by node, period and item, and weights (Golub and Welsch, 1969)."""
        a, b = (np.maximum(x, 1e-12)[:, None] for x in (self.a, self.b))
        k, s = np.arange(1, n), a + b
        t = 2 * k + s
        centres = np.hstack([a / s, 0.5 + (a - b) * (s - 2) / (2 * (t - 2) * t)])
        squares = k * (k - 1 + a) * (k - 1 + b) / ((t - 2) ** 2 * (t - 1))
        squares[:, 1:] *= (k - 2 + s)[:, 1:] / (t - 3)[:, 1:]
        jacobi = np.zeros((len(a), n, n))
        jacobi[:, np.arange(n), np.arange(n)], jacobi[:, k, k - 1] = centres, np.sqrt(squares)
        values, vectors = np.linalg.eigh(jacobi)
        return (values.clip(0, 1) * (self.a > 0)[:, None]).T[:, None], vectors[:, 0].T ** 2


@dataclass(frozen=True)
class ProbitRates:
    """Chances whose normal scores have a `shared` part of their variance in common.

    They hold if the item is `alive`. Otherwise it sells nothing, which is one more node.
    """

    p: np.ndarray
    shared: np.ndarray
    alive: np.ndarray

    def __getitem__(self, items: np.ndarray) -> "ProbitRates":
        return ProbitRates(self.p[:, items], self.shared[:, items], self.alive[items])

    def nodes(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Give chances by node, period and item, and weights."""
        z, weights = normal_nodes(n)
        scores = special.ndtri(self.p) + z[:, None, None] * np.sqrt(self.shared)
        chances = special.ndtr(scores / np.sqrt(1 - self.shared))
        weights = weights[:, None] * self.alive
        if (self.alive == 1).all():
            return chances, weights
        return np.vstack([chances, 0 * chances[:1]]), np.vstack([weights, 1 - self.alive])


class Moments(NamedTuple):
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

    def survival(self, size: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Give the chance of a larger size. `size` is by point and item, and `z` by node."""
        log_size = np.log(size)[:, None]
        score = np.where(log_size < self.size.ceiling, self.size.score(log_size), np.inf)
        own = np.sqrt(1 - self.shared)
        return special.ndtr(z[:, None, None, None] * (np.sqrt(self.shared) / own) - score / own)

    def size_moments(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a size's mean and mean square, by node. Beyond a few units, rounding cancels."""
        exact, common = _EXACT_UNITS * self.whole, z[:, None, None] * np.sqrt(self.shared)
        first, second = np.full((2, *common.shape), 1.0 * self.whole)
        for score, weight in zip(_SCORES, special.softmax(-(_SCORES**2) / 2), strict=True):
            x = np.exp(self.size.at_score(common + np.sqrt(1 - self.shared) * score))
            np.maximum(x, exact, out=x)
            first += weight * (x - exact)
            second += weight * (x * x - exact**2)
        if self.whole:
            units = np.arange(1, exact)
            above = self.survival(units[:, None] + 0.5, z)
            first += above.sum(axis=1)
            second += np.einsum("jupi,u->jpi", above, 2 * units + 1)
        return first, second

    def moments(self, *stretches: range) -> list[Moments]:
        """Give the moments of the total over each stretch of periods."""
        (p, of_p), (z, of_z) = self.rates.nodes(5), normal_nodes(7)
        first, second = self.size_moments(z)
        weights, found = of_p[:, None] * of_z[:, None], []
        for periods in stretches:
            own, times = (slice(1), len(periods)) if len(self.shared) == 1 else (periods, 1)

            def total(
                a: np.ndarray, b: np.ndarray, own: Any = own, times: int = times
            ) -> np.ndarray:
                return times * np.einsum("kpi,jpi->kji", a[:, own], b[:, own])

            means = total(p, first)
            mean = (weights * means).sum(axis=(0, 1))
            within = total(p, second) - total(p * p, first * first)
            found.append(
                Moments(
                    mean=mean,
                    variance=(weights * (within + (means - mean) ** 2)).sum(axis=(0, 1)).clip(0),
                    of_rate=(of_p * (of_z @ means - mean) ** 2).sum(axis=0),
                    of_size=of_z @ ((of_p[:, None] * means).sum(axis=0) - mean) ** 2,
                    sales=times * (of_p * p[:, own].sum(axis=1)).sum(axis=0),
                    no_sale=(of_p * (1 - p[:, own]).prod(axis=1) ** times).sum(axis=0),
                )
            )
        return found


def matched(p: np.ndarray, of_p: np.ndarray, level: SizePosterior, whole: bool) -> Scenarios:
    """Give each item the Beta and the Normal that have its moments over all draws.

    Arrays are by draw and item, and `of_p` is the variance of the rate given the draw.
    """
    mean, spreads = p.mean(axis=0), level.variance + level.uncertainty
    doubt = np.maximum(of_p.mean(axis=0) + p.var(axis=0), 1e-9 * mean * (1 - mean))
    strength = np.maximum(ratio(mean * (1 - mean), doubt, 2) - 1, 1e-6)
    of_level = level.uncertainty.mean(axis=0) + level.mean.var(axis=0)
    variance = np.maximum(level.variance.mean(axis=0) + of_level, 1e-24)[None]
    zero = np.zeros_like(variance)
    return Scenarios(
        rates=BetaRates(mean * strength, (1 - mean) * strength),
        size=SinhArcsinh(
            level.mean.mean(axis=0) + zero, np.sqrt(variance), zero, zero + 1, zero + np.inf
        ),
        shared=np.minimum(of_level / variance, 1 - 1e-9),
        whole=whole,
        faithful=spreads.std(axis=0) <= 0.12 * spreads.mean(axis=0),
    )
