"""The hyperparameters: their names, their default priors, and the user's."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.posterior.draws import Draws, PriorDraws
from tsbhb_pymc.sampling.priors import Prior

# All are free of the unit of demand, except the location, whose default is centred on the data.
# The mean size has the factor exp((sigma² + tau²) / 2), whose prior mean is finite only if both
# scales are below 1.
DEFAULTS = {
    "p_mean": Prior("Beta", alpha=1, beta=1),
    "concentration": Prior("LogNormal", mu=math.log(10), sigma=2),
    "mu0": Prior("Normal", sigma=1.5),
    "tau": Prior("HalfNormal", sigma=0.9),
    "sigma": Prior("HalfNormal", sigma=0.7),
    "shape": Prior("LogNormal", mu=1.25, sigma=1),
    "a": Prior("LogNormal", mu=1.5, sigma=0.75),
}
# The size to expect of a factor's effects and of a standardised predictor's
# slope. They act on the logit of p_mean, on mu0, and on the logs of the rest.
EFFECT_SCALES = {
    "p_mean": 1.0,
    "concentration": 0.5,
    "mu0": 1.0,
    "tau": 0.3,
    "sigma": 0.3,
    "shape": 0.6,
    "a": 0.6,
}
DEFAULTS |= {f"{k}_spread": Prior("HalfNormal", sigma=s) for k, s in EFFECT_SCALES.items()}
LOCATION = "mu0"
_RANGES = {"p_mean": (0, 1), "mu0": (-math.inf, math.inf)}


def value_range(name: str) -> tuple[float, float]:
    """Give the values that a hyperparameter can take."""
    return _RANGES.get(name, (0, math.inf))


def resolved(
    names: Iterable[str],
    overrides: Mapping[str, Prior],
    centre: float,
    defaults: Mapping[str, Prior] = DEFAULTS,
) -> dict[str, Prior]:
    """Give the prior of each name: the user's, or the default with its location at `centre`."""
    location = defaults[LOCATION]
    centred = Prior(location.distribution, **dict(location.parameters), mu=centre)
    known = {**defaults, LOCATION: centred, **overrides}
    return {name: known[name] for name in names}


def checked(priors: Any, names: tuple[str, ...]) -> Mapping[str, Prior]:
    """Check a `priors` argument against a model's hyperparameters, and freeze it."""
    if not isinstance(priors, Mapping):
        raise InputError(f"priors must map names to tb.Prior objects, not {priors!r}.")
    for name, prior in priors.items():
        if name not in names:
            hint = " alpha and beta follow from the first two." if name in ("alpha", "beta") else ""
            raise InputError(f"priors has no {name!r}. The names are {listed(names)}.{hint}")
        if not isinstance(prior, Prior):
            raise InputError(f"priors[{name!r}] must be a tb.Prior, such as {DEFAULTS[name]}.")
        (low, high), (least, most) = value_range(name), prior.support()
        if not low <= least < most <= high:
            raise InputError(
                f"priors[{name!r}] must stay between {low:g} and {high:g}, as {DEFAULTS[name]} "
                f"does; {prior} does not."
            )
    return arguments.Frozen(priors)


def natural(draws: Draws) -> dict[str, np.ndarray]:
    """Replace the mean and concentration of occurrence by alpha and beta."""
    rest = dict(draws)
    mean, concentration = rest.pop("p_mean"), rest.pop("concentration")
    return {"alpha": mean * concentration, "beta": (1 - mean) * concentration} | rest


def sampled_names(draws: Iterable[str]) -> tuple[str, ...]:
    """Name the hyperparameters that have priors."""
    return ("p_mean", "concentration", *(name for name in draws if name not in ("alpha", "beta")))


def group_draws(prior: PriorDraws, like: Draws) -> Draws:
    """Draw the hyperparameters of the groups that `like` has from their priors."""
    n_groups = like["alpha"].shape[1]
    return natural({name: prior(name, n_groups) for name in sampled_names(like)})


def with_mean_and_concentration(draws: Draws) -> dict[str, np.ndarray]:
    """Add the two parameters in which the prior on occurrence is stated."""
    if "alpha" not in draws:
        return dict(draws)
    concentration = draws["alpha"] + draws["beta"]
    return {**draws, "p_mean": draws["alpha"] / concentration, "concentration": concentration}
