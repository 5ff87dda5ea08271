"""The section "Changes". S is the number of sales before the one that is judged."""

from math import log


class Change:
    """A possible change."""

    def __init__(self, b, s, Y):
        self.b, self.s, self.log_odds = b, s, -log(20 * Y)
        self.n = self.total = 0

    def add(self, v, S):
        self.log_odds += min(self.evidence(v, S), 2.5)
        self.n, self.total = self.n + 1, self.total + v


class OfRate(Change):
    def evidence(self, v, S):
        def g(A, B):
            return log(A / (A + B + v)) - v * log(1 + A / (B + max(v - 1, 0) / 2))

        earlier_zeros = (S - self.n) * (1 - self.b) / self.b
        return g(self.n + 0.5, self.total + 0.5) - g(S + 0.5, self.total + 0.5 + earlier_zeros)


class OfSize(Change):
    def evidence(self, v, S):
        def e(k):
            return v - self.b - (self.total - self.n * self.b) / k

        def t(k):
            variance = self.s**2 * (1 + 1 / k)
            return -3 * log(1 + e(k) ** 2 / (5 * variance)) - log(variance) / 2

        return t(self.n + self.s**2) - max(t(S), -log(max(abs(e(S)), 2 * self.s)) - 1)


class Monitor:
    candidate = latest = None

    def finds(self, afresh, v, S):
        """Judge a sale, and say whether it makes the candidate a change."""
        for change in filter(None, (afresh, self.candidate, self.latest)):
            change.add(v, S)
        if not self.candidate or afresh.log_odds >= self.candidate.log_odds:
            self.candidate = afresh
        if self.candidate.log_odds < 0:
            return False
        self.candidate, self.latest = None, self.candidate
        return True
