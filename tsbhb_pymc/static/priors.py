"""Priors on the hyperparameters, described without importing PyMC."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.static.hierarchy.item_priors import EFFECT_SCALES

_UNIT = "Beta Kumaraswamy LogitNormal"
_POSITIVE = "HalfNormal HalfCauchy HalfStudentT Exponential Gamma InverseGamma LogNormal Weibull"
_REAL = "Normal StudentT Cauchy Laplace Logistic"
_BOUNDED = "Uniform TruncatedNormal"


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, with numbers for its parameters.

    Parameters
    ----------
    distribution : str
        Such as ``"HalfNormal"``.
    **parameters : float
        As PyMC names them, such as ``sigma=0.5``.
    """

    distribution: str
    parameters: tuple[tuple[str, float], ...]

    def __init__(self, distribution: str, **parameters: float) -> None:
        arguments.one_of(
            "distribution", distribution, f"{_UNIT} {_POSITIVE} {_REAL} {_BOUNDED}".split()
        )
        numbers = [(k, arguments.between(k, v, -math.inf, math.inf)) for k, v in parameters.items()]
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", tuple(sorted(numbers)))

    def __repr__(self) -> str:
        shown = "".join(f", {name}={value:g}" for name, value in self.parameters)
        return f"Prior({self.distribution!r}{shown})"

    def support(self) -> tuple[float, float]:
        """Give the least and the greatest value that the prior allows."""
        given = dict(self.parameters)
        if self.distribution in ("Uniform", *_UNIT.split()):
            return given.get("lower", 0), given.get("upper", 1)
        least = 0 if self.distribution in _POSITIVE.split() else -math.inf
        return given.get("lower", least), given.get("upper", math.inf)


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
