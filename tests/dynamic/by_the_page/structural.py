"""The sections "The structural model", "The filter" and "Forecasts", for one index."""

from collections import namedtuple
from math import ceil, exp, pi

import numpy as np
from scipy.linalg import block_diag

from .almanac import AROUND
from .indices import UNOBSERVED, wild_dates

CALENDAR = ("season", "month", "year", "holiday")
Component = namedtuple("Component", "part columns keeps start step")


def k(h):
    return 2 ** (-1 / h)


def knots(n, u):
    distance = np.abs(n * u - np.arange(n))
    return np.maximum(1 - np.minimum(distance, n - distance), 0) - 1 / n


def stationary(part, columns, keep, start):
    start = np.diag(np.array(start, float))
    return Component(part, columns, [keep] * len(start), start, (1 - keep**2) * start)


def components(al):
    P, N = al.P, al.N

    def averaged(of_day):
        return lambda t: np.mean([of_day(day) for day in al.days(t)], axis=0)

    def one(t):
        return [1]

    def season(t):
        return knots(N, al.position(t) / N)

    def month(t):
        return (np.arange(1, 32) == al.day_of_month(t)) - 1 / 31

    def waves(day):
        return np.concatenate([wave(2 * pi * j * al.phi(day)) for wave in (np.cos, np.sin)])

    def within(stretches):
        return averaged(
            lambda day: [
                any(day - after in days for after in range(first, last + 1))
                for first, last in stretches
                for _, days in sorted(al.holidays.items())
            ]
        )

    keep = k(P)
    a, b = np.array([[keep, -keep], [1, -keep]]) / ((1 - keep) * P)
    found = {
        "start": stationary("trend", one, 1, [1]),
        "level": Component("trend", one, [1], np.zeros((1, 1)), np.eye(1) / P),
        "slope": Component(
            "trend", lambda t: [1, 1], [1, keep], np.outer(a, a), (1 - keep**2) * np.outer(b, b)
        ),
        "drift": stationary("drift", one, k(1), [1]),
        "swell": stationary("drift", one, k(24), [1]),
    }
    year = "year" if al.unit == "days" else "season"
    if al.unit != "weeks":
        found["season"] = stationary("season", season, 1, [1] * N)
    if al.unit == "days":
        found["season_change"] = stationary("season", season, k(max(P / 2, 12 * N)), [1] * N)
    if al.has_month:
        found["month"] = stationary("month", month, 1, [1] * 31)
    if al.has_year:
        j = np.arange(1.0, int(min(P / 2, 8)) + 1)
        found["year"] = stationary(year, averaged(waves), k(12 * P), [*j**-2 / sum(j**-2)] * 2)
    if al.unit == "months":
        working = averaged(lambda day: [0.4 if al.weekday(day) < 5 else -1])
        found["working_days"] = stationary(year, working, 1, [1])
    elif al.has_year:
        n = 52 if al.unit == "days" else min(2 * round(P), 104)
        detail = averaged(lambda day: knots(n, al.phi(day)))
        found["year_detail"] = stationary(year, detail, 1, [1] * n)
    if names := len(al.holidays):
        found["holiday"] = stationary("holiday", within([(0, 0)]), 1, [al.d**1.5] * names)
        around = [al.d**0.75] * names * len(AROUND)
        found["around_holiday"] = stationary("holiday", within(AROUND), 1, around)
    return found


class Filtered:
    """An index after its last date, given each component's sigma and its states' omega."""

    def __init__(self, almanac, x, v, unlearned, sigma, omega):
        self.almanac, self.components = almanac, components(almanac)
        sigma = sigma | {"start": 1}
        blocks = self.components.items()
        names = np.array([name for name, c in blocks for _ in c.keeps])
        self.part = np.array([c.part for _, c in blocks for _ in c.keeps])
        self.K = K = np.concatenate([c.keeps for _, c in blocks])
        self.Omega = block_diag(*(sigma[name] ** 2 * c.step for name, c in blocks))
        Sigma = block_diag(*(sigma[n] ** 2 * omega.get(n, 1) * c.start for n, c in blocks))
        self.shock, noise = sigma["shock"] ** 2, sigma["noise"] ** 2
        x, v = np.array(x), np.array(v)
        counted = [t for t in range(almanac.T) if v[t] < UNOBSERVED and t not in unlearned]
        self.wild = wild_dates(almanac, x, v, counted)
        counted = [t for t in counted if t not in self.wild]
        self.centre = np.average(x[counted], weights=1 / (v[counted] + 0.1**2))
        self.nu = noise * v[-max(round(almanac.P / 6), 3) :].min()

        a, rho, self.g, self.outliers, self.jumps = np.zeros(len(K)), 0, [], 0, 0
        for t in range(almanac.T):
            c, shock = self.columns(t), 0
            a, Sigma = K * a, np.outer(K, K) * Sigma + self.Omega
            if v[t] < UNOBSERVED:
                e, F = x[t] - self.centre - c @ a, c @ Sigma @ c + self.shock + noise * v[t]
                xi = max(e**2 / 3**2 - F, 0)
                rho = 0 if xi == 0 else np.sign(e) + (rho if rho * e > 0 else 0)
                lasting = xi if abs(rho) >= (3 if almanac.unit == "days" else 2) else 0
                Sigma = Sigma + np.diag(np.isin(names, ["level", "swell"]) * lasting / 2)
                gain = Sigma @ c / (F + xi)
                a, Sigma = a + gain * e, Sigma - np.outer(gain, Sigma @ c)
                shock = (self.shock + xi - lasting) / (F + xi) * e
                self.outliers += xi > 0
                self.jumps += lasting > 0
            self.g.append(c @ a + shock)
        self.a, self.Sigma = a, Sigma

    def columns(self, t):
        return np.concatenate([c.columns(t) for c in self.components.values()])

    def parts(self, h):
        each = self.columns(self.almanac.T - 1 + h) * self.K**h * self.a
        parts = {p: each[self.part == p].sum() for p in ("drift", *CALENDAR)}
        level = self.a[self.part == "trend"].sum()
        return parts | {"level": level, "growth": each[self.part == "trend"].sum() - level}

    def V(self, h):
        h = min(h, ceil(self.almanac.P))
        c, K = self.columns(self.almanac.T - 1 + h), self.K
        steps = sum((c * K**j) @ self.Omega @ (c * K**j) for j in range(h))
        return (c * K**h) @ self.Sigma @ (c * K**h) + steps + self.shock

    def f_hat(self, h):
        bend = self.nu / (2 * (1 + self.nu) ** 2)
        return exp(self.centre + sum(self.parts(h).values()) + self.V(h) / 2 + bend)
