"""The section "An item's filters", and what "Changes" does to them."""

from collections import Counter
from math import atanh, exp, inf, isnan, log, pi, sqrt, tanh

import numpy as np

from .changes import Monitor, OfRate, OfSize
from .indices import clip, over
from .silences import Silence


def ladder(longest):
    return [1, 4, *(k for k in (16, 64) if k < 0.7 * longest), inf]


def credibility(m, rho):
    return m * rho / (m * rho + 1 - rho)


class Cycle:
    def __init__(self, C, rungs, almanac, is_year):
        self.C, self.almanac, self.wide = C, almanac, C > 53
        self.span = C if C >= 12 else 40
        self.c = min(rungs[:-1], key=lambda k: abs(log(2 * k / self.span)))
        self.K = 24 if self.wide else C
        self.sums = np.zeros((self.K + 1, 5))  # A, B, D, M, G; the last row waits for a bin's end
        self.r = round(self.K / 20) if is_year else 0
        self.P = dict.fromkeys(rungs, 0.0)
        self.X = self.Y = self.J = self.W = self.V = 0.0
        self.known = False

    def bin(self, t):
        return int(24 * self.almanac.phi(self.almanac.days(t)[0])) if self.wide else t % self.C

    def of_bin(self, b):
        return self.sums[b % self.K] * self.known

    def with_neighbours(self, b, n_earlier):
        offsets = range(-min(self.r, n_earlier), self.r + 1)
        return sum((1 - abs(j) / (self.r + 1)) * self.of_bin(b + j) for j in offsets)

    def usual(self, item):
        if self.C >= 12:
            return item.pi_bar
        *_, M, G = self.sums.sum(axis=0)
        return (M + item.pi_bar) / (M + G + 1)

    def chance(self, item, b, n_earlier=0):
        (*_, M, G), (*_, M_, G_) = self.of_bin(b), self.with_neighbours(b, n_earlier)
        nearby = (M_ + 0.25 * self.usual(item)) / (M_ + G_ + 0.25)
        return (M + 0.7 * self.r * nearby) / (M + G + 0.7 * self.r) if self.r else nearby

    def belief(self, Theta):
        return (exp(max(self.V, 0)) - 1) / (exp(max(self.V, 0)) - 1 + Theta)

    def believed(self, item, Theta, b, n_earlier=0):
        u = self.usual(item)
        return u + self.belief(Theta) * (self.chance(item, b, n_earlier) - u)

    def worth(self, item, t):
        return self.believed(item, 200, self.bin(t)) / self.usual(item)

    def score(self, item, t, z, g_o):
        b = self.chance(item, self.bin(t))
        p = self.usual(item) if self.C < 12 else item.chance(min(self.c, 16))
        gain = log(b / p if z else (1 - b) / (1 - p))
        gain += log((1 + p * (exp(g_o) - 1)) / (1 + b * (exp(g_o) - 1)))
        self.V = clip(self.V + gain, -3, 15)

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
        _, _, D, M, _ = self.of_bin(self.bin(t))
        return over(D, M), M

    def explains(self, item, k):
        return self.Z_bar * self.P[k] / (item.S[k] + 0.5)

    def advance(self, item, t, z, f, f0, x):
        """Steps 1 to 4, before the item's counts advance."""
        d, m = self.foretold(t) if z else (0, 0)
        Z_bar, c = self.Z_bar, self.c
        if m > 0:
            e, e_hat = x - item.level(4), d - self.P[4] / (item.S[4] + 0.5)
            kappa = 2 ** (-1 / (1.5 * self.span))
            self.X = kappa * self.X + e * e_hat
            self.Y = kappa * self.Y + m * (e - e_hat) ** 2 / (m + 1)
            self.J, self.W = kappa * self.J + 1, kappa * self.W + m
        b = self.bin(t)
        if ends := b != self.bin(t + 1):
            self.sums[b] *= 2 ** (-self.C / (3 * self.span))
        into = self.sums[-1 if self.wide else b]
        into[4] += f0
        if not self.known:
            into[:4] += z, f, x, z
        else:
            into[:2] = into[0] + z * (1 - item.chance(c)), max(into[1] + f * item.chance(c), 0)
            if z and item.S[inf] > 0:
                level = (item.L[c] - Z_bar * self.P[c] + 0.1 * item.level_bar) / (item.S[c] + 0.1)
                into[2:4] += x - level, 1
        if ends:
            self.sums[b] += self.sums[-1]
            self.sums[-1] = 0
        self.P = {k: 2 ** (-1 / k) * P + d for k, P in self.P.items()}

    def centre(self, item):
        """Step 5."""
        A, B, D, M, G = self.sums.T
        p, x_bar = over(A.sum(), (A + B).sum()), over(D.sum(), M.sum())
        self.sums = np.column_stack([(1 - p) * A, p * B, D - x_bar * M, M, G])
        self.P = {k: item.L[k] - x_bar * item.S[k] for k in self.P}
        self.known = True


class Item:
    """An item's filters after the last date."""

    def __init__(self, y, prior, rungs, almanac, g_o, g_s, unobserved):
        self.alpha, self.beta, self.mu0, self.tau, self.sigma = prior
        self.rungs, self.slow = rungs, 16 if 16 in rungs else inf
        self.S, self.F, self.L = (dict.fromkeys(rungs, 0.0) for _ in range(3))
        self.E = {4: 0.0, self.slow: 0.0}
        self.age = self.n = self.Gamma = self.Q = self.U = self.x_last = self.y_max = self.n_E = 0
        self.Y, self.Phi_o, self.Phi_s, self.reached = almanac.Y, 0, 0, Counter()
        self.rate, self.size = Monitor(), Monitor()
        self.cycles, self.silence = {}, Silence()
        if almanac.unit == "days":
            self.cycles["season"] = Cycle(almanac.N, rungs, almanac, is_year=False)
        if almanac.has_year:
            self.cycles["year"] = Cycle(almanac.Y, rungs, almanac, is_year=True)
        for t in range(np.argmax(~np.isnan(y)), len(y)):
            self.advance(t, y[t], not isnan(y[t]) and t not in unobserved, g_o[t], g_s[t])

    @property
    def pi_bar(self):
        prior = self.alpha / (self.alpha + self.beta)
        return (self.S[inf] + prior) / (self.S[inf] + self.F[inf] + 1)

    def chance(self, k):
        return (self.S[k] + self.pi_bar) / (self.S[k] + self.F[k] + 1)

    @property
    def level_bar(self):
        return (self.L[inf] + 0.3 * self.mu0) / (self.S[inf] + 0.3)

    def level(self, k):
        return (self.L[k] + 0.5 * self.level_bar) / (self.S[k] + 0.5)

    @property
    def varsigma(self):
        return sqrt(pi / 2) * (self.E[self.slow] + self.sigma) / (self.n_E + 1) + 0.01

    @property
    def R(self):
        return max(self.Q - over(self.L[inf] ** 2, self.S[inf]), 0)

    @property
    def spread(self):
        return max(sqrt((self.R + self.sigma**2) / self.S[inf]), 0.05)

    def seasonal(self, Theta):
        """The belief that it has a pattern in the year."""
        return self.cycles["year"].belief(Theta) if "year" in self.cycles else 0

    def in_cycles(self, Z_bar):
        return sum(Z_bar[name] * cycle.P[inf] for name, cycle in self.cycles.items())

    def error(self, t, x, k):
        for cycle in self.cycles.values():
            d, m = cycle.foretold(t)
            x -= cycle.Z(m) * d - cycle.explains(self, k)
        return abs(x - self.level(k))

    def watch(self, t, f, x, Z_bar):
        """Judge a sale, and say whether it finds a change of size."""
        S, q = self.S[inf], self.silence.q
        if self.seasonal(200) <= 0.5:
            b = (S + 0.5) / (S + max(self.F[inf] - q, 0) + 1)
            self.rate.finds(OfRate(b, self.spread, self.Y), max(q + f, 0), S)
        for cycle in self.cycles.values():
            d, m = cycle.foretold(t)
            x -= cycle.Z(m) * d
        b = (self.L[inf] - self.in_cycles(Z_bar)) / S
        return self.size.finds(OfSize(b, self.spread, self.Y), x, S)

    def tamed(self, t, x):
        """The log size, and the most that its errors count for."""
        w = max(5 * self.spread, log(5))
        most = max(self.L[inf] / self.S[inf], self.x_last) + w
        most += sum(max(cycle.foretold(t)[0], 0) for cycle in self.cycles.values())
        self.reached["a tamed sale"] += x > most
        return (most, w) if x > most else (x, inf)

    def forget(self, Z_bar, is_new):
        S = self.S[inf]
        if (change := self.rate.latest) and self.seasonal(200) <= 0.5:
            F = change.total + (S - change.n) * (change.total + 0.5) / (change.n + 0.5)
            self.Phi_o, self.F[inf] = self.Phi_o + F - self.F[inf], F
            self.reached["a change of rate"] += 1
        if change := self.size.latest:
            L = S * change.total / change.n + self.in_cycles(Z_bar)
            self.Q = L**2 / S + (S * change.s**2 if is_new else self.Q - self.L[inf] ** 2 / S)
            self.Phi_s, self.L[inf] = self.Phi_s + L - self.L[inf], L
            self.reached["a change of size"] += 1
        if self.silence.is_break:
            zeros = min(self.silence.q, self.F[inf])
            self.Phi_o, self.F[inf] = self.Phi_o - zeros, self.F[inf] - zeros
            self.reached["a forgotten break"] += 1

    def advance(self, t, y, seen, g_o, g_s):
        z, worth = int(seen and y > 0), {"season": 1, "year": 1}
        for name, cycle in self.cycles.items():
            if seen and cycle.known:
                worth[name] = cycle.worth(self, t)
                cycle.score(self, t, z, g_o)
                self.reached[f"a pattern in the {name}"] += cycle.belief(200) > 0.5
        omega = min(worth["season"] * worth["year"], 20)
        x = f = f0 = 0
        if z:
            x, f = log(y) - g_s, omega - 1
        elif seen:
            f, f0 = min(omega * exp(g_o), 20), min(exp(g_o), 20)

        Z_bar = {name: cycle.Z_bar for name, cycle in self.cycles.items()}
        is_new = z and self.S[inf] >= 3 and self.watch(t, f, x, Z_bar)
        tamed, most_error = self.tamed(t, x) if z and self.S[inf] >= 8 else (x, inf)
        if z and self.S[inf] > 0:
            for k in self.E:
                self.E[k] = 0.97 * self.E[k] + min(self.error(t, x, k), most_error)
            self.n_E = 0.97 * self.n_E + 1
        for cycle in self.cycles.values():
            cycle.advance(self, t, z, f, f0, x)
        for k in self.rungs:
            for sums, gain in (self.S, z), (self.F, f), (self.L, tamed):
                sums[k] = 2 ** (-1 / k) * sums[k] + gain
            self.F[k] = max(self.F[k], 0)
        self.age, self.n, self.Gamma = self.age + 1, self.n + seen, self.Gamma + seen * g_s
        if z:
            self.Q, self.U, self.x_last = self.Q + tamed**2, self.U + exp(tamed), tamed
            self.y_max = max(self.y_max, y)
            self.forget(Z_bar, is_new)
        for cycle in self.cycles.values():
            if self.age == cycle.C:
                cycle.centre(self)
        self.silence.advance(seen, z, f, self.S[self.slow], self.F[self.slow])
        if not z and worth["year"] < 1:
            self.silence.excuse(worth["year"], self.Y)
