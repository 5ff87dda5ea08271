"""The hyperparameters as PyMC variables."""

from typing import Any

from tsbhb_pymc.sampling.distributions import check, variable
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.priors import DEFAULTS, LOCATION


def hyperparameter(
    name: str, key: str, overrides: dict[str, Prior], centre: Any, **options: Any
) -> Any:
    """Add the variable `name`, under the user's prior for `key` or else the default."""
    if key in overrides:
        check(key, overrides[key])
        return variable(name, overrides[key], **options)
    return variable(name, DEFAULTS[key], centre if key == LOCATION else None, **options)
