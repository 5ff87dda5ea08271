"""Figures of a fit. Each returns its axes, or its figure if it has several."""

from tsbhb_pymc.plots.calibration import pit, reliability
from tsbhb_pymc.plots.catalogue import comparison, demand_map, priors, shrinkage
from tsbhb_pymc.plots.items import forest, history

__all__ = [
    "comparison",
    "demand_map",
    "forest",
    "history",
    "pit",
    "priors",
    "reliability",
    "shrinkage",
]
