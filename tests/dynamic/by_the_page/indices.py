"""The sections "The three indices" and "Wild dates"."""

from collections import Counter
from math import exp, isnan, log, sqrt
from statistics import median
from types import SimpleNamespace

UNOBSERVED = 1e6


def over(a, b):
    return a / b if b else 0.0


def variance(a, b):
    return min(a / b, UNOBSERVED) if b else UNOBSERVED


def clip(value, low, high):
    return min(max(value, low), high)


def selling(R):
    return exp(-R) / (exp(-R) + 0.01 * (1 - exp(-R)))


def cull_evidence(c, s, p, z, fresh):
    due = [i for i in p if p[i] > 0]
    theta = over(sum(s[i] * z[i] for i in due), sum(s[i] * p[i] for i in due))
    if theta == 0:
        return c
    if theta >= 0.85:
        return 0
    N, N_z, N_p = (sum(s[i] * by[i] for i in due if fresh[i]) for by in (dict.fromkeys(p, 1), z, p))
    p_bar = min(over(N_p, N), 0.9)
    evidence = (N - N_z) * log((1 - p_bar) / (1 - theta * p_bar)) - N_z * log(theta)
    return clip(c + evidence / (1 + 0.05 * N_p), 0, 5)


def about_the_centre(d, w):
    """The sales' weights, which are less far from the centre of their departures."""
    weights = w
    for _ in range(3):
        centre = over(sum(weights[i] * d[i] for i in d), sum(weights[i] for i in d))
        weights = {i: w[i] if d[i] == centre else min(w[i], 4**2 / (d[i] - centre) ** 2) for i in d}
    return weights


def trusted(e, v, u):
    return e * (1 - v / (v + u) / (1 + (e**2 / (8**2 * (v + u))) ** 2))


def step(delta, u):
    return 0.2 * clip(delta, -2 * sqrt(u), 2 * sqrt(u))


class Indices:
    """The indices x and variances v by measure, the sales and expected sales E, and s and mu."""

    def __init__(self, demand, sigma, P, whole):
        self.sigma, self.keep, self.whole = sigma, 2 ** (-4 / max(P, 12)), whole
        self.base = {i: SimpleNamespace(S=0, Z=0, n=0, L=0, Q=0, U=0, X=0) for i in demand}
        self.O, self.R = dict.fromkeys(demand, 0), dict.fromkeys(demand, 0)
        self.x, self.v = {k: [] for k in "osu"}, {k: [] for k in "osu"}
        self.sales, self.E, self.c = [], [], []
        self.ro = self.rs = self.ru = self.sum_D = self.sum_C = 0.0
        self.begun, self.reached = set(), Counter()
        for t, row in enumerate(zip(*demand.values(), strict=True)):
            self.advance(t, {i: y for i, y in zip(demand, row, strict=True) if not isnan(y)})
        for t in self.misread():
            self.v["o"][t] = self.v["u"][t] = UNOBSERVED
            self.reached["a misread date"] += 1
        for v in self.v.values():
            v[0] = v[1]
        self.s = {i: selling(R) for i, R in self.R.items()}
        self.mu = {i: b.U / b.X for i, b in self.base.items() if b.X > 0}

    def misread(self):
        for cull in (t for t, c in enumerate(self.c) if c > 1):
            for t in range(cull - 1, max(cull - 7, -1), -1):
                if self.c[t] > 1 or self.sales[t] >= 0.6 * self.E[t]:
                    break
                yield t

    def advance(self, t, y):
        base, ro, rs, ru = self.base, self.ro, self.rs, self.ru
        sold, z = [i for i in y if y[i] > 0], {i: int(y[i] > 0) for i in y}
        p, m, mu, w = {}, {}, {}, {}
        for i in y:
            b = base[i]
            for name, value in vars(b).items():
                setattr(b, name, value * self.keep)
            p[i], m[i] = over(b.S * exp(ro), b.S * exp(ro) + b.Z), over(b.L, b.n)
            if b.X > 0:
                mu[i] = b.U / b.X
            of_ones = 0.25 * exp(-max(m[i], 0)) if self.whole else 0
            spread = (b.Q + 2 * self.sigma[i] ** 2) / (b.n + 2)
            w[i] = b.n / (b.n + 1) / max(spread, of_ones, 0.05**2)

        s, fresh = {i: selling(self.R[i]) for i in y}, {i: self.R[i] < log(1.5) for i in y}
        c = cull_evidence(self.c[-1] if t else 0, s, p, z, fresh)
        culled = {i: c > 1 and not fresh[i] for i in y}
        a = {i: 0 if culled[i] else s[i] for i in y}
        d = {i: log(y[i]) - m[i] - rs for i in sold}
        w_tilde = about_the_centre(d, w)

        E = sum(a[i] * p[i] for i in y)
        A = sum(a[i] * (1 - p[i]) for i in sold if base[i].S + base[i].Z > 0)
        B = sum(a[i] * p[i] for i in y if y[i] == 0)
        xo, vo = ro + log((A + 0.5) / (B + 0.5)), variance(2, A + B)
        W = sum(w_tilde.values())
        xs, vs = rs + over(sum(w_tilde[i] * d[i] for i in sold), W), variance(1, W)
        M, C = sum(a[i] * mu[i] for i in mu), sum((a[i] * mu[i]) ** 1.5 for i in mu)
        f = sum(a[i] * y[i] for i in mu) / M if M else exp(ru)
        kappa = 2 * exp(ru) / max(f, 2 * exp(ru))
        self.sum_D += sum((a[i] * kappa * (y[i] - mu[i] * f)) ** 2 for i in mu)
        self.sum_C += C * exp(2 * ru)
        vu = max(variance(C * over(self.sum_D, self.sum_C), M**2), 1e-8)
        bend = 1 + max(vu, 0.01)
        xu = ru + bend * log(1 + (f * exp(-ru) - 1) / bend)
        for k, index, noise in zip("osu", (xo, xs, xu), (vo, vs, vu), strict=True):
            self.x[k].append(index)
            self.v[k].append(noise)
        self.sales.append(len(sold))
        self.E.append(E)
        self.c.append(c)

        do, ds = trusted(xo - ro, vo, 0.05), trusted(xs - rs, vs, 0.02)
        shut = not sold and E >= 10
        for i in y:
            b, launch = base[i], t > 0 and i not in self.begun
            if not (launch or shut or (t == 0 and len(sold) == len(y))):
                b.S += a[i] * z[i] * exp(-p[i] * do)
                b.Z += a[i] * (1 - z[i]) * exp(ro + (1 - p[i]) * do)
                self.R[i] += (1 - z[i]) * (log(1 + self.O[i] * exp(ro)) + c * culled[i])
            if z[i]:
                ell = log(y[i]) - rs - ds
                b.Q, b.n, b.L = b.Q + b.n / (b.n + 1) * (ell - m[i]) ** 2, b.n + 1, b.L + ell
                self.O[i], self.R[i] = b.S / (b.Z + 1), 0
            if not launch:
                b.U, b.X = b.U + a[i] * kappa * y[i], b.X + a[i] * kappa * f
        self.begun |= set(y)

        if not shut:
            gamma = 0.2 * E / (E + 5)
            self.ro, self.rs = ro + step(do, 0.05), rs + step(ds, 0.02)
            self.ru = log(max((1 - gamma) * exp(ru) + gamma * kappa * f, 1e-6))
        self.reached["a cull"] += any(culled.values())
        self.reached["a size far from the centre"] += any(w_tilde[i] < w[i] for i in sold)
        self.reached["a bounded step"] += abs(ds) > 2 * sqrt(0.02)
        self.reached["bounded units"] += kappa < 1


def wild_dates(almanac, x, v, observed):
    e = {t: x[t] - median(x[k] for k in observed if abs(k - t) <= 4) for t in observed}
    furthest = max(log(3), 5 * 1.48 * median(map(abs, e.values())))
    lags = almanac.N, almanac.Y - 1, almanac.Y, almanac.Y + 1
    lags += (*range(20, 24), *range(28, 32)) if almanac.has_month else ()
    feasts = [day for days in almanac.holidays.values() for day in days]
    return {
        t
        for t in e
        if abs(e[t]) > max(furthest, 5 * sqrt(v[t]))
        and not any(-14 <= day - feast <= 7 for day in almanac.days(t) for feast in feasts)
        and not any(e.get(k, 0) / e[t] > 1 / 3 for lag in lags for k in (t - lag, t + lag))
    }
