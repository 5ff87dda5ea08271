"""How well the dynamic model would have forecast its own training window, and the gradient of it.

Each term is one period, forecast from an origin some lead before it. The log densities take a
module with `log`, `sqrt` and `erf`, so the same lines serve NumPy and PyTensor.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from tsbhb_pymc.core.effects import Effects
from tsbhb_pymc.core.memory import Counts
from tsbhb_pymc.panel.sparse import SparsePanel

Columns = Mapping[str, Any]

_NUMPY = SimpleNamespace(log=np.log, sqrt=np.sqrt, erf=special.erf)
_FEWEST_TERMS, _MOST_REPEATS = 30_000, 8
# A floor on the density of a log size, so that one wild sale cannot steer the fit.
_FLOOR = 1e-6
_NARROWEST = 1e-5


@dataclass(frozen=True)
class Terms:
    """Periods to predict, each with the counts that were known at its origin, faded by its lead."""

    item: np.ndarray
    counts: Counts
    shifts: np.ndarray
    demand: np.ndarray
    weight: float  # so that each period counts once, however many leads it is predicted at

    @classmethod
    def of(
        cls,
        panel: SparsePanel,
        items: np.ndarray,
        effects: Effects,
        half_life: np.ndarray,
        longest_lead: int,
    ) -> "Terms":
        """Give each period but an item's first a lead, spread evenly on a log scale."""
        item, period, demand = panel.cells()
        age = period - panel.start[item]
        cell = np.flatnonzero(~np.isnan(demand) & (age > 0))
        repeats = int(np.clip(_FEWEST_TERMS // max(len(cell), 1), 1, _MOST_REPEATS))
        cell = cell.repeat(repeats)
        # Steps of the golden ratio fill the unit interval evenly, with no seed.
        evenly = np.arange(len(cell)) * (np.sqrt(5) - 1) / 2 % 1
        lead = ((np.minimum(age[cell], longest_lead) + 1) ** evenly).astype(int)
        counts = Counts.running(panel, items, effects, half_life)[cell - lead + 1].after(
            lead - 1, half_life
        )
        covariates = {name: x[cell] for name, x in panel.covariates.items()}
        shifts = effects.shifts(items[item[cell]], period[cell], covariates)
        return cls(items[item[cell]], counts, shifts, demand[cell], 1 / repeats)

    def __getitem__(self, rows: np.ndarray | slice) -> "Terms":
        return Terms(
            self.item[rows], self.counts[rows], self.shifts[:, rows], self.demand[rows], self.weight
        )

    def sales(self) -> "Terms":
        """Keep the periods with a sale."""
        return self[self.demand > 0]


def occurrence_columns(terms: Terms) -> dict[str, np.ndarray]:
    """Give the columns of the occurrence terms that no parameter changes."""
    return {"sold": (terms.demand > 0).astype(float), "factor": np.exp(terms.shifts[0])}


def occurrence_log_density(c: Columns, alpha: Any, beta: Any, xp: Any = _NUMPY) -> Any:
    """Give the log chance of each term's sale or zero."""
    a, b = c["factor"] * (alpha + c["sales"]), beta + c["zeros"]
    return xp.log((c["sold"] * a + (1 - c["sold"]) * b) / (a + b))


def occurrence_gradient(c: Columns, alpha: Any, beta: Any) -> tuple[np.ndarray, np.ndarray]:
    """Differentiate by alpha and beta, which is also by the weighted sales and zeros."""
    a, b = alpha + c["sales"], beta + c["zeros"]
    residual = c["sold"] - c["factor"] * a / (c["factor"] * a + b)
    return residual / a, -residual / b


def size_columns(sales: Terms, whole: bool) -> dict[str, np.ndarray]:
    """Give the interval of log sizes that each sale stands for, with the shared effects out."""
    y = sales.demand
    below, above = np.full((2, len(y)), _NARROWEST)
    if whole:
        above = np.maximum(np.log1p(0.5 / y), _NARROWEST)
        below = np.where(y > 1, np.maximum(-np.log1p(-0.5 / y), _NARROWEST), 50)
    log_size = np.log(y) - sales.shifts[1]
    return {
        "low": log_size - below,
        "high": log_size + above,
        "width": np.minimum(below + above, 1),
    }


def _size_law(c: Columns, mu0: Any, tau: Any, sigma: Any, xp: Any) -> tuple[Any, Any, Any, Any]:
    """Apply `core.size`'s rules, with `own_variance` and `borrowed` splitting the item variance."""
    variance = c["borrowed"] * sigma**2 + c["own_variance"]
    evidence = variance / tau**2 + c["sizes"]
    location = (variance / tau**2 * (mu0 + c["tied"]) + c["log_sum"]) / evidence
    return location, xp.sqrt(variance * (1 + 1 / evidence)), variance, evidence


def _density(c: Columns, location: Any, scale: Any, xp: Any) -> Any:
    high, low = (xp.erf((c[end] - location) / (scale * 2**0.5)) for end in ("high", "low"))
    return (high - low) / (2 * c["width"]) + _FLOOR


def size_log_density(c: Columns, mu0: Any, tau: Any, sigma: Any, xp: Any = _NUMPY) -> Any:
    """Give the log density of each sale's size."""
    location, scale, _, _ = _size_law(c, mu0, tau, sigma, xp)
    return xp.log(_density(c, location, scale, xp))


def size_gradient(c: Columns, mu0: Any, tau: Any, sigma: Any) -> dict[str, np.ndarray]:
    """Differentiate by mu0, log tau, log sigma, the item variance and the weighted counts."""
    location, scale, variance, evidence = _size_law(c, mu0, tau, sigma, _NUMPY)
    high, low = (c["high"] - location) / scale, (c["low"] - location) / scale
    mass = np.sqrt(2 * np.pi) * c["width"] * _density(c, location, scale, _NUMPY)
    at_high, at_low = np.exp(-(high**2) / 2) / mass, np.exp(-(low**2) / 2) / mass
    by_location, by_log_scale = (at_low - at_high) / scale, low * at_low - high * at_high
    strength = variance / tau**2
    by_evidence = -(by_location * location + by_log_scale / (2 * (evidence + 1))) / evidence
    by_log_strength = strength * (by_evidence + by_location * (mu0 + c["tied"]) / evidence)
    by_variance = (by_log_strength + by_log_scale / 2) / variance
    return {
        "mu0": by_location * strength / evidence,
        "log_tau": -2 * by_log_strength,
        "log_sigma": 2 * by_variance * c["borrowed"] * sigma**2,
        "variance": by_variance,
        "sizes": by_evidence,
        "log_sum": by_location / evidence,
    }
