"""NUTS and ADVI for the structural models' variances, with the states integrated out.

Factoring a matrix of all dates at every step would take many minutes. So each index is turned once
into contrasts that are independent at the mode, as in Whittle's likelihood. A contrast's variance
is exactly a known sum of the variances, and only the contrasts' correlation away from the mode is
left out. What that changes is measured, by the exact likelihood at a few hundred points across the
posterior, and put back as a smooth correction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg
from scipy.cluster import hierarchy

from tsbhb_pymc.dynamic.shared.observed import Observed
from tsbhb_pymc.dynamic.shared.series import Variances
from tsbhb_pymc.dynamic.shared.structure import Structure
from tsbhb_pymc.dynamic.shared.variances import Mode, VarianceFit
from tsbhb_pymc.sampling import nuts
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.program import Arrays, Program
from tsbhb_pymc.sampling.result import Inference

# All chosen. The tests compare the draws with the exact posterior.
_MOST_CONTRASTS = 60  # classes of them, which bounds the work of a step
_ROUNDS, _POINTS = 2, 120  # together several points for each coefficient of the correction
_WANDERING_STEPS = 200  # of Metropolis, enough to leave the Normal that the chains start from
_WIDER = 1.5  # the temperature at which the points are found, so that they reach the tails
_RIDGE = 1e-3  # which holds the correction where no point tells
_THINNING = 3  # draws for each that is kept
_UNLIKE = 100  # the largest weight of a component, and the inverse of the smallest
_LEAST_REST = 1e-9  # of a contrast's variance, so that rounding does not let it fall to zero
_REACH = 2  # of a log standard deviation, beyond which the correction levels off


class Contrasts(NamedTuple):
    """By class of alike contrasts: their number, their sum of squares, and their variance.

    At the mode that variance is 1. `shares` has, by name, the part that each variance makes of it.
    """

    number: np.ndarray
    squares: np.ndarray
    shares: np.ndarray

    @classmethod
    def of_index(cls, index: Observed, variances: np.ndarray) -> "Contrasts":
        """Choose the contrasts that also keep the components apart, as far as any can."""
        parts = index.covariances()
        # Unlike weights give each component's directions an eigenvalue of their surrogate.
        mixed = (
            index.covariance(variances * np.geomspace(1 / _UNLIKE, _UNLIKE, len(parts)), parts)
            - index.fixed
        )
        basis = linalg.eigh(mixed, index.covariance(variances, parts))[1]
        each = [
            (basis * (part[:, None] * basis if part.ndim == 1 else part @ basis)).sum(axis=0)
            for part in parts
        ]
        shares = (np.transpose(each) * variances).clip(0)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True) + _LEAST_REST, 1)
        return cls(np.ones(len(basis)), (index.value @ basis) ** 2, shares)

    @classmethod
    def of(cls, mode: Mode) -> "Contrasts":
        """Gather the contrasts of indices that share their variances, and join those most alike."""
        none = cls(np.zeros(0), np.zeros(0), np.zeros((0, len(mode.log_sd))))
        each = [cls.of_index(index, np.exp(2 * mode.log_sd)) for index in mode.indices]
        count, squares, shares = map(np.concatenate, zip(none, *each, strict=True))
        if len(count) <= _MOST_CONTRASTS:
            return cls(count, squares, shares)
        tree = hierarchy.ward(np.sqrt(shares.clip(0)))
        alike = hierarchy.fcluster(tree, _MOST_CONTRASTS, "maxclust") - 1
        count, squares, *summed = (
            np.bincount(alike, summand) for summand in (count, squares, *shares.T)
        )
        return cls(count, squares, np.transpose(summed) / count[:, None])


def _log_likelihood(number: Any, squares: Any, shares: Any, move: Any, xp: Any = np) -> Any:
    """Give the contrasts' log likelihood, after a `move` of the log standard deviations."""
    variance = 1 + (shares * xp.expm1(2 * move)[..., None, :]).sum(axis=-1)
    return -(number * xp.log(variance) + squares / variance).sum(axis=-1) / 2


def _bounded(move: Any, xp: Any = np) -> Any:
    """Give moves that level off, as a likelihood does once a variance is too small to matter."""
    return xp.tanh(move / _REACH)


class Surrogate(NamedTuple):
    """A posterior of the moves from the mode: its contrasts, its prior and their correction.

    `root` is that of the covariance at the mode.
    """

    contrasts: Contrasts
    centre: np.ndarray
    spread: np.ndarray
    root: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray

    @classmethod
    def of(cls, structure: Structure, mode: Mode) -> "Surrogate":
        """Correct the contrasts where they put their mass, and then where the corrected do."""
        contrasts, (centre, spread), n = Contrasts.of(mode), structure.prior, len(mode.log_sd)
        information = 2 * contrasts.shares.T * contrasts.number @ contrasts.shares + np.diag(
            spread**-2
        )
        root = linalg.cholesky(linalg.inv(information), lower=True)
        surrogate = cls(
            contrasts, centre - mode.log_sd, spread, root, np.zeros(n), np.zeros((n, n))
        )
        rng, points, exact = np.random.default_rng(0), np.zeros((0, n)), np.zeros(0)
        for _ in range(_ROUNDS if mode.indices else 0):
            new = surrogate._wandered(rng)
            at_new = sum(
                index.log_likelihood(np.exp(2 * (mode.log_sd + new))) for index in mode.indices
            )
            points, exact = np.vstack([points, new]), np.append(exact, at_new)
            surrogate = surrogate._corrected(points, exact)
        return surrogate

    def log_density(self, move: np.ndarray) -> np.ndarray:
        """Give the log posterior of moves along the last axis, up to a constant."""
        bounded, prior = _bounded(move), (move - self.centre) / self.spread
        rest = bounded * (self.linear + bounded @ self.quadratic) - prior**2 / 2
        return _log_likelihood(*self.contrasts, move) + rest.sum(axis=-1)

    def _wandered(self, rng: np.random.Generator) -> np.ndarray:
        """Give where many short Metropolis chains end, on a density somewhat wider than this."""
        points = rng.standard_normal((_POINTS, len(self.root))) @ self.root.T
        density = self.log_density(points)
        for _ in range(_WANDERING_STEPS):
            tried = points + rng.standard_normal(points.shape) @ self.root.T * rng.random(
                (_POINTS, 1)
            )
            at_tried = self.log_density(tried)
            taken = at_tried - density > _WIDER * np.log(rng.random(_POINTS))
            points[taken], density[taken] = tried[taken], at_tried[taken]
        return points

    def _corrected(self, points: np.ndarray, exact: np.ndarray) -> "Surrogate":
        bounded, n = _bounded(points), points.shape[1]
        pairs = np.triu_indices(n)
        columns = np.column_stack(
            [np.ones(len(points)), bounded, bounded[:, pairs[0]] * bounded[:, pairs[1]]]
        )
        lacking = exact - _log_likelihood(*self.contrasts, points)
        # Points far below the best need only stay there.
        height = exact - (((points - self.centre) / self.spread) ** 2).sum(axis=1) / 2
        weight = 1 / (1 + ((height.max() - height) / n) ** 2)
        lacking -= np.median(lacking)
        normal = columns.T * weight @ columns + _RIDGE * np.eye(columns.shape[1])
        slopes, quadratic = linalg.solve(normal, columns.T * weight @ lacking), np.zeros((n, n))
        quadratic[pairs] = slopes[1 + n :]
        return self._replace(linear=slopes[1 : 1 + n], quadratic=quadratic)


@dataclass(frozen=True)
class _Moves:
    """The surrogates in PyMC. They are independent, and each is a row of the one variable."""

    n_models: int
    n_names: int
    kept: tuple[str, ...] = ("move",)

    def model(self, inputs: Arrays) -> pm.Model:
        with pm.Model() as model:
            contrasts, terms = (pm.Data(name, inputs[name]) for name in ("contrasts", "terms"))
            n = self.n_names
            z = pm.Flat("z", shape=(self.n_models, n))
            centre, spread, linear = terms[..., 0], terms[..., 1], terms[..., 2]
            move = pm.Deterministic("move", (terms[..., 3 : 3 + n] * z[:, None]).sum(axis=-1))
            bounded, prior = _bounded(move, pt), (move - centre) / spread
            bent = (terms[..., 3 + n :] * bounded[:, None]).sum(axis=-1)
            rest = (bounded * (linear + bent) - prior**2 / 2).sum(axis=-1)
            classes = contrasts[..., 0], contrasts[..., 1], contrasts[..., 2:]
            pm.Potential("density", _log_likelihood(*classes, move, pt) + rest)
        return model


def program(surrogates: Sequence[Surrogate]) -> Program:
    """Lay the surrogates out alike. Places that one lacks hold a standard Normal."""
    n_models, n = len(surrogates), max(len(surrogate.root) for surrogate in surrogates)
    contrasts = np.zeros((n_models, _MOST_CONTRASTS, 2 + n))
    terms = np.zeros((n_models, n, 3 + 2 * n))
    terms[..., 1], terms[..., 3 : 3 + n] = 1, np.eye(n)
    for k, surrogate in enumerate(surrogates):
        table, m = np.column_stack(surrogate.contrasts), len(surrogate.root)
        contrasts[k, : len(table), : 2 + m] = table
        terms[k, :m, : 3 + m] = np.column_stack(
            [surrogate.centre, surrogate.spread, surrogate.linear, surrogate.root]
        )
        terms[k, :m, 3 + n : 3 + n + m] = surrogate.quadratic
    return Program(_Moves(n_models, n), {"contrasts": contrasts, "terms": terms}, n_models)


def _thinned(method: Method, model: Program) -> Inference:
    """Run NUTS for longer, and keep as many draws as were asked for.

    Variances trade off against each other along bent ridges, which chains are slow to travel.
    """
    draws = method.options.get("draws", nuts.DRAWS)
    drawn = replace(method, options={**method.options, "draws": _THINNING * draws}).sample(model)
    trace = {name: chains[:, ::_THINNING] for name, chains in drawn.trace.items()}
    trace["diverging"] = drawn.trace["diverging"].reshape(-1, draws, _THINNING).any(axis=-1)
    return Inference({"move": drawn.draws["move"][::_THINNING]}, trace)


def sample(
    estimates: Sequence[VarianceFit], method: Method
) -> tuple[tuple[Variances, ...], Mapping]:
    """Draw every factor's standard deviations, and give the method's trace too."""
    model = program(
        [Surrogate.of(each.structure, mode) for each in estimates for mode in each.modes]
    )
    drawn = _thinned(method, model) if method.name == "nuts" else method.sample(model)
    by_factor, trace = [], dict(drawn.trace)
    for each, move in zip(
        estimates, np.split(drawn.draws["move"], len(estimates), axis=1), strict=True
    ):
        sd = each.variances.sd
        by_factor.append(each.variances._replace(sd=sd * np.exp(move[..., : sd.shape[-1]])))
    if "pareto_k" in trace:
        trace["pareto_k"] = trace["pareto_k"].max(keepdims=True)
    return tuple(by_factor), trace
