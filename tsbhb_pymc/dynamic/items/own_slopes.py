"""An item's own covariate slopes, as departures from the common ones.

Each is a Normal belief that every period sharpens, apart from the others' (Graepel et al., 2010).
"""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle

# The spread of items' slopes: a share of the common one, and beside that a little for each unit.
_SHARE, _A_UNIT = 0.4, 0.15


@dataclass
class OwnSlopes(Bundle):
    """By part (occurrence, size), column and item: the departures' means and variances."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def before_data(cls, common: np.ndarray, units: np.ndarray, n_items: int) -> "OwnSlopes":
        """Start at the `common` slopes. Items differ more on a covariate that matters more."""
        variance = (_SHARE * common) ** 2 + (_A_UNIT / units) ** 2
        return cls(np.zeros((*common.shape, n_items)), variance[..., None].repeat(n_items, axis=-1))

    def shift(self, x: np.ndarray) -> np.ndarray:
        """Give, by part and item, what the departures make of covariates by column and item."""
        return (self.mean * x).sum(axis=1)
