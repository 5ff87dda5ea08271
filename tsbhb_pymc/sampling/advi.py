"""ADVI (Kucukelbir et al., 2017) on a PyMC model's density, in units of the posterior's spread.

One parameter may be known to 0.001 and another to 2. No learning rate suits both, so each is first
centred and scaled by a Laplace approximation. The steps are taken here and not by `pm.ADVI`, which
would compile the model a second time and keeps its optimiser's state in shared variables.

Arrays are by block and coordinate. Independent groups are a block each; any other model is one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats
from pytensor.graph import graph_replace
from rich.console import Console
from rich.progress import track
from scipy import optimize

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, TsbhbError, listed, logger
from tsbhb_pymc.sampling.program import Program
from tsbhb_pymc.sampling.result import Inference

# Takes an unconstrained point, and gives each block's log density and the gradient.
Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class _Compiled:
    model: pm.Model
    evaluate: Any  # point -> each block's log density, the gradient, and the kept variables

    def density(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient, *_ = self.evaluate(point)
        return value, gradient


@lru_cache(maxsize=8)
def _compiled(program: Program) -> _Compiled:
    model = program.structure.model(program.inputs)
    logger.info("Compiling the model ...")
    initial = model.initial_point()
    first = [initial[variable.name] for variable in model.value_vars]
    point = pt.matrix("point")
    if program.n_groups is None:
        by_block = model.logp()[None]
        ends = np.cumsum([x.size for x in first])
        parts = [
            point[0, e - x.size : e].reshape(x.shape) for x, e in zip(first, ends, strict=True)
        ]
    else:
        by_block = sum(x.sum(axis=1) if x.ndim > 1 else x for x in model.logp(sum=False))
        if first[0].ndim > 1:
            parts = [pt.specify_shape(point, first[0].shape)]
        else:
            parts = [pt.specify_shape(point[:, i], x.shape) for i, x in enumerate(first)]
    kept = model.replace_rvs_by_values([model[name] for name in program.structure.kept])
    value, *kept = graph_replace([by_block, *kept], dict(zip(model.value_vars, parts, strict=True)))
    return _Compiled(model, pm.compile([point], [value, pt.grad(value.sum(), point), *kept]))


def _laplace(density: Density, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the mode, and each coordinate's spread given the others."""

    def spread_at(point: np.ndarray) -> np.ndarray:
        gradient, bent = density(point)[1], np.empty_like(point)
        for i in range(point.shape[1]):  # one nudge measures a coordinate in every block
            nudged = point.copy()
            nudged[:, i] += 1e-6
            bent[:, i] = (density(nudged)[1] - gradient)[:, i] / 1e-6
        return np.maximum(np.abs(np.nan_to_num(bent)), 0.1) ** -0.5

    def loss(z: np.ndarray, origin: np.ndarray, spread: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(origin + spread * z.reshape(origin.shape))
        if not np.isfinite(gradient).all():
            return np.inf, np.zeros_like(z)
        return -value.sum(), -(gradient * spread).ravel()

    point = start
    for _ in range(4):
        spread = spread_at(point)
        found = optimize.minimize(loss, np.zeros(point.size), (point, spread), "L-BFGS-B", jac=True)
        point = point + spread * found.x.reshape(point.shape)
    return point, spread_at(point)


class _Normal:
    """The approximation. `below` holds the Cholesky factor under its diagonal, for full rank."""

    def __init__(self, shape: tuple[int, ...], full_rank: bool) -> None:
        width = shape[1] if full_rank else 0
        self.mean, self.log_sd = np.zeros(shape), np.zeros(shape)
        self.below = np.zeros((shape[0], width, width))
        # A row's many entries must not add up to a longer step than its one on the diagonal.
        self.mask = np.tri(width, k=-1) / np.sqrt(np.arange(1, width + 1))[:, None]

    def at(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn standard noise into a draw, and give each block's log density there."""
        z = self.mean + np.exp(self.log_sd) * noise
        if self.mask.size:
            z += ((self.below * self.mask) @ noise[:, :, None])[:, :, 0]
        return z, -(self.log_sd + (noise**2 + np.log(2 * np.pi)) / 2).sum(axis=1)

    def gradients(self, noise: np.ndarray, slope: np.ndarray) -> list[np.ndarray]:
        """Give the ELBO's gradient by mean, log_sd and below, from the density's at the draw."""
        width = len(self.mask)
        by_below = slope[:, :width, None] * noise[:, None, :width] * self.mask
        return [slope, slope * noise * np.exp(self.log_sd) + 1, by_below]


def _ascend(
    normal: _Normal, density: Density, rates: np.ndarray, rng: np.random.Generator, shown: bool
) -> np.ndarray:
    """Take Adam's steps up the ELBO, and give its estimate at each."""
    parameters = [normal.mean, normal.log_sd, normal.below]
    momentum, energy = ([np.zeros_like(x) for x in parameters] for _ in range(2))
    elbo, console = np.empty(len(rates)), Console(stderr=True)
    hidden = not (shown and (console.is_terminal or console.is_jupyter))
    for i in track(range(len(rates)), "ADVI", console=console, transient=True, disable=hidden):
        noise = rng.standard_normal(normal.mean.shape)
        z, log_q = normal.at(noise)
        log_p, slope = density(z)
        elbo[i] = (log_p - log_q).sum()
        if not np.isfinite(elbo[i] + slope.sum()):
            raise TsbhbError('ADVI diverged. Lower learning_rate, or use method="nuts".')
        rate = rates[i] * np.sqrt(1 - 0.999 ** (i + 1)) / (1 - 0.9 ** (i + 1))
        for j, gradient in enumerate(normal.gradients(noise, slope)):
            momentum[j] += 0.1 * (gradient - momentum[j])
            energy[j] += 0.001 * (gradient**2 - energy[j])
            parameters[j] += rate * momentum[j] / (np.sqrt(energy[j]) + 1e-8)
    return elbo


def pareto_k(log_ratios: np.ndarray) -> np.ndarray:
    """Give the Pareto shape of the ratios' upper tail, from their logs along the last axis."""
    return array_stats.psislw(-log_ratios)[1]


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
    compiled, rng = _compiled(program), np.random.default_rng(seed)
    pm.set_data(program.inputs, model=compiled.model)
    initial = compiled.model.initial_point()
    first = [initial[variable.name] for variable in compiled.model.value_vars]
    start = (
        np.concatenate(first, axis=None)[None]
        if program.n_groups is None
        else np.column_stack(first)
    )
    mode, spread = _laplace(compiled.density, start)

    def scaled(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = compiled.density(mode + spread * z)
        return value, gradient * spread

    normal = _Normal(mode.shape, bool(full_rank))
    with np.errstate(over="ignore", invalid="ignore"):  # which `_ascend` reports as divergence
        elbo = _ascend(normal, scaled, rates, rng, progressbar)
    log_ratios, values = np.empty((len(mode), draws)), []
    for i in range(draws):
        z, log_q = normal.at(rng.standard_normal(mode.shape))
        log_p, _, *kept = compiled.evaluate(mode + spread * z)
        log_ratios[:, i] = log_p - log_q
        values.append(kept)
    names = program.structure.kept
    posterior = {name: np.array([own[i] for own in values]) for i, name in enumerate(names)}
    return Inference(
        posterior, {"elbo": elbo, "pareto_k": pareto_k(log_ratios[: program.n_groups])}
    )
