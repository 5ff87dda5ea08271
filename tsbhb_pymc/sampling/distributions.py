"""Priors as PyMC distributions."""

from inspect import signature
from typing import Any

import pymc as pm
from pymc.logprob.utils import ParameterValueError

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.sampling.priors import Prior


def distribution(prior: Prior) -> Any:
    """Give a prior outside any model."""
    return getattr(pm, prior.distribution).dist(**dict(prior.parameters))


def variable(name: str, prior: Prior, centre: Any = None, **options: Any) -> Any:
    """Add a prior to the model in context. A prior on a location may be given its `centre`."""
    centred = {} if centre is None else {"mu": centre}
    return getattr(pm, prior.distribution)(name, **dict(prior.parameters) | centred, **options)


def check(name: str, prior: Prior) -> None:
    """Refuse a user's prior that PyMC would fail on later, or misread."""
    parameters = signature(getattr(pm, prior.distribution).dist).parameters.values()
    known = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD]
    try:
        if dict(prior.parameters).keys() - known:  # which PyMC would pass over in silence
            raise TypeError(f"it takes {listed(known)}")
        law = distribution(prior)
        pm.logp(law, pm.draw(law, mode="FAST_COMPILE")).eval(mode="FAST_COMPILE")
    except (TypeError, ValueError, ParameterValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"PyMC refuses priors[{name!r}] = {prior}: {reason}. Check its parameters."
        ) from error
