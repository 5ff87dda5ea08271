"""How the periods of one path hang together: a Gaussian copula with one factor for each part.

An item's rate and its level of size are uncertain, the more so the further ahead. Each period's
normal score therefore shares a part of its variance with the rest of its path. Every period keeps
exactly its own forecast law.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.core.dynamic.filters import Filters

N_TRAITS = 5
MOST_SHARED = 0.98


def traits(filters: Filters, lead: np.ndarray) -> np.ndarray:
    """Give what the shared part depends on, by trait and row."""
    m, rate = filters.sales[-1], (filters.sales[-1] + 0.5) / (filters.periods + 1)
    recent = filters.errors[0] + 0.01
    drifting = np.log((filters.errors[1] + 0.01) / recent).clip(-1, 1)
    return np.array([np.ones(len(m)), np.log(lead) - 1, np.log1p(m) - 2, rate - 0.5, drifting])


def shared_part(coefficients: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Give the share of a score's variance that its path has in common, from `traits`."""
    return MOST_SHARED * special.expit(coefficients @ own)


class Factor(NamedTuple):
    """By path and target: the common part of a normal score, and the spread of the rest."""

    common: np.ndarray
    own: np.ndarray

    @classmethod
    def draw(
        cls, share: np.ndarray, place: np.ndarray, n_paths: int, rng: np.random.Generator
    ) -> "Factor":
        """Draw one value for each path and item. `place` is each target's item, from 0."""
        by_item = rng.standard_normal((n_paths, place.max() + 1))
        return cls(by_item[:, place] * np.sqrt(share), np.sqrt(1 - share))

    def chance(self, p: np.ndarray) -> np.ndarray:
        """Give the chance of a sale within each path, whose mean over paths is `p`."""
        return special.ndtr((special.ndtri(p) + self.common) / self.own)
