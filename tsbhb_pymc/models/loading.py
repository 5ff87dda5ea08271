"""`load`, and the models that a saved fit may name."""

from os import PathLike
from typing import Any

from tsbhb_pymc.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.dynamic.regression.context import LATEST, Version
from tsbhb_pymc.forecasting import storage
from tsbhb_pymc.legacy import format1
from tsbhb_pymc.legacy.format2 import posterior as format2
from tsbhb_pymc.legacy.format3 import terms as format3
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.models import dynamic, tsbhb
from tsbhb_pymc.models.fit import Fit
from tsbhb_pymc.own_models import specification as own_model
from tsbhb_pymc.posterior.abilities import Posterior
from tsbhb_pymc.posterior.state import Stored
from tsbhb_pymc.static import fitting as static_fitting

_VERSIONS = {version.number: version for version in (Version(3, format3.terms), LATEST)}


def _dynamic(model: dynamic.DynamicTSBHB, stored: Stored) -> Posterior:
    """Put a dynamic posterior together again. One of an earlier release keeps its own formulas."""
    (version,) = stored.state["model_version"]
    if version == 1:
        return format1.restored(stored, tuple(model.covariates))
    static = static_fitting.restore(dynamic.static_model(model), stored)
    if version == 2:
        return format2.restored(static, stored.panel, stored.state)
    if version not in _VERSIONS:
        raise InputError(
            f"This fit has version {version} of the dynamic model, from a newer release. Upgrade "
            "tsbhb-pymc."
        )
    return DynamicPosterior.restored(static, stored.panel, stored.state, _VERSIONS[version])


_MODELS: dict[str, tuple[Any, storage.Restore]] = {
    "TSBHB": (tsbhb.TSBHB, static_fitting.restore),
    "DynamicTSBHB": (dynamic.DynamicTSBHB, _dynamic),
    "OwnModel": (own_model.OwnModel, own_model.restore),
}


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is damaged, is not a saved fit, or comes from a newer release.
    """
    return Fit(storage.load(path, _MODELS))
