"""Hierarchical Bayesian forecasts of intermittent demand."""

from tsbhb_pymc import datasets
from tsbhb_pymc.criticism.comparison import compare
from tsbhb_pymc.data.panel import Panel
from tsbhb_pymc.data.reading import read_panel
from tsbhb_pymc.fit import Fit
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.messages import FitWarning, InputError, TsbhbError
from tsbhb_pymc.model import TSBHB
from tsbhb_pymc.storage import load
from tsbhb_pymc.version import __version__

__all__ = [
    "TSBHB",
    "Fit",
    "FitWarning",
    "InputError",
    "Panel",
    "Prior",
    "TsbhbError",
    "__version__",
    "compare",
    "datasets",
    "load",
    "read_panel",
]
