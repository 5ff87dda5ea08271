"""The page's steps in their order, and the section "The pull"."""

from math import log

import numpy as np
from scipy.special import expit

from .almanac import Almanac
from .indices import UNOBSERVED, Closures, indices
from .item import Item, ladder
from .law import Law
from .regression import contrasts, linear, predictors
from .structural import Filtered


class Model:
    """The model after its last date, given the demand and what optimisers learn from it."""

    def __init__(self, frame, unit, holidays, learned):
        wide = frame.pivot(index="ds", columns="unique_id", values="y")
        demand = {i: y.to_numpy() for i, y in wide.items()}
        self.almanac = al = Almanac(wide.index, unit, holidays)
        self.learned, self.y_top = learned, frame.y.max()
        self.whole = (frame.y.dropna() % 1 == 0).all()
        self.H = min(max(al.T // 2, 1), 120)

        sigma = {i: prior[-1] for i, prior in learned.priors.items()}
        self.x, self.v, expected, self.usual = indices(demand, sigma, al.P, self.whole)
        self.closures = Closures(al, list((wide > 0).any(axis=1)), expected)
        unobserved, self.shared = self.closures.unobserved, {}
        for k in "osu":
            self.v[k] = [UNOBSERVED if t in unobserved else v for t, v in enumerate(self.v[k])]
            scales = learned.sigma[k], learned.omega[k]
            self.shared[k] = Filtered(al, self.x[k], self.v[k], self.closures.unlearned, *scales)
        g_o, g_s = self.shared["o"].g, self.shared["s"].g
        self.items = {
            i: Item(y, learned.priors[i], ladder(al.T), al, g_o, g_s, unobserved)
            for i, y in demand.items()
        }
        self.gamma = {k: contrasts(list(self.items.values()), k) for k in "os" if al.has_year}

    def predictors(self, h):
        shared = {k: self.shared[k].parts(h) for k in "os"}
        return {
            i: predictors(item, self.almanac, h, shared, self.gamma, self.learned.theta, self.whole)
            for i, item in self.items.items()
        }

    def law(self, item, predictors, h, pull):
        eta = {
            name: linear(offset, terms, self.learned.coefficients[name], min(h, self.H))
            for name, (offset, terms) in predictors.items()
        }
        eta["occurrence"] += pull
        eta["size"] += pull * expit(predictors["occurrence"][0])
        can_sell = self.closures.open(h) * item.silence.chances(h, self.learned.theta)[-1]
        return Law(eta, can_sell, item.y_max, self.y_top, self.learned.reach, self.whole)

    def gap(self, predictors, h):
        laws = [self.law(self.items[i], predictors[i], h, 0) for i in self.usual]
        M, V = sum(law.mean for law in laws), sum(law.variance for law in laws)
        if self.closures.q > 0 or M == 0:
            return 0
        unsure = sum(law.mean * (1 - law.p) for law in laws) / M
        K = self.shared["s"].V(h) + unsure**2 * self.shared["o"].V(h)
        gap = log(self.shared["u"].f_hat(h) * sum(self.usual.values()) / M)
        return np.clip(gap, -0.5, 0.5) * K / (K + 0.3 * V / M**2)

    def laws(self, h):
        predictors = self.predictors(h)
        pull = self.learned.w * self.gap(predictors, h)
        return {i: self.law(item, predictors[i], h, pull) for i, item in self.items.items()}
