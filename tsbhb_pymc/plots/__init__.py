"""Figures of a fit. Each returns its axes, or its figure if it has several."""

from tsbhb_pymc.plots.budgets import budget
from tsbhb_pymc.plots.calibration import pit, reliability
from tsbhb_pymc.plots.catalogue import comparison, demand_map, shrinkage
from tsbhb_pymc.plots.causes import explain
from tsbhb_pymc.plots.items import forest, history
from tsbhb_pymc.plots.levels import group_shrinkage
from tsbhb_pymc.plots.prior_predictive import priors
from tsbhb_pymc.plots.regression import effects
from tsbhb_pymc.plots.shared import components, totals
from tsbhb_pymc.plots.stock import service

__all__ = [
    "budget",
    "comparison",
    "components",
    "demand_map",
    "effects",
    "explain",
    "forest",
    "group_shrinkage",
    "history",
    "pit",
    "priors",
    "reliability",
    "service",
    "shrinkage",
    "totals",
]
