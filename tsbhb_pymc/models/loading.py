"""`load`, and the models that a saved fit may name."""

from os import PathLike
from typing import Any

from tsbhb_pymc.fitted import storage
from tsbhb_pymc.models import dynamic, external, tsbhb
from tsbhb_pymc.models.fit import Fit

_MODELS: dict[str, tuple[Any, storage.Restore]] = {
    "TSBHB": (tsbhb.TSBHB, tsbhb.restore),
    "DynamicTSBHB": (dynamic.DynamicTSBHB, dynamic.restore),
    "OwnModel": (external.OwnModel, external.restore),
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
