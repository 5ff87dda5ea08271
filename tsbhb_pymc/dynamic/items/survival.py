"""Learning how often silent items come back, from the runs that ended and those that go on."""

import numpy as np
from scipy import optimize

from tsbhb_pymc.dynamic.items.silence import Runs, Survival
from tsbhb_pymc.posterior.draws import evenly

# Log-Normal priors. With no long run to go by, a long silence is taken for a stop.
UNLEARNED = Survival(breaks=0.01, stops=0.005, scale=6.0, tail=2.0)
_PRIOR, _PRIOR_SD = np.log(UNLEARNED), np.array([2.0, 1.5, 1.0, 0.3])
_MOST_RUNS = 1000  # of each kind
_UNLIKELY = np.log(0.02)


def _thinned(runs: Runs) -> tuple[Runs, np.ndarray]:
    """Choose a sample with weights, in which the few unlikely runs have a part of their own."""
    log_chance, chosen, weights = runs.log_chance, [], []
    for kind in (log_chance < _UNLIKELY, log_chance >= _UNLIKELY):
        rows = np.flatnonzero(kind)
        # By length and then by the counts, so that the items' order does not matter.
        rows = rows[np.argsort(runs.zeros[rows] + runs.a[rows] / 100 + runs.b[rows] / 10_000)]
        chosen.append(rows[evenly(len(rows), _MOST_RUNS)])
        weights.append(np.full(len(chosen[-1]), len(rows) / max(len(chosen[-1]), 1)))
    return Runs(*(x[np.concatenate(chosen)] for x in runs)), np.concatenate(weights)


def survival(ended: Runs, going_on: Runs) -> Survival:
    """Find the posterior mode."""
    (ended, of_ended), (going_on, of_going_on) = _thinned(ended), _thinned(going_on)
    then_a_sale = ended.a / (ended.a + ended.b + ended.zeros)
    by_chance = ended.a * np.exp(ended.log_chance) * then_a_sale + 1e-300
    so_far = going_on.a * np.exp(going_on.log_chance)

    def loss(logs: np.ndarray) -> float:
        own = Survival(*np.exp(logs))
        leaving = own.breaks + own.stops
        back = own.lasting(ended.zeros) - own.lasting(ended.zeros + 1)
        silent = so_far + own.breaks * own.lasting(going_on.zeros) + own.stops
        log_likelihood = of_ended @ np.log((by_chance + own.breaks * back) / (ended.a + leaving))
        log_likelihood += of_going_on @ np.log(silent / (going_on.a + leaving))
        return (((logs - _PRIOR) / _PRIOR_SD) ** 2).sum() / 2 - log_likelihood

    bounds = optimize.Bounds(_PRIOR - 5 * _PRIOR_SD, _PRIOR + 4 * _PRIOR_SD)
    found = optimize.minimize(
        loss, _PRIOR, method="L-BFGS-B", jac="3-point", bounds=bounds, tol=1e-11
    )
    return Survival(*np.exp(found.x).tolist())
