"""The Log-Normal law of a sale's size."""

from dataclasses import dataclass

import numpy as np
from scipy import special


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

    def mean(self) -> np.ndarray:
        """Give the mean size."""
        return np.exp(self.location + self.scale**2 / 2)

    def whole_mean(self, terms: int = 5) -> np.ndarray:
        """Give the mean size after rounding to 1, 2, 3, ...; beyond `terms` rounding cancels."""
        small = 1 + sum(self.survival(np.log(k + 0.5)) for k in range(1, terms))
        z = (self.location - np.log(terms)) / self.scale
        return small + self.mean() * special.ndtr(z + self.scale) - terms * special.ndtr(z)
