"""A prior, described without importing PyMC."""

import math
from dataclasses import dataclass

from tsbhb_pymc import arguments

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
