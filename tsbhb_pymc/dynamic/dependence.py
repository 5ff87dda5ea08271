"""How the periods of one path hang together: a Gaussian copula with one factor for each part.

An item's rate and its level of size are uncertain, the more so the further ahead. Each period's
normal score therefore shares a part of its variance with the rest of its path. Every period keeps
exactly its own forecast law.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from tsbhb_pymc.panel.statistics import ratio

N_TRAITS = 5
MOST_SHARED = 0.98


def traits(
    n_sales: np.ndarray, periods: np.ndarray, errors: np.ndarray, lead: np.ndarray
) -> np.ndarray:
    """Give what the shared part depends on, by trait and row. `errors` are quick and slow."""
    quick, slow = errors + 0.01
    rate, drifting = (n_sales + 0.5) / (periods + 1), np.log(slow / quick).clip(-1, 1)
    return np.array(
        [np.ones(len(rate)), np.log(lead) - 1, np.log1p(n_sales) - 2, rate - 0.5, drifting]
    )


def shared_part(coefficients: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Give the share of a score's variance that its path has in common, from `traits`."""
    return MOST_SHARED * special.expit(coefficients @ own)


def by_probit(p: np.ndarray) -> np.ndarray:
    """Give how far the log of a chance moves with its normal score."""
    return ratio(np.exp(-(special.ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi), p)


class Common(NamedTuple):
    """What other items share of a normal score, by path and target, and by target its variance.

    `lasting` is the part of that variance which the whole path has in common.
    """

    score: np.ndarray
    variance: np.ndarray
    lasting: np.ndarray


class CopulaFactor(NamedTuple):
    """By path and target: the common part of a normal score, and the spread of the rest."""

    common: np.ndarray
    own: np.ndarray

    @classmethod
    def draw(
        cls,
        share: np.ndarray,
        place: np.ndarray,
        n_paths: int,
        rng: np.random.Generator,
        others: Common | None = None,
    ) -> "CopulaFactor":
        """Draw one value for each path and item. `place` is each target's item, from 0."""
        # Indexing would lay the paths side by side, and every later step would loop over those few.
        common = rng.standard_normal((n_paths, place.max() + 1)).take(place, axis=1)
        if others is None:
            return cls(common * np.sqrt(share), np.sqrt(1 - share))
        # The share was learned with what other items have in common, which must not count twice.
        share = np.clip(share - others.lasting, 0, MOST_SHARED - others.variance)
        common *= np.sqrt(share)
        common += others.score
        return cls(common, np.sqrt(1 - share - others.variance))

    def chance(self, p: np.ndarray) -> np.ndarray:
        """Give the chance of a sale within each path, whose mean over paths is `p`."""
        score = special.ndtri(p) + self.common
        score /= self.own
        return special.ndtr(score, out=score)
