"""Empirical Bayes with sold-out periods: equivalent statistics and hyperparameters, in turn."""

import numpy as np

from tsbhb_pymc.panel.statistics import EquivalentStats, ItemStats, moments, ratio
from tsbhb_pymc.static.groups.empirical_bayes import estimate_sizes
from tsbhb_pymc.static.groups.tables import MIN_SIGMA, Members
from tsbhb_pymc.static.sell_outs.censored import Censored
from tsbhb_pymc.static.sell_outs.equivalent import Hyper, improved

MAX_ROUNDS = 40
# A change in mu0 or in the log of the spread of sizes at which to stop, and what a small group may
# add to it, in units of its sampling error.
_SETTLED, _OF_ERROR = 0.01, 0.5
_GUESS = 0.25  # a variance of log sizes, worth one observation


def _start(stats: ItemStats, members: Members) -> Hyper:
    """Give rough Log-Normal estimates, from moments."""
    item, row, n_rows = members.item, members.row, members.n_rows
    n_items, mu0, between = moments(row, stats.log_mean[item], n_rows, 1.0 * (stats.m[item] > 0))
    ss, df = (np.bincount(row, x[item], n_rows) for x in (stats.log_ss, stats.size_df))
    tau, sigma = np.sqrt((between + _GUESS) / (n_items + 1)), np.sqrt((ss + _GUESS) / (df + 1))
    return {"mu0": mu0, "tau": tau, "sigma": sigma}


def _scored(stats: ItemStats, members: Members, hyper: Hyper) -> Hyper:
    """Take one step of Fisher scoring toward the Log-Normal estimates, which is far quicker."""
    item, row = members.item, members.row
    n, between, within = stats.n_sizes[item], hyper["tau"] ** 2, hyper["sigma"] ** 2
    precision = n / (n * between[row] + within[row])

    def summed(x: np.ndarray) -> np.ndarray:
        return np.bincount(row, x, members.n_rows)

    mu0 = ratio(summed(precision * stats.log_mean[item]), summed(precision))
    misfit = (precision * (stats.log_mean[item] - mu0[row])) ** 2 - precision
    by_sigma = (
        ratio(misfit, n) * within[row] + stats.log_ss[item] / within[row] - stats.size_df[item]
    )
    between = between + ratio(summed(misfit), summed(precision**2))
    information = summed(stats.size_df[item] + (ratio(precision, n) * within[row]) ** 2)
    within = within * (1 + ratio(summed(by_sigma), information)).clip(0.25, 4)
    tau = np.sqrt(np.maximum(between, hyper["tau"] ** 2 / 4))
    return {"mu0": mu0, "tau": tau, "sigma": np.maximum(np.sqrt(within), MIN_SIGMA)}


def equivalent_stats(
    stats: ItemStats, censored: Censored, members: Members, group: np.ndarray, size: str, df: float
) -> tuple[EquivalentStats, np.ndarray]:
    """Give the statistics at which the groups' estimates stand still, and which groups' did.

    `df` is the prior's worth in an item's own variance.
    """
    found, spread = EquivalentStats.as_sold(stats), "shape" if size == "gamma" else "sigma"
    hyper = estimate_sizes(found, members, size)[0] if size == "gamma" else _start(stats, members)
    n_sales = np.bincount(members.row, stats.m[members.item], members.n_rows)
    allowed = _SETTLED + _OF_ERROR / np.sqrt(1 + n_sales)
    for _ in range(MAX_ROUNDS):
        own = {name: x[group[censored.items]] for name, x in hyper.items()}
        found, before = improved(censored, found, own, df), hyper
        if size == "gamma":
            hyper = estimate_sizes(found, members, size)[0]
        else:
            hyper = _scored(found, members, hyper)
        moves = hyper["mu0"] - before["mu0"], np.log(hyper[spread] / before[spread])
        if (settled := (np.abs(moves) < allowed).all(axis=0)).all():
            break
    n_exact = np.bincount(members.row, censored.exact.m[members.item], members.n_rows)
    return found, settled & ((n_exact > 0) | (n_sales == 0))
