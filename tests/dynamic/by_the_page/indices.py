"""The sections "The three indices" and "Closures"."""

from collections import defaultdict
from math import exp, isnan, log
from types import SimpleNamespace

UNOBSERVED = 1e6


def over(a, b):
    return a / b if b else 0.0


def variance(a, b):
    return min(a / b, UNOBSERVED) if b else UNOBSERVED


def indices(demand, sigma, P, whole):
    """The indices x and variances v by measure, the expected sales E, and each item's mu."""
    base = {i: SimpleNamespace(S=0, Z=0, n=0, L=0, Q=0, U=0, X=0) for i in demand}
    x, v, expected = {k: [] for k in "osu"}, {k: [] for k in "osu"}, []
    ro = rs = ru = sum_D = sum_C = 0.0
    begun = set()
    for t, row in enumerate(zip(*demand.values(), strict=True)):
        y = {i: value for i, value in zip(demand, row, strict=True) if not isnan(value)}
        sold = [i for i in y if y[i] > 0]
        p, m, mu, w = {}, {}, {}, {}
        for i in y:
            b = base[i]
            for name, value in vars(b).items():
                setattr(b, name, value * 2 ** (-4 / max(P, 12)))
            p[i], m[i] = over(b.S * exp(ro), b.S * exp(ro) + b.Z), over(b.L, b.n)
            if b.X > 0:
                mu[i] = b.U / b.X
            of_ones = 0.25 * exp(-max(m[i], 0)) if whole else 0
            w[i] = b.n / (b.n + 1) / max((b.Q + 2 * sigma[i] ** 2) / (b.n + 2), of_ones, 0.05**2)

        E = sum(p.values())
        A = sum(1 - p[i] for i in sold if base[i].S + base[i].Z > 0)
        B = sum(p[i] for i in y if y[i] == 0)
        xo, vo = ro + log((A + 0.5) / (B + 0.5)), variance(2, A + B)
        W = sum(w[i] for i in sold)
        xs, vs = rs + over(sum(w[i] * (log(y[i]) - m[i] - rs) for i in sold), W), variance(1, W)
        M, C = sum(mu.values()), sum(value**1.5 for value in mu.values())
        f = sum(y[i] for i in mu) / M if M else exp(ru)
        sum_D += sum((y[i] - mu[i] * f) ** 2 for i in mu)
        sum_C += C * exp(2 * ru)
        vu = max(variance(C * over(sum_D, sum_C), M**2), 1e-8)
        bend = 1 + max(vu, 0.01)
        xu = ru + bend * log(1 + (f * exp(-ru) - 1) / bend)
        for k, index, noise in zip("osu", (xo, xs, xu), (vo, vs, vu), strict=True):
            x[k].append(index)
            v[k].append(noise)
        expected.append(E)

        do, ds = (xo - ro) / (1 + vo / 0.05), (xs - rs) / (1 + vs / 0.02)
        shut = not sold and E >= 10
        for i in y:
            b, z, launch = base[i], y[i] > 0, t > 0 and i not in begun
            if not (launch or shut or (t == 0 and len(sold) == len(y))):
                b.S += z * exp(-p[i] * do)
                b.Z += (1 - z) * exp(ro + (1 - p[i]) * do)
            if z:
                ell = log(y[i]) - rs - ds
                b.Q, b.n, b.L = b.Q + b.n / (b.n + 1) * (ell - m[i]) ** 2, b.n + 1, b.L + ell
            if not launch:
                b.U, b.X = b.U + y[i], b.X + f
        begun |= set(y)

        if not shut:
            gamma = 0.2 * E / (E + 5)
            ro, rs = ro + 0.2 * do, rs + 0.2 * ds
            ru = log(max((1 - gamma) * exp(ru) + gamma * f, 1e-6))
    for k in "osu":
        v[k][0] = v[k][1]
    return x, v, expected, {i: b.U / b.X for i, b in base.items() if b.X > 0}


class Closures:
    def __init__(self, almanac, sold, expected):
        self.almanac, self.J, self.q = almanac, max(int(14 / almanac.d), 1), 0
        self.missed, self.had_a_sale = defaultdict(lambda: (0, 0)), set()
        self.unobserved, ever_closed = set(), set()
        by_day, after_sale = almanac.unit == "days", self.missed.copy()
        for t, E in enumerate(expected):
            occasions = almanac.occasions(t)
            if sold[t]:
                self.q = 0
                self.missed.update(dict.fromkeys(occasions, (0, 0)))
                self.had_a_sale.update(occasions)
                after_sale = self.missed.copy()
            elif self.closed(t):
                self.unobserved.add(t)
            elif E > 0:
                for occasion in occasions:
                    sales, dates = self.missed[occasion]
                    self.missed[occasion] = sales + E, dates + 1
                if E >= 10:
                    self.q += 1
                    if by_day or self.q > 1:
                        self.unobserved.add(t)
            if by_day and not any(sold[max(t - self.J, 0) : t + 1]):
                self.missed = after_sale.copy()
            ever_closed.update(filter(self.is_closed, occasions))
        self.unlearned = {
            t for t in range(almanac.T) if not sold[t] and ever_closed & {*almanac.occasions(t)}
        }

    def is_closed(self, occasion):
        sales, dates = self.missed[occasion]
        needed = (1 if occasion[0] == "holiday" else 2) + (occasion in self.had_a_sale)
        return sales >= 10 and dates >= needed

    def closed(self, t):
        return any(map(self.is_closed, self.almanac.occasions(t)))

    def open(self, h):
        if self.closed(self.almanac.T - 1 + h):
            return 0.0
        return (h / (h + self.q)) ** 2 if self.q > self.J else 1.0
