"""Hierarchical Bayesian forecasts of intermittent demand."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsbhb_pymc import datasets
from tsbhb_pymc.evaluation.backtest import backtest
from tsbhb_pymc.evaluation.comparison import compare
from tsbhb_pymc.evaluation.service import backtest_stock
from tsbhb_pymc.messages import FitWarning, InputError, TsbhbError
from tsbhb_pymc.models.dynamic import DynamicTSBHB
from tsbhb_pymc.models.fit import Fit
from tsbhb_pymc.models.loading import load
from tsbhb_pymc.models.own_models import from_posterior, from_predictive
from tsbhb_pymc.models.tsbhb import TSBHB
from tsbhb_pymc.reading.panels import Panel, read_panel
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.hierarchy.design import Hierarchy
from tsbhb_pymc.version import __version__

if TYPE_CHECKING:
    from tsbhb_pymc import plots
    from tsbhb_pymc.criticism.report import criticize

__all__ = [
    "TSBHB",
    "DynamicTSBHB",
    "Fit",
    "FitWarning",
    "Hierarchy",
    "InputError",
    "Panel",
    "Prior",
    "TsbhbError",
    "__version__",
    "backtest",
    "backtest_stock",
    "compare",
    "criticize",
    "datasets",
    "from_posterior",
    "from_predictive",
    "load",
    "plots",
    "read_panel",
]


def __getattr__(name: str) -> Any:
    """Import what needs matplotlib only when it is asked for."""
    if name == "plots":
        return import_module("tsbhb_pymc.plots")
    if name == "criticize":
        return import_module("tsbhb_pymc.criticism.report").criticize
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
