"""The coefficients' priors, centred on `TSBHB` with the shared part and items' own estimates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tsbhb_pymc.dynamic.regression.inputs import Label
from tsbhb_pymc.dynamic.regression.laplace import Normal
from tsbhb_pymc.dynamic.regression.terms import (
    BREAK,
    BY_COVARIATE,
    CONTRAST,
    FADE,
    ITS_SEASON,
    ITS_YEAR,
    OWN_SLOPES,
    SHARED_WEIGHTS,
)

_PRIOR_SD = 0.5  # of a weight, which mostly lies between 0 and 1


def _of_term(
    label: Label, units: Mapping[str, float], of_sizes: bool
) -> tuple[float, float, str | None]:
    """Give the mean, the spread, and any family whose multiple of the spread is learned."""
    effect, term = label
    if effect == "covariate":
        return 0, 1 / units[term], None
    if effect == "past covariate":
        return 0, _PRIOR_SD / units[term.rpartition(", ")[0]], None
    if effect == FADE:
        return 0, _PRIOR_SD / units[term.rpartition(", ")[0]], effect
    if effect == "scale" and term.startswith(BY_COVARIATE):
        return 0, _PRIOR_SD / units[term.removeprefix(BY_COVARIATE)], effect
    # These are estimates of the effect already, and so start at a weight of 1.
    if label in (*SHARED_WEIGHTS.values(), OWN_SLOPES, CONTRAST):
        return 1, _PRIOR_SD / 2, None
    if of_sizes and label in (ITS_SEASON, ITS_YEAR):
        return 1, _PRIOR_SD, None
    return 0, _PRIOR_SD, None if term == "intercept" or effect == BREAK else effect


def prior_of(parts: Sequence[Sequence[Label]], units: Mapping[str, float]) -> Normal:
    """Give the prior of occurrence's one part, or of the size's four. `units` are by covariate."""
    by_term = [_of_term(label, units, len(parts) > 1) for labels in parts for label in labels]
    mean, sd, family = zip(*by_term, strict=True)
    return Normal(np.array(mean, float), np.array(sd), pd.factorize(np.array(family, object))[0])
