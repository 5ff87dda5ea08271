"""Scenarios of items whose rate and size never change, matched to their draws."""

import numpy as np

from tsbhb_pymc.laws.scenarios import BetaRates, Scenarios
from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.static.size import SizePosterior

# One Normal stands for all draws if their variances of log size differ by at most this share of
# their mean. The mixture's excess kurtosis, three times its square, is then under 0.05.
_MOST_VARIANCE_SCATTER = 0.12
# Floors that keep a Beta and a Normal proper where the posterior leaves no doubt, or nothing else.
_LEAST_STRENGTH, _LEAST_SHARE, _LEAST_VARIANCE = 1e-6, 1e-9, 1e-24


def matched(p: np.ndarray, of_p: np.ndarray, level: SizePosterior, whole: bool) -> Scenarios:
    """Give each item the Beta and the Normal that have its moments over all draws.

    Arrays are by draw and item, and `of_p` is the variance of the rate given the draw.
    """
    mean, spreads = p.mean(axis=0), level.variance + level.uncertainty
    doubt = np.maximum(of_p.mean(axis=0) + p.var(axis=0), _LEAST_SHARE * mean * (1 - mean))
    strength = np.maximum(ratio(mean * (1 - mean), doubt, 2) - 1, _LEAST_STRENGTH)
    of_level = level.uncertainty.mean(axis=0) + level.mean.var(axis=0)
    variance = np.maximum(level.variance.mean(axis=0) + of_level, _LEAST_VARIANCE)[None]
    zero = np.zeros_like(variance)
    return Scenarios(
        rates=BetaRates(mean * strength, (1 - mean) * strength),
        size=SinhArcsinh(
            level.mean.mean(axis=0) + zero, np.sqrt(variance), zero, zero + 1, zero + np.inf
        ),
        shared=np.minimum(of_level / variance, 1 - _LEAST_SHARE),
        whole=whole,
        faithful=spreads.std(axis=0) <= _MOST_VARIANCE_SCATTER * spreads.mean(axis=0),
    )
