"""From the steps of a fit to the dynamic posterior, by any method, or to its PyMC variables."""

from dataclasses import replace

import numpy as np

from tsbhb_pymc.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.fitting import Fitted
from tsbhb_pymc.dynamic.shared.variances import VarianceFit
from tsbhb_pymc.dynamic.steps import Steps
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.result import Trace
from tsbhb_pymc.static.posterior import StaticPosterior


def dynamic_posterior(
    steps: Steps, static: StaticPosterior, method: Method
) -> tuple[DynamicPosterior, Trace, Trace]:
    """Give the posterior, with the traces of the regression and of the shared part."""
    indices, baselines = steps.indices()
    variances, shared_trace = _shared_variances(steps.estimates(indices), method)
    regression, strength, memory = steps.regression(indices, variances, baselines[0].usual_units)
    coefficients, regression_trace = _coefficients(regression, method)
    posterior = DynamicPosterior(
        static=static,
        coefficients=coefficients,
        copula=regression.copula,
        stop=steps.training.panel.settled().stop,
        context=regression.context,
        memory=steps.memory_of_all(regression.context, memory),
        baselines=tuple(baselines),
        strength=strength,
    )
    return posterior.with_pull(), regression_trace, shared_trace


def _shared_variances(modes: list[VarianceFit], method: Method) -> tuple[list[VarianceFit], Trace]:
    """Keep each factor's variances at their mode, or draw them."""
    if method.name == "eb":
        converged = all(mode.converged for of_factor in modes for mode in of_factor.modes)
        return modes, {"converged": np.array([converged])}
    from tsbhb_pymc.dynamic.shared import sampling

    draws, trace = sampling.sample(modes, method)
    return [mode._replace(variances=drawn) for mode, drawn in zip(modes, draws, strict=True)], trace


def _coefficients(regression: Fitted, method: Method) -> tuple[Coefficients, Trace]:
    """Keep the coefficients at their mode, or draw them."""
    if method.name == "eb":
        return regression.coefficients, {"converged": np.array([regression.converged])}
    from tsbhb_pymc.dynamic.regression.pymc_model import sample

    inference = sample(regression, method)
    draws = inference.draws["coefficients"]
    return replace(regression.coefficients, draws=draws, sd=draws.std(axis=0)), inference.trace


def add_to_model(steps: Steps) -> None:
    """Add the catalogue's indices and the regression to the PyMC model in context."""
    from tsbhb_pymc.dynamic.regression.pymc_model import add_regression
    from tsbhb_pymc.dynamic.shared.pymc_model import add_indices

    indices, baselines = steps.indices()
    variances = steps.estimates(indices)
    regression, *_ = steps.regression(indices, variances, baselines[0].usual_units)
    add_indices(steps.factors, variances)
    add_regression(regression)
