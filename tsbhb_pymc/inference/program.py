"""A PyMC model as structure plus data, so that one compilation serves many fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError

from tsbhb_pymc.inference.priors import DEFAULTS, LOCATION, Prior
from tsbhb_pymc.messages import InputError, listed

_FEWEST_SLOTS = 6


class Likelihood(Protocol):
    """Adds a likelihood to the model in context."""

    def __call__(self, hyper: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
        """Give each group's log likelihood, from tensors of hyperparameters and of data."""


@dataclass(frozen=True)
class Structure:
    """What a compilation depends on. Every parameter is by group, and groups are independent."""

    likelihood: Likelihood
    names: tuple[str, ...]
    overrides: tuple[tuple[str, Prior], ...]
    tables: tuple[str, ...]
    # Slots beyond the groups hold only their prior. They let numbers of groups share one build.
    slots: int


@dataclass(frozen=True)
class Program:
    """A likelihood, its priors and its data, which are `stacked` tables."""

    likelihood: Likelihood
    names: tuple[str, ...]
    overrides: Mapping[str, Prior]
    data: Mapping[str, np.ndarray]
    centre: float  # of the default prior on the location

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return next(iter(self.data.values())).shape[1]

    @property
    def structure(self) -> Structure:
        """The key under which compiled functions are cached."""
        slots = _FEWEST_SLOTS
        while slots < self.n_groups:
            slots += slots // 2
        overrides = tuple(sorted(self.overrides.items()))
        return Structure(self.likelihood, self.names, overrides, tuple(self.data), slots)

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        """The values of the model's `pm.Data`."""
        return {**self.data, "centre": np.array(self.centre)}

    def model(self, groups: Sequence[str]) -> pm.Model:
        """Build the model for a user, with named groups."""
        return _model(self.structure, self.inputs, groups)


def stacked(*columns: np.ndarray) -> np.ndarray:
    """Stack a table's columns, by group and cell. Each separate `pm.Data` is slow to compile."""
    return np.stack(np.broadcast_arrays(*columns)).astype(float)


def blank_model(structure: Structure) -> pm.Model:
    """Build the model for compiling, with placeholders as data."""
    data = {name: np.ones((16, 1, 1)) for name in structure.tables} | {"centre": np.array(0.0)}
    return _model(structure, data, range(structure.slots))


def _model(structure: Structure, inputs: Mapping[str, np.ndarray], groups: Sequence) -> pm.Model:
    with pm.Model(coords={"group": list(groups)}) as model:
        data = {name: pm.Data(name, values) for name, values in inputs.items()}
        hyper = hyperpriors(structure.names, dict(structure.overrides), data["centre"])
        used = data[structure.tables[0]].shape[1]
        by_group = structure.likelihood({name: x[:used] for name, x in hyper.items()}, data)
        pm.Potential("likelihood", pt.zeros(len(groups))[:used].set(by_group), dims="group")
    return model


def _parameters(name: str, overrides: Mapping[str, Prior], centre: Any) -> tuple[Any, dict]:
    prior = overrides.get(name, DEFAULTS[name])
    centred = {"mu": centre} if name == LOCATION and name not in overrides else {}
    return getattr(pm, prior.distribution), dict(prior.parameters) | centred


def distribution(name: str, overrides: Mapping[str, Prior], centre: float) -> Any:
    """Give one hyperparameter's prior, outside any model."""
    family, parameters = _parameters(name, overrides, centre)
    return family.dist(**parameters)


def _check(name: str, overrides: Mapping[str, Prior]) -> None:
    family, parameters = _parameters(name, overrides, 0)
    known = [
        p.name
        for p in signature(family.dist).parameters.values()
        if p.kind == p.POSITIONAL_OR_KEYWORD
    ]
    try:
        if parameters.keys() - known:  # which PyMC would pass over in silence
            raise TypeError(f"it takes {listed(known)}")
        prior = family.dist(**parameters)
        pm.logp(prior, pm.draw(prior, mode="FAST_COMPILE")).eval(mode="FAST_COMPILE")
    except (TypeError, ValueError, ParameterValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"PyMC refuses priors[{name!r}] = {overrides[name]}: {reason}. Check its parameters."
        ) from error


def hyperpriors(
    names: Sequence[str], overrides: Mapping[str, Prior], centre: Any
) -> dict[str, Any]:
    """Add each group's hyperparameters to the model in context."""
    hyper = {}
    for name in names:
        if name in overrides:
            _check(name, overrides)
        family, parameters = _parameters(name, overrides, centre)
        hyper[name] = family(name, **parameters, dims="group")
    mean, concentration = hyper["p_mean"], hyper["concentration"]
    hyper["alpha"] = pm.Deterministic("alpha", mean * concentration, dims="group")
    hyper["beta"] = pm.Deterministic("beta", (1 - mean) * concentration, dims="group")
    return hyper
