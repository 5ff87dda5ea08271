"""The section "An item's filters"."""

from math import atanh, exp, inf, isnan, log, pi, sqrt, tanh

import numpy as np

from .indices import over
from .silences import Silence


def ladder(longest):
    return [1, 4, *(k for k in (16, 64) if k < 0.7 * longest), inf]


def credibility(m, rho):
    return m * rho / (m * rho + 1 - rho)


class Cycle:
    def __init__(self, C, rungs, almanac):
        self.C, self.almanac, self.wide = C, almanac, C > 53
        self.span = C if C >= 12 else 40
        self.c = min(rungs[:-1], key=lambda k: abs(log(2 * k / self.span)))
        self.K = 24 if self.wide else C
        self.sums = np.zeros((self.K + 1, 4))  # A, B, D, M; the last row waits for its bin's end
        self.P = dict.fromkeys(rungs, 0.0)
        self.X = self.Y = self.J = self.W = 0.0
        self.known = False

    def bin(self, t):
        return int(24 * self.almanac.phi(self.almanac.days(t)[0])) if self.wide else t % self.C

    def of_bin(self, b):
        return self.sums[b % self.K] * self.known

    @property
    def rho(self):
        r = min(max(over(self.X, abs(self.X) + self.Y), -0.999), 0.999)
        return tanh(max(self.J * atanh(r) + 3 * atanh(0.1), 0) / (self.J + 3))

    def Z(self, m):
        return credibility(m, self.rho)

    @property
    def Z_bar(self):
        return self.Z((self.W + 1) / (self.J + 1))

    def foretold(self, t):
        _, _, D, M = self.of_bin(self.bin(t))
        return over(D, M), M

    def explains(self, item, k):
        return self.Z_bar * self.P[k] / (item.S[k] + 0.5)

    def advance(self, item, t, z, f, x):
        """Steps 1 to 4, before the item's counts advance."""
        d, m = self.foretold(t) if z else (0, 0)
        Z_bar, c = self.Z_bar, self.c
        if m > 0:
            e, e_hat = x - item.level(4), d - self.P[4] / (item.S[4] + 0.5)
            kappa = 2 ** (-1 / (1.5 * self.span))
            self.X = kappa * self.X + e * e_hat
            self.Y = kappa * self.Y + m * (e - e_hat) ** 2 / (m + 1)
            self.J, self.W = kappa * self.J + 1, kappa * self.W + m
        if not self.known:
            self.sums[-1] += z, f, x, z
        else:
            self.sums[-1, :2] += z * (1 - item.chance(c)), f * item.chance(c)
            if z and item.S[inf] > 0:
                level = (item.L[c] - Z_bar * self.P[c] + 0.1 * item.level_bar) / (item.S[c] + 0.1)
                self.sums[-1, 2:] += x - level, 1
        if (b := self.bin(t)) != self.bin(t + 1):
            self.sums[b] = 2 ** (-self.C / (3 * self.span)) * self.sums[b] + self.sums[-1]
            self.sums[-1] = 0
        self.P = {k: 2 ** (-1 / k) * P + d for k, P in self.P.items()}

    def centre(self, item):
        """Step 5."""
        A, B, D, M = self.sums.T
        p, x_bar = over(A.sum(), (A + B).sum()), over(D.sum(), M.sum())
        self.sums = np.column_stack([(1 - p) * A, p * B, D - x_bar * M, M])
        self.P = {k: item.L[k] - x_bar * item.S[k] for k in self.P}
        self.known = True


class Item:
    """An item's filters after the last date."""

    def __init__(self, y, prior, rungs, almanac, g_o, g_s, unobserved):
        self.alpha, self.beta, self.mu0, self.tau, self.sigma = prior
        self.rungs, self.slow = rungs, 16 if 16 in rungs else inf
        self.S, self.F, self.L = (dict.fromkeys(rungs, 0.0) for _ in range(3))
        self.E = {4: 0.0, self.slow: 0.0}
        self.age = self.n = self.G = self.Q = self.U = self.x_last = self.y_max = self.n_E = 0
        self.cycles, self.silence = {}, Silence()
        if almanac.unit == "days":
            self.cycles["season"] = Cycle(almanac.N, rungs, almanac)
        if almanac.has_year:
            self.cycles["year"] = Cycle(round(almanac.P), rungs, almanac)
        for t in range(np.argmax(~np.isnan(y)), len(y)):
            self.advance(t, y[t], not isnan(y[t]) and t not in unobserved, g_o[t], g_s[t])

    def chance(self, k):
        pi_bar = (self.S[inf] + self.alpha / (self.alpha + self.beta)) / (
            self.S[inf] + self.F[inf] + 1
        )
        return (self.S[k] + pi_bar) / (self.S[k] + self.F[k] + 1)

    @property
    def level_bar(self):
        return (self.L[inf] + 0.3 * self.mu0) / (self.S[inf] + 0.3)

    def level(self, k):
        return (self.L[k] + 0.5 * self.level_bar) / (self.S[k] + 0.5)

    @property
    def varsigma(self):
        return sqrt(pi / 2) * (self.E[self.slow] + self.sigma) / (self.n_E + 1) + 0.01

    def advance(self, t, y, seen, g_o, g_s):
        z = int(seen and y > 0)
        x = log(y) - g_s if z else 0
        f = min(exp(g_o), 20) if seen and not z else 0
        if z and self.S[inf] > 0:
            for k in self.E:
                error = x - self.level(k)
                for cycle in self.cycles.values():
                    d, m = cycle.foretold(t)
                    error -= cycle.Z(m) * d - cycle.explains(self, k)
                self.E[k] = 0.97 * self.E[k] + abs(error)
            self.n_E = 0.97 * self.n_E + 1
        for cycle in self.cycles.values():
            cycle.advance(self, t, z, f, x)
        for k in self.rungs:
            for sums, gain in (self.S, z), (self.F, f), (self.L, x):
                sums[k] = 2 ** (-1 / k) * sums[k] + gain
        self.age, self.n, self.G = self.age + 1, self.n + seen, self.G + seen * g_s
        if z:
            self.Q, self.U, self.x_last = self.Q + x**2, self.U + exp(x), x
            self.y_max = max(self.y_max, y)
        for cycle in self.cycles.values():
            if self.age == cycle.C:
                cycle.centre(self)
        self.silence.advance(seen, z, f, self.S[self.slow], self.F[self.slow])
