"""Bringing a saved fit's metadata and arrays from an earlier format version to the next."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from tsbhb_pymc.legacy.format3.items import watched_from_now
from tsbhb_pymc.legacy.format3.shared import filtered_state
from tsbhb_pymc.messages import announce
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.priors import resolved, sampled_names

Metadata = dict[str, Any]
Arrays = dict[str, dict[str, np.ndarray]]

_DEFAULTS_OF_1 = {
    "p_mean": Prior("Beta", alpha=1, beta=1),
    "concentration": Prior("LogNormal", mu=math.log(10), sigma=2),
    "mu0": Prior("Normal", sigma=3),
    "tau": Prior("HalfNormal", sigma=1.5),
    "sigma": Prior("HalfNormal", sigma=1.5),
    "shape": Prior("LogNormal", mu=1, sigma=1.5),
    "a": Prior("LogNormal", mu=1.5, sigma=1),
}
_REFIT = {
    "nuts": "its point forecasts for small groups may be far too high",
    "advi": "its point forecasts for small groups may be far too high, and its Pareto k too low",
}


def _from_1(metadata: Metadata, arrays: Arrays) -> None:
    """Name the priors that were then the defaults, and keep the mean as it was then defined."""
    names = () if metadata["method"] == "eb" else sampled_names(metadata["hyperparameters"])
    defaults = resolved(names, {}, metadata.pop("centre"), _DEFAULTS_OF_1)
    priors = {name: asdict(prior) for name, prior in defaults.items()}
    metadata["priors"] = priors and priors | metadata["options"]["priors"]
    metadata |= {"plug_in": False, "hierarchy": False}
    metadata["panel"]["categories"] = {}
    arrays["state"].pop("whole", None)
    if doubt := _REFIT.get(metadata["method"]):
        announce([f"This fit comes from an earlier release, so {doubt}. Fit again to mend that."])


def _from_2(metadata: Metadata, arrays: Arrays) -> None:
    """Change nothing. Format 3 only adds a kind of dynamic fit, which its state tells apart."""


def _from_3(metadata: Metadata, arrays: Arrays) -> None:
    """Give a dynamic model its number, and run the Kalman filter whose results are now kept."""
    state = arrays["state"]
    if metadata["model"] == "DynamicTSBHB":
        state["model_version"] = np.array([1 + ("copula" in state) + ("context" in state)])
    if "context" in state:
        state |= filtered_state(Calendar(**metadata["panel"]["calendar"]), state)
        state |= watched_from_now(state)


# By the version that each starts from. They change their arguments in place.
MIGRATIONS: dict[int, Callable[[Metadata, Arrays], None]] = {1: _from_1, 2: _from_2, 3: _from_3}
