"""The section "Silences". Theta is the odds of a break and of a stop, the scale and the tail."""

from math import exp, log

import numpy as np


def lasts(q, theta):
    return (1 + np.maximum(q - 1, 0) / theta[2]) ** -theta[3]


class Silence:
    def __init__(self):
        self.a = self.b = 0.5
        self.q = self.Lambda = self.exposure = self.q_star = self.o = 0
        self.has_sold, self.ended = False, []

    @property
    def run(self):
        return self.a, self.b, self.q, self.Lambda

    @property
    def is_break(self):
        return self.has_sold and self.Lambda < log(1e-4)

    def advance(self, seen, z, f, S, F):
        self.o = 0 if seen else self.o + 1
        if z:
            if self.has_sold:
                self.ended.append(self.run)
            if self.is_break:
                self.q_star = max(self.q_star, self.q)
            self.a, self.b, self.q, self.Lambda, self.has_sold = S + 0.5, F + 0.5, 0, 0, True
            self.exposure += 1 / self.a
        elif seen:
            self.Lambda -= f * log(1 + self.a / max(self.b + self.q + (f - 1) / 2, 1e-4))
            self.q += f

    def excuse(self, omega_y, Y):
        keep = 1 - (1 - omega_y) ** 2 * min(12 / Y, 1)
        self.q, self.Lambda = keep * self.q, keep * self.Lambda

    def chances(self, h, theta):
        """Break, active and selling."""
        T, iota = lasts(self.q, theta), min(self.q, 1) * self.has_sold
        chi = min(T / lasts(self.q_star, theta), 1) / max(self.exposure, 1) if self.q_star else 0
        goes_on, pauses = self.a * exp(self.Lambda), iota * theta[0] * T
        alive = (goes_on + pauses + chi) / (goes_on + pauses + chi + iota * theta[1])
        on_break = pauses / (goes_on + pauses)
        active = max(1 - on_break * lasts(self.q + self.o + h + 1 - iota, theta) / T, 1e-4)
        return on_break, active, alive * active**0.8


def log_posterior(log_theta, silences):
    theta = np.exp(log_theta)
    a, b, q, Lambda = np.array([run for s in silences for run in s.ended]).T
    ended = a * np.exp(Lambda) * a / (a + b + q) + theta[0] * (
        lasts(q, theta) - lasts(q + 1, theta)
    )
    total = np.log(ended / (a + theta[0] + theta[1])).sum()
    a, b, q, Lambda = np.array([s.run for s in silences if s.has_sold]).T
    going = a * np.exp(Lambda) + theta[0] * lasts(q, theta) + theta[1]
    total += np.log(going / (a + theta[0] + theta[1])).sum()
    return total - (((log_theta - np.log([0.01, 0.005, 6, 2])) / [2, 1.5, 1, 0.3]) ** 2).sum() / 2
