"""The regression in PyMC.

A sample of the rows enters exactly, and the others through their expansion to second order about
the estimate. The sample's likelihood is bent and tilted so that the slope and curvature of the
whole are those of the sandwich correction, as in Chandler and Bate (2007).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tsbhb_pymc.dynamic.regression.fitting import Fitted, Regression
from tsbhb_pymc.dynamic.regression.inputs import PARTS
from tsbhb_pymc.dynamic.regression.likelihoods import Likelihood
from tsbhb_pymc.dynamic.regression.summaries import term_names
from tsbhb_pymc.laws import sinh_arcsinh
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.program import Arrays, Program
from tsbhb_pymc.sampling.result import Inference

# Of occurrence and of size: few enough to sample quickly, and for `build` enough to extend.
SAMPLED_ROWS, BUILT_ROWS = (800, 300), (20_000, 10_000)


class Adjusted(NamedTuple):
    """The log likelihood at `point` + step: the rows' at `point` + `bend` @ step, and the rest.

    That rest is `tilt` @ step less half of step @ `remainder` @ step.
    """

    rows: Likelihood
    weight: float
    point: np.ndarray
    bend: np.ndarray
    tilt: np.ndarray
    remainder: np.ndarray

    @classmethod
    def of(cls, regression: Regression, most: int) -> "Adjusted":
        """Sample the rows, and find what they lack."""
        evidence, unit = regression.estimate.evidence, regression.estimate.prior.sd
        rows = regression.rows[evenly(len(regression.rows), most)]
        weight, linear = len(regression.rows) / max(len(rows), 1), rows.linear(evidence.point)
        own, wanted = weight * rows.curvature(linear), evidence.curvature

        def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
            values, vectors = linalg.eigh(matrix)
            return vectors * np.maximum(np.abs(values), 1e-9) ** exponent @ vectors.T

        units = np.outer(unit, unit)
        # The small share of the target keeps the bend finite where the sample says nothing.
        firm = power(own * units, 1) + 0.05 * wanted * units
        bend = unit[:, None] * (power(firm, -0.5) @ power(wanted * units, 0.5)) / unit
        # A row stands for those that share its target, and no more. Weighted further, the sample's
        # chance departures from the expansion make false modes.
        share = min(regression.estimate.repeats / max(weight, 1), 1)
        weight, own = share * weight, share * own
        tilt = evidence.gradient - weight * rows.gradient(rows.scored(linear)[1]) @ bend
        return cls(rows, weight, evidence.point, bend, tilt, wanted - bend.T @ own @ bend)


def _log_chance_of_sale(log_odds: Any, sold: Any, selling: Any) -> Any:
    """Give the log chance of a sale or of none, given that of the item still `selling`."""
    of_zero = pt.log(1 - selling + selling * pt.sigmoid(-log_odds) + 1e-300)
    return sold * (pt.log(selling + 1e-300) - pt.softplus(-log_odds)) + (1 - sold) * of_zero


def add_regression(found: Fitted) -> None:
    """Add the coefficients and their likelihood to the model in context."""
    model, known, coefficients = pm.modelcontext(None), found.coefficients, {}
    for part in PARTS:
        places = known.places(part)
        own, dim = list(places.values()), f"{part}_term"
        model.add_coord(dim, term_names(places))
        coefficients[part] = pm.Normal(part, known.prior_mean[own], known.prior_sd[own], dims=dim)
    blocks = {"sales": PARTS[:1], "sizes": PARTS[1:]}
    for (name, parts), regression, most in zip(
        blocks.items(), found.regressions, BUILT_ROWS, strict=True
    ):
        rows, weight, point, bend, tilt, remainder = Adjusted.of(regression, most)
        step = pt.concatenate([coefficients[part] for part in parts]) - point
        linear = []
        for part, offset, design, start, bent in zip(
            parts, rows.offsets, rows.designs, rows.split(point), rows.split(bend), strict=True
        ):
            columns = pm.Data(f"{part}_columns", design, dims=(f"{part}_term", f"{name}_row"))
            linear.append(offset + (start + bent @ step) @ columns)
        if name == "sales":
            by_row = _log_chance_of_sale(linear[0], *rows.outcome)
        else:
            by_row = sinh_arcsinh.log_chance(linear, rows.outcome, pt)
        pm.Potential(name, weight * by_row, dims=f"{name}_row")
        pm.Potential(f"{name}_correction", tilt @ step - step @ remainder @ step / 2)


@dataclass(frozen=True)
class _Whitened:
    """The same posterior for a sampler, in coordinates `z` that make it nearly standard Normal."""

    n_coefficients: int
    kept: tuple[str, ...] = ("z",)

    def model(self, inputs: Arrays) -> pm.Model:
        with pm.Model() as model:
            data = {name: pm.Data(name, values) for name, values in inputs.items()}
            z = pm.Flat("z", shape=self.n_coefficients)
            # Each matrix has its constant in a first column, and each table its weight.
            with_one, sales, sizes = pt.concatenate([[1.0], z]), data["sales"], data["sizes"]
            of_sales = _log_chance_of_sale(data["log_odds"] @ with_one, sales[1], sales[2])
            linear = (data["size_parts"] @ with_one).reshape((4, -1))
            of_sizes = sinh_arcsinh.log_chance(linear, sizes[1:], pt)
            rest = (z * (data["quadratic"] @ with_one)).sum()
            pm.Potential(
                "density", (sales[0] * of_sales).sum() + (sizes[0] * of_sizes).sum() + rest
            )
        return model


def whitened(found: Fitted, most_rows: tuple[int, int]) -> tuple[Program, np.ndarray]:
    """Give the sampler's program, and the matrix that turns 1 and `z` into the coefficients."""
    estimates, known = [own.estimate for own in found.regressions], found.coefficients
    root = linalg.block_diag(*(linalg.cholesky(own.covariance, lower=True) for own in estimates))
    colour = np.column_stack([known.draws[0], root])
    first = np.eye(1, len(root) + 1)[0]
    away = (colour - np.outer(known.prior_mean, first)) / known.prior_sd[:, None]
    form, inputs = -away.T @ away / 2, {}
    names = [("log_odds", "sales"), ("size_parts", "sizes")]
    blocks = zip(
        found.regressions, most_rows, np.split(colour, [len(estimates[0].mean)]), names, strict=True
    )
    for regression, most, own, (matrix, table) in blocks:
        rows, weight, point, bend, tilt, remainder = Adjusted.of(regression, most)
        step = own - np.outer(point, first)
        form += np.outer(first, tilt @ step) - step.T @ remainder @ step / 2
        moves = [x.T @ part for x, part in zip(rows.designs, rows.split(bend @ step), strict=True)]
        inputs[matrix] = np.vstack(moves) + np.outer(rows.linear(point).ravel(), first)
        inputs[table] = np.vstack([np.full(len(rows), weight), rows.outcome])
    inputs["quadratic"] = np.column_stack([form[0, 1:] + form[1:, 0], form[1:, 1:]])
    return Program(_Whitened(len(root)), inputs), colour


def sample(found: Fitted, method: Method) -> Inference:
    """Draw the coefficients."""
    program, colour = whitened(found, SAMPLED_ROWS)
    drawn = method.sample(program)
    return Inference(
        {"coefficients": colour[:, 0] + drawn.draws["z"] @ colour[:, 1:].T}, drawn.trace
    )
