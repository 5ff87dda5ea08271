"""Empirical Bayes: the hyperparameters that maximise the tabulated marginal likelihood."""

import numpy as np
from scipy import special

from tsbhb_pymc.panel.statistics import ItemStats, ratio
from tsbhb_pymc.sampling.result import Inference
from tsbhb_pymc.static.groups import gamma_tables, newton
from tsbhb_pymc.static.groups.tables import (
    MIN_SIGMA,
    Members,
    OccurrenceTable,
    SizeTable,
    occurrence_log_likelihood,
    size_log_likelihood,
    variance_of_item_mean,
)

# Where items differ no more than chance allows, the likelihood rises without end in
# alpha + beta. At this cap their own data have no weight to speak of.
MAX_CONCENTRATION = 1e6
_MIN_CONCENTRATION = 1e-2

Estimate = tuple[dict[str, np.ndarray], np.ndarray]  # values by row, and which rows converged


def _best_start(objective: newton.Objective, starts: list[np.ndarray]) -> np.ndarray:
    """Choose among a few starts, as a small group can have a second maximum at a boundary."""
    values = np.array([objective(start)[0] for start in starts])
    best = (values >= values.max(axis=0) - 1e-6).argmax(axis=0)  # ties go to the first
    return np.array(starts)[best, np.arange(len(best))]


def estimate_occurrence(table: OccurrenceTable) -> Estimate:
    """Estimate alpha and beta, as the logit of their mean and the log of their sum."""

    def objective(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, concentration = special.expit(point[:, 0]), np.exp(point[:, 1])
        step = table.k / concentration[:, None]
        sales = table.sales / (mean[:, None] + step)
        zeros = table.zeros / (1 - mean[:, None] + step)
        by_mean = (sales - zeros).sum(axis=1) * mean * (1 - mean)
        by_concentration = (step * (table.periods / (1 + step) - sales - zeros)).sum(axis=1)
        value = occurrence_log_likelihood(table, mean, concentration)
        return value, np.column_stack([by_mean, by_concentration])

    sales, periods = table.sales.sum(axis=1), table.periods.sum(axis=1)
    logit = special.logit(np.clip(ratio(sales, periods), 1e-9, 1 - 1e-9))
    starts = [np.column_stack([logit, np.full(len(logit), np.log(c))]) for c in (10, 1, 100, 1e5)]
    point, converged = newton.maximise(
        objective,
        _best_start(objective, starts),
        lower=np.array([-21, np.log(_MIN_CONCENTRATION)]),
        upper=np.array([21, np.log(MAX_CONCENTRATION)]),
    )
    mean, concentration = special.expit(point[:, 0]) * (sales > 0), np.exp(point[:, 1])
    return {"alpha": mean * concentration, "beta": (1 - mean) * concentration}, converged


def estimate_size(table: SizeTable) -> Estimate:
    """Estimate tau and sigma by their logs; given them, mu0 has a closed form."""

    def objective(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tau, sigma = np.exp(point).T
        variance = variance_of_item_mean(table.m, tau, sigma)
        mu0 = table.precision_weighted_mean(variance)
        squares = table.spread + table.count * (table.centre - mu0[:, None]) ** 2
        misfit = (squares / variance - table.count) / variance
        by_tau = tau**2 * misfit.sum(axis=1)
        by_sigma = sigma**2 * (misfit / table.m).sum(axis=1)
        by_sigma += table.within_ss / sigma**2 - table.within_df
        return size_log_likelihood(table, mu0, tau, sigma), np.column_stack([by_tau, by_sigma])

    n_items = table.count.sum(axis=1)
    centre = table.precision_weighted_mean(np.ones(1))
    between = (table.spread + table.count * (table.centre - centre[:, None]) ** 2).sum(axis=1)
    between = np.maximum(ratio(between, n_items), MIN_SIGMA**2)
    # With one sale an item only tau² + sigma² is known, and this start shares it equally.
    repeats = table.within_df > 0
    within = np.where(repeats, ratio(table.within_ss, table.within_df), between / 2)
    starts = [np.log([between * share, within]).T / 2 for share in (0.5, 1, 0.1)]
    start = np.where(repeats[:, None], _best_start(objective, starts), starts[0])
    point, converged = newton.maximise(
        objective, start, lower=np.log([MIN_SIGMA / 10, MIN_SIGMA]), upper=np.log([1e3, 1e3])
    )
    tau, sigma = np.exp(point).T
    mu0 = table.precision_weighted_mean(variance_of_item_mean(table.m, tau, sigma))
    # With no size to learn from, an item's first sale should speak for itself.
    return {"mu0": mu0, "tau": np.where(n_items > 0, tau, 1.0), "sigma": sigma}, converged


def estimate_sizes(stats: ItemStats, members: Members, size: str) -> Estimate:
    """Estimate the hyperparameters of either law of sizes."""
    if size == "gamma":
        return gamma_tables.estimate(gamma_tables.GammaTable.of(stats, members))
    return estimate_size(SizeTable.of(stats, members))


def infer(stats: ItemStats, members: Members, size: str, bootstrap: int, seed: int) -> Inference:
    """Estimate each group's hyperparameters: as one draw, or as one for each bootstrap resample."""
    n_groups = members.n_rows
    if bootstrap:
        members = members.resampled(bootstrap, np.random.default_rng(seed))
    rates, rates_converged = estimate_occurrence(OccurrenceTable.of(stats, members))
    sizes, sizes_converged = estimate_sizes(stats, members, size)
    draws = {name: values.reshape(-1, n_groups) for name, values in (rates | sizes).items()}
    converged = (rates_converged & sizes_converged).reshape(-1, n_groups).all(axis=0)
    return Inference(draws, {"converged": converged})
