"""ADVI: PyMC's, started at the mode and run in units of the posterior's own spread.

One hyperparameter may be known to 0.001 and another to 2. No learning rate suits both, so the
model that ADVI sees has each one centred and scaled by a Laplace approximation.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from arviz_stats.base import array_stats
from pymc.pytensorf import reseed_rngs
from pytensor.graph import graph_replace
from rich.console import Console
from rich.progress import track
from scipy import optimize, stats

from tsbhb_pymc import arguments
from tsbhb_pymc.inference.program import Program, Structure, blank_model
from tsbhb_pymc.inference.result import Inference, natural
from tsbhb_pymc.messages import InputError, TsbhbError, listed, logger


@dataclass(frozen=True)
class _Compiled:
    model: pm.Model
    scaled: pm.Model
    approximation: Any
    density: Any  # unconstrained point, by parameter and slot -> log density, gradient, values
    step: Any
    rate: Any
    fresh: list[tuple[Any, Any]]  # the optimiser's variables, with their first values


@lru_cache(maxsize=8)
def _compiled(structure: Structure, full_rank: bool) -> _Compiled:
    model, shape = blank_model(structure), (len(structure.names), structure.slots)
    logger.info("Compiling the model ...")
    outputs = [sum(model.logp(sum=False)), pt.stack(model.replace_rvs_by_values(model.free_RVs))]

    def at(point: Any) -> Any:
        return graph_replace(outputs, {v: point[i] for i, v in enumerate(model.value_vars)})

    point = pt.tensor("point", shape=shape)
    by_slot, values = at(point)
    density = pm.compile([point], [by_slot, pt.grad(by_slot.sum(), point), values])
    with pm.Model() as scaled:
        mode, spread = (pm.Data(name, np.ones(shape)) for name in ("mode", "spread"))
        z = pm.Flat("z", shape=shape)
        pm.Potential("density", at(pt.specify_shape(mode + spread * z, shape))[0])
        advi = pm.FullRankADVI() if full_rank else pm.ADVI()
    rate = pytensor.shared(0.0)
    step = advi.objective.step_function(obj_optimizer=pm.adam(learning_rate=rate), score=True)
    data = {*model.data_vars, *scaled.data_vars}
    fresh = [(v, v.get_value()) for v in step.get_shared() if v not in data]
    return _Compiled(model, scaled, advi.approx, density, step, rate, fresh)


def _laplace(compiled: _Compiled, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the mode, and each coordinate's spread given the others."""

    def spread_at(point: np.ndarray) -> np.ndarray:
        # Slots are independent, so one nudge measures a parameter's curvature in all of them.
        gradient, nudges = compiled.density(point)[1], 1e-6 * np.eye(len(point))[:, :, None]
        bent = [(compiled.density(point + n)[1] - gradient)[i] for i, n in enumerate(nudges)]
        return np.maximum(np.abs(np.nan_to_num(bent)) / 1e-6, 0.1) ** -0.5

    def loss(z: np.ndarray, origin: np.ndarray, spread: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = compiled.density(origin + spread * z.reshape(origin.shape))
        if not np.isfinite(gradient).all():
            return np.inf, np.zeros_like(z)
        return -value.sum(), -(gradient * spread).ravel()

    point = start
    for _ in range(4):
        spread = spread_at(point)
        found = optimize.minimize(loss, np.zeros(point.size), (point, spread), "L-BFGS-B", jac=True)
        point = point + spread * found.x.reshape(point.shape)
    return point, spread_at(point)


def sample(
    program: Program,
    seed: int,
    progressbar: bool,
    *,
    full_rank: bool = False,
    n: int = 8000,
    draws: int = 4000,
    learning_rate: float = 0.03,
    **unknown: Any,
) -> Inference:
    """Take `n` steps toward the best Normal approximation, and draw from it."""
    if unknown:
        raise InputError(
            f"ADVI has no option {listed(unknown)}. It has full_rank, n, draws and learning_rate."
        )
    n, draws = arguments.whole_number("n", n, 10), arguments.whole_number("draws", draws, 100)
    rates = arguments.between("learning_rate", learning_rate, 0, np.inf) * np.geomspace(1, 0.01, n)
    compiled = _compiled(program.structure, bool(full_rank))
    pm.set_data(program.inputs, model=compiled.model)
    start = compiled.model.initial_point()
    mode, spread = _laplace(compiled, np.array([start[v.name] for v in compiled.model.value_vars]))
    pm.set_data({"mode": mode, "spread": spread}, model=compiled.scaled)
    for variable, value in compiled.fresh:
        variable.set_value(value)
    reseed_rngs([v for v, value in compiled.fresh if isinstance(value, np.random.Generator)], seed)

    elbo, console = np.empty(n), Console(stderr=True)
    hidden = not (progressbar and (console.is_terminal or console.is_jupyter))
    for i in track(range(n), "ADVI", console=console, transient=True, disable=hidden):
        compiled.rate.set_value(rates[i])
        elbo[i] = -compiled.step()
    group = compiled.approximation.groups[0]
    mean, covariance = (x.eval(mode="FAST_COMPILE") for x in (group.mean, group.cov))
    if not np.isfinite(covariance).all():
        raise TsbhbError('ADVI diverged. Lower learning_rate, or use method="nuts".')

    # Slot by slot, since the posterior has no dependence between them for full rank to find.
    rng, places = np.random.default_rng(seed), np.arange(mode.size).reshape(mode.shape).T
    normals = [stats.multivariate_normal(mean[at], covariance[np.ix_(at, at)]) for at in places]
    z = np.stack([normal.rvs(draws, random_state=rng) for normal in normals], axis=-1)
    log_p, _, values = map(
        np.array, zip(*(compiled.density(mode + spread * x) for x in z), strict=True)
    )
    pareto_k = [
        _pareto_k(log_p[:, g] - normals[g].logpdf(z[:, :, g])) for g in range(program.n_groups)
    ]
    posterior = {name: values[:, i, : program.n_groups] for i, name in enumerate(program.names)}
    return Inference(natural(posterior), {"elbo": elbo, "pareto_k": np.array(pareto_k)})


def _pareto_k(log_ratio: np.ndarray) -> float:
    return float(array_stats.pareto_khat(log_ratio, chain_axis=None, log_weights=True, r_eff=1))
