"""The causes of a forecast by a model in which nothing changes."""

import numpy as np

from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.abilities import Posterior
from tsbhb_pymc.posterior.causes import USUAL, Cause, variance_of_log_mean
from tsbhb_pymc.posterior.forecaster import laws
from tsbhb_pymc.posterior.targets import Targets


def _log_variance(by_draw: np.ndarray) -> np.ndarray:
    return np.log(np.where(by_draw > 0, by_draw, 1)).var(axis=0)


def static_causes(posterior: Posterior, targets: Targets) -> dict[str, Cause]:
    """Give each item's own average, and what the model makes of its rate and of its sizes.

    An item that never sold has no average to speak of, so its usual demand is its forecast.
    """
    items, place = np.unique(targets.item, return_inverse=True)
    factors, variances = np.empty((2, 3, len(items)))
    for rows, law in laws(posterior, Targets(items, np.zeros_like(items))):
        stats, p, mean = posterior.stats[items[rows]], law.probability(), law.mean()
        size, sigma = ratio(mean, p), posterior.estimates(items[rows])["sigma"].mean(axis=0)
        own_rate = np.where(stats.m > 0, ratio(stats.m, stats.n), p)
        own_size = np.where(stats.m > 0, stats.mean, size)
        factors[:, rows] = own_rate * own_size, ratio(p, own_rate, 1), ratio(size, own_size, 1)
        variances[0, rows] = variance_of_log_mean(p, sigma, stats.m)
        variances[1:, rows] = _log_variance(law.p), _log_variance(law.mean_size)
    names = USUAL, "pooled rate", "pooled size"
    return {name: Cause(factors[k, place], variances[k, place]) for k, name in enumerate(names)}
