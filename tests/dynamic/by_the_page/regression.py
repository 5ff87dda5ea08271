"""The sections "Features" and "Terms"."""

from math import exp, inf, log, pi, sqrt

import numpy as np
from scipy.special import logit

from .indices import over
from .item import credibility

MEMORY = {1: "half-life 1", 4: "half-life 4", 16: "half-life 16", inf: "permanent"}
NOT_HELD = ("season weight", "item's year", "panel level")


def contrasts(items, measure):
    """Gamma for each bin of the year."""
    found = {}
    for b in range(items[0].cycles["year"].K):
        w, information = [], []
        for item in items:
            A, B, D, M, _ = item.cycles["year"].of_bin(b)
            u, info = (A - B, (A + B) / 2) if measure == "o" else (D / item.varsigma, M)
            if info > 0:
                w.append(min(u**2 / info, 25))
                information.append(info)
        if w:
            found[b] = np.array(w), sum(information)
    usual = np.median([w.mean() for w, _ in found.values()])
    return {
        b: len(w) / info * max(w.mean() - usual - 1.5 * w.std() / sqrt(len(w)), 0)
        for b, (w, info) in found.items()
        if len(w) >= 10
    }


def odds_against(cycles):
    """Theta, from one cycle of each item."""
    Theta = 200
    for _ in range(10):
        Theta = (len(cycles) + 50) / (sum(cycle.belief(Theta) for cycle in cycles) + 50 / 201) - 1
    return min(Theta, 200)


def bins_ahead(cycle, origin, target):
    return sum(cycle.bin(t) != cycle.bin(t + 1) for t in range(origin + 1, target))


def pattern(item, Theta, origin, target):
    total = 0
    for name, cycle in item.cycles.items():
        b = cycle.believed(item, Theta[name], cycle.bin(target), bins_ahead(cycle, origin, target))
        u = cycle.usual(item)
        total += log((b + 1e-6) * (1 - u + 1e-6) / ((1 - b + 1e-6) * (u + 1e-6)))
    return total


def widened(item):
    """Alpha, beta and tau, and the item's variance v."""
    S, N, worth = item.S[inf], item.S[inf] + item.F[inf], item.alpha + item.beta
    v = (20 * max(item.sigma, 0.03) ** 2 + item.R) / (20 + max(S - 1, 0))
    p, tau = item.alpha / worth, item.tau
    if N and (V_p := ((S / N - p) / 3) ** 2 - p * (1 - p) / N) > 0:
        worth = min(worth, max(p * (1 - p) / V_p - 1, 1))
    if S:
        tau = sqrt(max(tau**2, ((item.L[inf] / S - item.mu0) / 3) ** 2 - v / S))
    return p * worth, (1 - p) * worth, tau, v


def predictors(item, almanac, h, shared, gamma, theta, Theta, whole):
    """Each predictor's offset, and its terms by (effect, term), before any log lead is put in."""
    S, F, L, origin = item.S, item.F, item.L, almanac.T - 1
    sigma, n = max(item.sigma, 0.03), S[inf] + F[inf]
    alpha, beta, tau, v = widened(item)
    p0 = np.clip((S[inf] + alpha) / (n + alpha + beta), 1e-9, 1 - 1e-6)
    p1 = np.clip((S[inf] + p0) / (n + 1), 1e-9, 1 - 1e-6)
    mu = (L[inf] + item.mu0 * v / tau**2) / (S[inf] + v / tau**2)
    s = sqrt(v + v / (S[inf] + v / tau**2) + whole * 0.03 * exp(-2 * max(mu, 0)))

    o, m, w = logit(p1), mu - item.mu0, (S[inf] + 1) ** -0.5
    r, c, d = {}, {}, {}
    for k in item.rungs:
        r[k] = log((S[k] + 0.5) * ((S[k] + F[k]) * (1 - p1) + 0.5))
        r[k] -= log((F[k] + 0.5) * ((S[k] + F[k]) * p1 + 0.5))
        c[k] = sum(cycle.explains(item, k) for cycle in item.cycles.values())
        d[k] = (L[k] - S[k] * mu) / (S[k] + 0.5) - c[k]
    r[inf] = o - logit(p0)
    d0 = item.x_last - mu - c[1] * (S[1] + 0.5) / (S[1] + 0.001) if S[inf] else 0
    u = log((item.U + exp(mu)) / (S[inf] + 1)) - mu
    e = {k: log((E + sigma / 2) / (item.n_E + 1)) for k, E in item.E.items()}
    quick, slow = (e[k] - log(s * sqrt(2 / pi)) for k in (4, item.slow))
    q, (on_break, active, _) = item.silence.q, item.silence.chances(h, theta)
    rise = shared["s"]["level"] - over(item.Gamma, item.n)

    occurrence = {
        ("base", "intercept"): 1,
        ("memory", "half-life 4 by log odds"): 0.3 * r[4] * o,
        ("change", "forgotten"): log((max(F[inf] - item.Phi_o, 0) + 0.5) / (F[inf] + 0.5)),
        ("death", "log length"): log(1 + q),
        ("death", "missed sales"): log(1 + q * p1),
        ("break", "log length"): on_break * (log(1 + q) - 2),
        ("break", "log chance to be active"): log(active),
        ("break", "active, at short leads"): log(active),
        ("break", "surprise"): 2 * min(-item.silence.Lambda / 8, 1) * item.silence.has_sold,
        ("tie", "log size"): m,
        ("tie", "last sale"): d0,
        ("tie", "lumpiness"): u,
        ("base", "log odds"): o,
        ("memory", "just sold"): q == 0 and item.silence.has_sold,
        ("lead", "memory: half-life 4"): r[4],
        ("lead", "death: log length"): log(1 + q),
    }
    size = {
        ("base", "intercept"): 1,
        ("base", "log size"): m,
        ("base", "log size by few sales"): m * w,
        ("base", "lumpiness"): u,
        ("memory", "last sale"): d0,
        ("memory", "half-life 1 by error"): d[1] * e[4],
        ("memory", "half-life 4 by error"): d[4] * e[4],
        ("change", "forgotten"): over(item.Phi_s, S[inf]),
        ("lead", "change: forgotten"): over(item.Phi_s, S[inf]),
        ("tie", "log odds"): o,
        ("panel level", "rise"): rise,
        ("panel level", "rise by lead"): rise,
        ("panel level", "drift"): shared["s"]["drift"],
        ("lead", "base: log size"): m,
        ("lead", "tie: log odds"): o,
    }
    scale = {
        ("scale", "intercept"): 1,
        ("scale", "few sales"): w,
        ("scale", "log size"): m,
        ("scale", "recent log odds"): r[4],
        ("scale", "spread"): log(s / sigma),
        ("scale", "quick error"): quick,
        ("scale", "slow error by few sales"): slow * w,
        ("scale", "quick move"): abs(d[4]),
        ("scale", "slow move"): abs(d[item.slow]),
        ("scale", "seasonal move"): abs(
            sum(shared["s"][p] for p in ("season", "month", "year", "holiday"))
        ),
        ("lead", "scale"): 1,
        ("lead", "scale: quick error"): quick,
        ("lead", "scale: slow error"): slow,
    }
    for k, name in MEMORY.items():
        if k in item.rungs:
            occurrence["memory", name] = r[k]
            size["memory", name] = size["lead", f"memory: {name}"] = d[k]
    for terms, parts in (occurrence, shared["o"]), (size, shared["s"]):
        terms["season weight", "the panel's"] = parts["season"]
        if len(item.cycles) == 2:
            terms["season weight", "the panel's year"] = parts["year"]
        if almanac.has_month:
            terms["season weight", "the panel's month"] = parts["month"]
        if almanac.holidays:
            terms["season weight", "holidays"] = parts["holiday"]
    for name, cycle in zip(("the item's", "the item's year"), item.cycles.values(), strict=False):
        A, B, D, M, _ = cycle.of_bin(cycle.bin(origin + h))
        occurrence["season weight", name] = log((1 + A / 2) / (1 + B / 2))
        size["season weight", name] = cycle.Z(M) * over(D, M)
    if year := item.cycles.get("year"):
        b, Z, rho = year.bin(origin + h), year.Z, year.rho
        A, B, D, M, _ = year.of_bin(b)
        A_, B_, D_, M_, _ = year.with_neighbours(b, bins_ahead(year, origin, origin + h))
        D_bar, go, gs = over(D, M), gamma["o"].get(b, 0), gamma["s"].get(b, 0)
        odds = rho / (1 - rho) + gs
        occurrence["item's year", "neighbours"] = log((1 + A_ / 2) / (1 + B_ / 2))
        occurrence["item's year", "contrast"] = log((1 + go * A) / (1 + go * B))
        size["item's year", "neighbours"] = D_ / (M_ + 1)
        size["item's year", "credible neighbours"] = Z(M_) * over(D_, M_) - Z(M) * D_bar
        size["item's year", "contrast"] = (credibility(M, odds / (1 + odds)) - Z(M)) * D_bar
        doubt = 4**2 * exp(2 * e[4]) / max(M, 1)
        size["item's year", "peak"] = (1 - Z(M)) * D_bar**3 / (D_bar**2 + doubt)
        size["item's year", "carry-over"] = year.P[1] / (S[1] + 0.5)
        scale["scale", "left by the item's year"] = log(1 - rho * Z(M)) / 2

    moved = {k: parts["level"] + parts["growth"] + parts["drift"] for k, parts in shared.items()}
    return {
        "occurrence": (
            logit(p0) + pattern(item, Theta, origin, origin + h) + moved["o"],
            occurrence,
        ),
        "size": (mu + moved["s"], size),
        "scale": (log(s), scale),
        "skew": (0, {("skew", "intercept"): 1}),
        "tail": (0, {("tail", "intercept"): 1}),
    }


def linear(offset, terms, coefficients, lead):
    """The predictor, given each term's coefficient and its range in training."""
    for (effect, term), value in terms.items():
        coefficient, low, high = coefficients[effect, term]
        fading = {"surprise": sqrt(lead), "just sold": lead, "active, at short leads": lead}
        value = value / fading.get(term, 1)
        held = value if effect in NOT_HELD else min(max(value, low), high)
        by_lead = effect == "lead" or term == "rise by lead"
        offset += coefficient * held * (log(lead) if by_lead else 1)
    return offset


def prior_mean(predictor, effect, term):
    if effect == "season weight":
        return int(predictor == "size" or not term.startswith("the item's"))
    return int(term == "contrast")
