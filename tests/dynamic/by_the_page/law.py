"""The section "The law of demand"."""

from math import asinh, exp, floor, log, sinh, tanh

import numpy as np
from scipy.special import expit, ndtr, ndtri

ZETA = np.arange(-3, 5.5, 0.5)
WEIGHTS = np.exp(-(ZETA**2) / 2) / np.exp(-(ZETA**2) / 2).sum()


class Law:
    def __init__(self, eta, can_sell, y_max, y_top, reach, whole):
        self.p, self.whole = can_sell * expit(eta["occurrence"]), whole
        self.location, self.scale = eta["size"], exp(8 * tanh(eta["scale"] / 8))
        self.skew, self.tail = tanh(eta["skew"]), exp(tanh(eta["tail"]))
        times = min(reach, 3 / self.p) if self.p else reach
        self.ceiling = min((y_max or y_top) * times, 3 * y_top)
        self.sizes = np.array([self.size(zeta) for zeta in ZETA])

    def size(self, zeta):
        log_y = self.location + self.scale * sinh((asinh(zeta) + self.skew) / self.tail)
        return exp(min(log_y, log(self.ceiling)))

    def exceeds(self, y):
        return ndtr(-sinh(self.tail * asinh((log(y) - self.location) / self.scale) - self.skew))

    @property
    def mean(self):
        if not self.whole:
            return self.p * WEIGHTS @ self.sizes
        first_units = 1 + sum(self.exceeds(y) for y in (1.5, 2.5, 3.5) if y < self.ceiling)
        return self.p * (first_units + WEIGHTS @ np.maximum(self.sizes - 4, 0))

    @property
    def variance(self):
        sizes = np.maximum(self.sizes, 1) if self.whole else self.sizes
        return self.p * WEIGHTS @ sizes**2 - (self.p * WEIGHTS @ sizes) ** 2

    def quantile(self, level):
        if level <= 1 - self.p:
            return 0
        y = self.size(ndtri(1 - (1 - level) / self.p))
        return max(floor(y + 0.5), 1) if self.whole else y
