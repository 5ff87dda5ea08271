"""A user's function from a panel to a `Fit`, as a model that a backtest can run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.reading.panels import Panel, public
from tsbhb_pymc.sampling.methods import Method


@dataclass(frozen=True)
class FromFunction(Model):
    """The function chooses its own method and seed, and is called again at each origin."""

    function: Callable[[Panel], Fit]
    alias: str

    @classmethod
    def of(cls, function: Callable[[Panel], Fit]) -> "FromFunction":
        """Name it after the function, if that has a name."""
        name = getattr(function, "__name__", "")
        return cls(function, name if name.isidentifier() else "function")

    def infer(self, data: Any, method: Method) -> FitRecord:
        """Call the function, and make sure that it fitted what it was given."""
        fit = self.function(public(data))
        if not isinstance(fit, Fit):
            raise InputError(
                f"The function {self.alias!r} must return a Fit, not a {type(fit).__name__}. "
                "tb.from_posterior and tb.from_predictive make one from draws."
            )
        fitted = record_of(fit).latest
        if not (fitted.ids.equals(data.ids) and np.array_equal(fitted.stop, data.stop)):
            raise InputError(
                f"The function {self.alias!r} returned a fit of other items or periods than it "
                "was given, so its scores would mislead. Fit the panel that it is called with."
            )
        return record_of(fit)
