"""The shared part in PyMC, to be read and extended."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.index import MEASURES
from tsbhb_pymc.dynamic.shared.observed import Observed
from tsbhb_pymc.dynamic.shared.structure import Structure
from tsbhb_pymc.dynamic.shared.variances import VarianceFit


def _add_index(
    name: str, structure: Structure, indices: list[Observed], dims: tuple[str, ...]
) -> None:
    """Add indices that share their standard deviations, with the states integrated out."""
    component = f"{dims[0]}_component" if len(dims) > 1 else "component"
    pm.modelcontext(None).add_coord(component, structure.learned)
    sd = pm.LogNormal(f"{name}_sd", *structure.prior, dims=component)
    if not indices:
        return
    # By component, the covariance between dates that it has at a standard deviation of 1.
    kernels = np.array(
        [
            [np.diag(part) if part.ndim == 1 else part for part in index.covariances()]
            for index in indices
        ]
    )
    fixed = np.array([index.fixed for index in indices])
    value = np.array([index.value for index in indices])
    if len(dims) == 1:
        kernels, fixed, value = kernels[0], fixed[0], value[0]
    kernels = pm.Data(
        f"{name}_kernels", kernels, dims=(*dims[:-1], component, "date", "other_date")
    )
    covariance = fixed + pt.tensordot(sd**2, kernels, axes=[[0], [len(dims) - 1]])
    pm.MvNormal(f"{name}_index", np.zeros(value.shape[-1]), covariance, observed=value, dims=dims)


def add_indices(factors: Sequence[Factor], estimates: Sequence[VarianceFit]) -> None:
    """Add the catalogue's indices, and the levels' departures, to the model in context."""
    model, almanac = pm.modelcontext(None), estimates[0].structure.almanac
    dates = almanac.calendar.plain_labels(estimates[0].periods)
    model.add_coords({"date": dates, "other_date": dates})
    for k, (factor, estimate) in enumerate(zip(factors, estimates, strict=True)):
        for measure, mode in zip(MEASURES, estimate.modes, strict=True):
            if k == 0:
                _add_index(measure, estimate.structure, mode.indices, ("date",))
                continue
            name = f"{measure}_by_factor_{k}"
            model.add_coord(
                f"{name}_level",
                [f"{factor.name}={factor.labels[index.level]}" for index in mode.indices],
            )
            _add_index(name, estimate.structure, mode.indices, (f"{name}_level", "date"))
