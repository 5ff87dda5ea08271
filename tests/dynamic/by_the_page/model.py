"""The page's steps in their order, and the section "The pull"."""

from math import log

import numpy as np
from scipy.special import expit

from .almanac import Almanac
from .closures import Closures
from .indices import UNOBSERVED, Indices
from .item import Item, ladder
from .law import Law
from .regression import contrasts, linear, odds_against, predictors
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
        self.indices = indices = Indices(demand, sigma, al.P, self.whole)
        self.closures = Closures(al, indices.sales, indices.E)
        unobserved, self.shared = self.closures.unobserved, {}
        for k in "osu":
            v = [UNOBSERVED if t in unobserved else v for t, v in enumerate(indices.v[k])]
            scales = learned.sigma[k], learned.omega[k]
            self.shared[k] = Filtered(al, indices.x[k], v, self.closures.unlearned, *scales)
        g_o, g_s = self.shared["o"].g, self.shared["s"].g
        self.items = {
            i: Item(y, learned.priors[i], ladder(al.T), al, g_o, g_s, unobserved)
            for i, y in demand.items()
        }
        items = list(self.items.values())
        self.gamma = {k: contrasts(items, k) for k in "os" if al.has_year}
        self.Theta = {c: odds_against([item.cycles[c] for item in items]) for c in items[0].cycles}

    def predictors(self, h):
        shared = {k: self.shared[k].parts(h) for k in "os"}
        given = shared, self.gamma, self.learned.theta, self.Theta, self.whole
        return {i: predictors(item, self.almanac, h, *given) for i, item in self.items.items()}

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
        s, mu = self.indices.s, self.indices.mu
        laws = {i: self.law(self.items[i], predictors[i], h, 0) for i in mu}
        a = {i: s[i] * (1 - self.items[i].seasonal(self.Theta.get("year"))) for i in mu}
        M, V = sum(a[i] * laws[i].mean for i in mu), sum(law.variance for law in laws.values())
        if self.closures.q > 0 or M == 0:
            return 0
        unsure = sum(a[i] * law.mean * (1 - law.p) for i, law in laws.items()) / M
        K = self.shared["s"].V(h) + unsure**2 * self.shared["o"].V(h)
        gap = log(self.shared["u"].f_hat(h) * sum(a[i] * mu[i] for i in mu) / M)
        return np.clip(gap, -0.5, 0.5) * K / (K + 0.3 * V / M**2)

    def laws(self, h):
        predictors = self.predictors(h)
        pull = self.learned.w * self.gap(predictors, h)
        return {i: self.law(item, predictors[i], h, pull) for i, item in self.items.items()}
