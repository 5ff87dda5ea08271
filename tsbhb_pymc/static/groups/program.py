"""PyMC models in which each group has hyperparameters of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.sampling.program import Arrays, Program
from tsbhb_pymc.sampling.result import Inference
from tsbhb_pymc.static.distributions import hyperparameter
from tsbhb_pymc.static.priors import natural

# Takes tensors of hyperparameters and of data, and gives each group's log likelihood.
Likelihood = Callable[[Mapping[str, Any], Mapping[str, Any]], Any]

_FEWEST_SLOTS = 6


def hyperpriors(
    names: Sequence[str], overrides: Mapping[str, Prior], centre: Any
) -> dict[str, Any]:
    """Add each group's hyperparameters to the model in context."""
    hyper = {k: hyperparameter(k, k, dict(overrides), centre, dims="group") for k in names}
    mean, concentration = hyper["p_mean"], hyper["concentration"]
    hyper["alpha"] = pm.Deterministic("alpha", mean * concentration, dims="group")
    hyper["beta"] = pm.Deterministic("beta", (1 - mean) * concentration, dims="group")
    return hyper


@dataclass(frozen=True)
class _Structure:
    likelihood: Likelihood
    kept: tuple[str, ...]
    overrides: tuple[tuple[str, Prior], ...]
    groups: tuple[Any, ...]

    def model(self, inputs: Arrays) -> pm.Model:
        with pm.Model(coords={"group": self.groups}) as model:
            data = {name: pm.Data(name, values) for name, values in inputs.items()}
            hyper = hyperpriors(self.kept, dict(self.overrides), data["centre"])
            used = next(iter(data.values())).shape[1]
            by_group = self.likelihood({name: x[:used] for name, x in hyper.items()}, data)
            padded = pt.zeros(len(self.groups))[:used].set(by_group)
            pm.Potential("likelihood", padded, dims="group")
        return model


@dataclass(frozen=True)
class GroupModel:
    """A likelihood, its priors, and its data as tables by column, group and cell."""

    likelihood: Likelihood
    names: tuple[str, ...]
    overrides: Mapping[str, Prior]
    data: Arrays
    centre: float  # of the default prior on the location

    def _program(self, groups: Sequence[Any]) -> Program:
        overrides = tuple(sorted(self.overrides.items()))
        structure = _Structure(self.likelihood, self.names, overrides, tuple(groups))
        return Program(structure, {**self.data, "centre": np.array(self.centre)}, self._n_groups)

    @property
    def _n_groups(self) -> int:
        return next(iter(self.data.values())).shape[1]

    def model(self, groups: Sequence[str]) -> pm.Model:
        """Build the model for a user, with named groups."""
        program = self._program(groups)
        return program.structure.model(program.inputs)

    def sample(self, method: Method) -> Inference:
        """Draw from the posterior. Spare slots let several numbers of groups share one build."""
        slots = _FEWEST_SLOTS
        while slots < self._n_groups:
            slots += slots // 2
        found = method.sample(self._program(range(slots)))
        draws = {name: x[:, : self._n_groups] for name, x in found.draws.items()}
        return Inference(natural(draws), found.trace)
