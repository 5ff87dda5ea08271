"""Fitting the dynamic model by predictive likelihood.

First the effects, then the memory together with one prior for all items, then each group's prior.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from tsbhb_pymc.core.dynamics import Shared
from tsbhb_pymc.core.effects import Effects
from tsbhb_pymc.core.memory import half_lives, log_alive
from tsbhb_pymc.core.statistics import ItemStats, ratio
from tsbhb_pymc.inference import empirical_bayes, newton
from tsbhb_pymc.inference import predictive_likelihood as likelihood
from tsbhb_pymc.inference.predictive_likelihood import Columns, Terms
from tsbhb_pymc.inference.result import Inference
from tsbhb_pymc.inference.tables import MIN_SIGMA, Members
from tsbhb_pymc.panel.sparse import SparsePanel

# Leads up to this share of the longest history are fitted; longer ones have too little past.
_LEAD_SHARE = 8
MAX_ITERATIONS = 500
_CACHED_TERMS = 12_000  # scored at a time, which keeps the work in the processor's cache
# Weak ridges hold each parameter near its start, so a panel with little to say stays near TSBHB.
_RIDGE = 1 / 4**2
_FADING_START = -3.0
_DEATH_START = (-5.0, -1.0)
_PRIOR_DF_START = 20.0


@dataclass(frozen=True)
class Block:
    """The terms of occurrence or of size, once only the groups' priors are left to find.

    Attributes
    ----------
    score : callable
        Takes columns, and each term's unconstrained parameters; gives log densities and gradients.
    """

    columns: Columns
    item: np.ndarray
    weight: float
    score: Callable[[Columns, np.ndarray], tuple[np.ndarray, np.ndarray]]


def occurrence_score(c: Columns, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Score terms at (log alpha, log beta)."""
    prior = np.exp(point)
    by_alpha, by_beta = likelihood.occurrence_gradient(c, *prior)
    return likelihood.occurrence_log_density(c, *prior), np.array(
        [by_alpha * prior[0], by_beta * prior[1]]
    )


def size_score(c: Columns, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Score terms at (mu0, log tau, log sigma)."""
    prior = point[0], np.exp(point[1]), np.exp(point[2])
    by = likelihood.size_gradient(c, *prior)
    return likelihood.size_log_density(c, *prior), np.array(
        [by["mu0"], by["log_tau"], by["log_sigma"]]
    )


def _maximise(
    objective_of: Callable[[slice], Callable],
    start: np.ndarray,
    terms: Terms,
    lowest: np.ndarray,
    unit: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Maximise over steps from `start`, each measured in its `unit` and under the ridge."""
    size = max(len(terms.demand) * terms.weight, 1)
    firsts = range(0, max(len(terms.demand), 1), _CACHED_TERMS)
    parts = [objective_of(slice(first, first + _CACHED_TERMS)) for first in firsts]

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = (
            np.sum(x, axis=0)
            for x in zip(*(part(start + unit * step) for part in parts), strict=True)
        )
        pull = _RIDGE * step
        return (pull @ step / 2 - terms.weight * value) / size, (
            pull - terms.weight * unit * gradient
        ) / size

    bounds = optimize.Bounds(np.clip((lowest - start) / unit, -8, 0), 8)
    options = {"maxiter": MAX_ITERATIONS, "maxcor": 30, "ftol": 1e-8, "gtol": 1e-6}
    found = optimize.minimize(
        loss, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return start + unit * found.x, bool(found.success or np.abs(found.jac).max() < 1e-4)


def _by_shares(shares: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Carry a gradient back through the softmax."""
    return shares * (gradient - shares @ gradient)


def occurrence_objective(
    terms: Terms, excess: np.ndarray
) -> tuple[Callable, Callable[[np.ndarray], Columns]]:
    """Give the objective in (log alpha, log beta, tie, death, its log slope, memory logits)."""
    fixed, counts, silence = (
        likelihood.occurrence_columns(terms),
        terms.counts,
        terms.counts.silence(),
    )

    def columns(point: np.ndarray) -> Columns:
        alive = np.maximum(log_alive(silence, np.array([point[3], np.exp(point[4])])), -30)
        shares, lift = special.softmax(point[5:]), point[2] * excess + alive
        weighted = {"sales": counts.sales @ shares, "zeros": counts.zeros @ shares}
        return (
            fixed
            | weighted
            | {"factor": fixed["factor"] * np.exp(lift), "alive": alive, "lift": lift}
        )

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        c = columns(point)
        value, by_prior = occurrence_score(c, point[:2])
        by_sales, by_zeros = by_prior / np.exp(point[:2, None])
        by_memory = _by_shares(
            special.softmax(point[5:]), by_sales @ counts.sales + by_zeros @ counts.zeros
        )
        by_lift = by_sales * (np.exp(point[0]) + c["sales"])
        by_death = by_lift * np.expm1(c["alive"]) * (c["alive"] > -30)
        own = [by_lift @ excess, by_death.sum(), by_death @ silence * np.exp(point[4])]
        return value.sum(), np.array([*by_prior.sum(axis=1), *own, *by_memory])

    return objective, columns


def size_objective(
    sales: Terms, log_odds: np.ndarray, whole: bool
) -> tuple[Callable, Callable[[np.ndarray], Columns]]:
    """Give the objective in (mu0, log tau, log sigma, tie, log df, the memory's logits)."""
    fixed, counts = likelihood.size_columns(sales, whole), sales.counts
    m, ss = counts.scatter()
    own_df = np.maximum(m - 1, 0)

    def columns(point: np.ndarray) -> Columns:
        shares, df = special.softmax(point[5:]), np.exp(point[4])
        weighted = {"sizes": counts.sales @ shares, "log_sum": counts.logs @ shares}
        variance = {"borrowed": df / (df + own_df), "own_variance": ss / (df + own_df)}
        return fixed | weighted | variance | {"tied": point[3] * log_odds}

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        c, prior = columns(point), (point[0], *np.exp(point[1:3]))
        by = likelihood.size_gradient(c, *prior)
        by_df = c["borrowed"] * ((1 - c["borrowed"]) * prior[2] ** 2 - c["own_variance"])
        by_memory = _by_shares(
            special.softmax(point[5:]), by["sizes"] @ counts.sales + by["log_sum"] @ counts.logs
        )
        gradient = [
            by["mu0"].sum(),
            by["log_tau"].sum(),
            by["log_sigma"].sum(),
            by["mu0"] @ log_odds,
            by["variance"] @ by_df,
        ]
        return likelihood.size_log_density(c, *prior).sum(), np.append(gradient, by_memory)

    return objective, columns


@dataclass(frozen=True)
class DynamicEstimate:
    """The estimates, and the terms from which full Bayes takes over."""

    shared: Shared
    inference: Inference
    blocks: tuple[Block, Block]


def estimate(
    sample: SparsePanel,
    items: np.ndarray,
    effects: Effects,
    stats: ItemStats,
    group: np.ndarray,
    n_groups: int,
    whole: bool,
) -> DynamicEstimate:
    """Fit the memory and the priors on a `sample`, whose items stand at `items` in the panel."""
    longest = int(sample.length.max())
    half_life, longest_lead = half_lives(longest), max(longest // _LEAD_SHARE, 1)
    terms = Terms.of(sample, items, effects, half_life, longest_lead)
    static = empirical_bayes.infer(
        stats, Members.of(np.zeros_like(group), 1), "lognormal", 0, 0
    ).draws
    alpha, beta, mu0, tau, sigma = (values.item() for values in static.values())
    memory = np.append(0, np.full(len(half_life) - 1, _FADING_START))

    typical = float(ratio(stats.m @ stats.log_mean, stats.m.sum()))
    excess = terms.counts.excess_log_size(typical)
    _, columns = occurrence_objective(terms, excess)
    # From a boundary, where the likelihood is flat, the optimiser would not find its way back.
    start = np.log(np.maximum(np.array([alpha, beta]) * min(1, 100 / (alpha + beta)), 1e-6))
    rate, rate_ok = _maximise(
        lambda rows: occurrence_objective(terms[rows], excess[rows])[0],
        np.array([*start, 0, *_DEATH_START, *memory]),
        terms,
        np.array(-np.inf),
        np.ones(1),
    )
    rates = Block(columns(rate), terms.item, terms.weight, occurrence_score)

    sales, sold = terms.sales(), terms.demand > 0
    odds = (np.exp(rate[0]) + rates.columns["sales"]) / (np.exp(rate[1]) + rates.columns["zeros"])
    log_odds = (np.log(odds) + rates.columns["lift"])[sold]
    usual = float(ratio(log_odds.sum(), len(log_odds)))
    _, columns = size_objective(sales, log_odds - usual, whole)
    start = np.array(
        [
            mu0,
            np.log(max(tau, sigma / 4, MIN_SIGMA)),
            np.log(sigma),
            0,
            np.log(_PRIOR_DF_START),
            *memory,
        ]
    )
    lowest = np.where(np.isin(np.arange(len(start)), [1, 2]), np.log(MIN_SIGMA), -np.inf)
    # The static fit has used every sale, so the priors of size need move only a little from it.
    spread = min(np.hypot(tau, sigma), 1)
    unit = np.array([spread, 0.25, 0.25, spread / 4, *np.ones(1 + len(memory))])
    size, size_ok = _maximise(
        lambda rows: size_objective(sales[rows], log_odds[rows] - usual, whole)[0],
        start,
        sales,
        lowest,
        unit,
    )
    sizes = Block(columns(size), sales.item, terms.weight, size_score)

    rate_priors, rates_ok = _by_group(rates, group, n_groups, rate[:2], np.array(-np.inf))
    size_priors, sizes_ok = _by_group(sizes, group, n_groups, size[:3], lowest[:3])
    values = [
        np.exp(rate_priors[0]) * (alpha > 0),
        np.exp(rate_priors[1]),
        size_priors[0],
        *np.exp(size_priors[1:]),
    ]
    draws = {name: value[None] for name, value in zip(static, values, strict=True)}
    shares = special.softmax([rate[5:], size[5:]], axis=1)
    shared = Shared(
        half_life=half_life,
        memory=shares,
        death=np.array([rate[3], np.exp(rate[4])]),
        rate_tie=float(rate[2]),
        usual_log_size=typical,
        size_tie=float(size[3]),
        usual_log_odds=usual,
        variance_prior_df=float(np.exp(size[4])),
        longest_lead=longest_lead,
    )
    converged = rates_ok & sizes_ok & rate_ok & size_ok
    return DynamicEstimate(shared, Inference(draws, {"converged": converged}), (rates, sizes))


def _by_group(
    block: Block, group: np.ndarray, n_groups: int, pool: np.ndarray, lowest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit each group's prior to its own terms, starting from the pool's, which is the last."""
    points, converged = np.tile(pool, (n_groups, 1)), np.ones(n_groups, bool)
    if n_groups > 1:
        own = group[block.item] < n_groups - 1
        row, columns = group[block.item[own]], {k: x[own] for k, x in block.columns.items()}

        def objective(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            value, gradient = block.score(columns, point[row].T)
            sums = block.weight * np.array(
                [np.bincount(row, x, len(point)) for x in (value, *gradient)]
            )
            return sums[0] - _RIDGE * ((point - pool) ** 2).sum(axis=1) / 2, sums[1:].T - _RIDGE * (
                point - pool
            )

        points[:-1], converged[:-1] = newton.maximise(
            objective, points[:-1], np.maximum(pool - 15, lowest), pool + 15
        )
    return points.T, converged
