"""Learning how often silent items come back, from the runs that ended and those that go on."""

import numpy as np
from scipy import optimize, special

from tsbhb_pymc.dynamic.items.records import Record
from tsbhb_pymc.dynamic.items.silence import Runs, Survival
from tsbhb_pymc.posterior.draws import evenly

# Log-Normal priors. With no long run to go by, a long silence is taken for a stop.
UNLEARNED = Survival(breaks=0.01, stops=0.005, scale=6.0, tail=2.0)
_PRIOR, _PRIOR_SD = np.log(UNLEARNED), np.array([2.0, 1.5, 1.0, 0.3])
_MOST_RUNS = 1000  # of each kind
_UNLIKELY = np.log(0.02)  # the chance of a run, below which it is sampled apart
_FURTHEST = 5  # prior standard deviations, which keeps the search finite
_N_TRIED = 101  # odds of a stop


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


def _lasting(law: Survival, zeros: np.ndarray) -> np.ndarray:
    """Give `Survival.lasting`, and its derivatives by the logs of the scale and of the tail."""
    share, length = law.lasting(zeros), np.maximum(zeros - 1, 0) / law.scale
    by_scale, by_tail = law.tail * length / (1 + length), -law.tail * np.log1p(length)
    return np.array([share, share * by_scale, share * by_tail])


def survival(ended: Runs, going_on: Runs) -> Survival:
    """Find the posterior mode."""
    (ended, of_ended), (going_on, of_going_on) = _thinned(ended), _thinned(going_on)
    then_a_sale = ended.a / (ended.a + ended.b + ended.zeros)
    ended_by_chance = ended.a * np.exp(ended.log_chance) * then_a_sale + 1e-300
    so_far_by_chance = going_on.a * np.exp(going_on.log_chance)

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        law = Survival(*np.exp(logs))
        back = _lasting(law, ended.zeros) - _lasting(law, ended.zeros + 1)
        lasting, away = _lasting(law, going_on.zeros), (logs - _PRIOR) / _PRIOR_SD
        value, gradient = away @ away / 2, away / _PRIOR_SD
        for runs, weight, by_chance, by_break, by_stop in [
            (ended, of_ended, ended_by_chance, law.breaks * back, 0.0),
            (going_on, of_going_on, so_far_by_chance, law.breaks * lasting, law.stops),
        ]:
            odds, all_odds = by_chance + by_break[0] + by_stop, runs.a + law.breaks + law.stops
            value -= weight @ np.log(odds / all_odds)
            slopes = np.insert(by_break, 1, by_stop, axis=0) / odds
            slopes[:2] -= np.array([[law.breaks], [law.stops]]) / all_odds
            gradient -= slopes @ weight
        return value, gradient

    bounds = optimize.Bounds(_PRIOR - _FURTHEST * _PRIOR_SD, _PRIOR + _FURTHEST * _PRIOR_SD)
    mode = optimize.minimize(loss, _PRIOR, method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-11)
    return Survival(*np.exp(mode.x).tolist())


def with_stops_of(law: Survival, items: Record) -> Survival:
    """Learn again how often items stop, which the runs that go on and the exposures say."""
    going_on, weight = _thinned(Runs.going_on(items[items.silences.sales > 0]))
    otherwise = going_on.a * np.exp(going_on.log_chance) + law.breaks * law.lasting(going_on.zeros)
    logs = _PRIOR[1] + _PRIOR_SD[1] * np.linspace(-_FURTHEST, _FURTHEST, _N_TRIED)
    stops = np.exp(logs)
    log_density = (
        np.log(otherwise + stops[:, None]) @ weight - stops * items.silences.exposure.sum()
    )
    log_density -= ((logs - _PRIOR[1]) / _PRIOR_SD[1]) ** 2 / 2
    return law._replace(stops=float(np.exp(special.softmax(log_density) @ logs)))
