"""The hierarchy as the samplers see it: the same posterior, in coordinates that suit any data.

Non-centred effects sample well only where levels have little data, and centred ones only where
they have much. Here each effect is measured from where the Laplace approximation expects it, given
the spreads, in units of its standard deviation there. Effects also follow those of coarser factors,
which they could otherwise trade off against. So a step stays as long at a million items as at ten.

Compiling takes longer than sampling, and grows with the kinds of operation and the number of
inputs. So everything is a flat vector, hyperparameter after hyperparameter, cut from three inputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.sampling.program import Arrays, Layout, Program, packed, unpacked
from tsbhb_pymc.static.distributions import hyperparameter
from tsbhb_pymc.static.hierarchy.cells import CellTables, Rates
from tsbhb_pymc.static.hierarchy.item_priors import hyperparameters, link
from tsbhb_pymc.static.hierarchy.laplace import HierarchyFit, MixedRegression
from tsbhb_pymc.static.priors import EFFECT_SCALES

# First all but the largest factor follow the coarser ones, and then the largest follows them.
_STAGES = ("others", "largest")
# Any matrix gives the same posterior, so a pull under this many standard deviations is dropped.
_NEGLIGIBLE = 0.03


def _product(data: Mapping[str, Any], matrix: str, vector: Any, size: Any) -> Any:
    """Multiply by a sparse matrix that is given as its entries."""
    entries = data[f"{matrix}_value"] * vector[data[f"{matrix}_column"]]
    return pt.zeros(size)[data[f"{matrix}_row"]].inc(entries)


def _entries(name: str, matrix: Any) -> dict[str, np.ndarray]:
    found = sparse.coo_array(matrix)
    return {f"{name}_row": found.row, f"{name}_column": found.col, f"{name}_value": found.data}


@dataclass(frozen=True, kw_only=True)
class _Structure:
    names: tuple[str, ...]
    overrides: tuple[tuple[str, Prior], ...]
    sizes: Any  # the class of the table of sizes
    layout: Layout
    n_factors: int
    n_terms: int

    @property
    def kept(self) -> tuple[str, ...]:
        return (*self.names, *_spreads(self.names, self.n_factors), "z")

    def model(self, inputs: Arrays) -> pm.Model:
        names, overrides = self.names, dict(self.overrides)
        with pm.Model() as model:
            data = unpacked(self.layout, inputs)
            centre, n_cells = data["centre"][0], data["n_cells"][0]
            overall = pt.stack(
                [link(k, hyperparameter(k, k, overrides, centre), pt) for k in names]
            )
            spreads = [
                hyperparameter(key, key, overrides, None, shape=self.n_factors)
                for key in _spreads(names, self.n_factors)
            ]
            z = pm.Flat("z", shape=self.n_terms)

            prior_sd = pt.concatenate([_slope_scales(names), *spreads])[data["scale"]]
            variance = 1 / (prior_sd**-2 + data["information"])
            terms = variance * data["pull"] + pt.sqrt(variance) * z
            for stage in _STAGES:
                moved = pt.concatenate([overall, terms]) - data["estimate"]
                terms -= variance * _product(data, stage, moved, self.n_terms)
            prior = pt.log(variance) / 2 - pt.log(prior_sd) - (terms / prior_sd) ** 2 / 2

            flat = _product(data, "design", pt.concatenate([overall, terms]), len(names) * n_cells)
            linked = [flat[k * n_cells : (k + 1) * n_cells] for k in range(len(names))]
            hyper = hyperparameters(names, linked, pt)
            rates = Rates(*(data[f"rates_{name}"] for name in Rates._fields))
            sizes = self.sizes(*(data[f"sizes_{name}"] for name in self.sizes._fields))
            likelihood = rates.log_likelihood(hyper, pt) + sizes.log_likelihood(hyper, pt)
            pm.Potential("density", prior.sum() + likelihood)
        return model


def _spreads(names: tuple[str, ...], n_factors: int) -> list[str]:
    return [f"{name}_spread" for name in names if n_factors]


def _slope_scales(names: tuple[str, ...]) -> np.ndarray:
    return np.array([EFFECT_SCALES[name] for name in names])


def _by_hyperparameter(matrices: list[Any]) -> Any:
    """Join matrices on (overall, terms) into one on all overall values and then all terms."""
    parts = [[x[:, :1] for x in matrices], [x[:, 1:] for x in matrices]]
    return sparse.hstack([sparse.block_diag(part) for part in parts], format="csr")


def _among_others(regression: MixedRegression) -> tuple[np.ndarray, Any]:
    """Give each coefficient's precision given coarser ones, and what the `others` must follow."""
    columns, equations = regression.columns, regression.equations
    n_levels = np.append(np.bincount(columns.factor[columns.factor >= 0]), 0)
    factor = columns.factor[columns.others]
    order = np.lexsort([factor, n_levels[factor]])
    root = np.linalg.cholesky(equations.covariance[np.ix_(order, order)])
    sd, place = root.diagonal(), columns.others[order]
    row, column = np.nonzero(np.abs(np.tril(root, -1)) > _NEGLIGIBLE * sd[:, None])
    entries = -root[row, column] / (sd[column] * sd[row] ** 2)
    precision = equations.diagonal.copy()
    precision[place] = sd**-2
    shape = len(precision), len(precision)
    return precision, sparse.csr_array((entries, (place[row], place[column])), shape)


class Anchored:
    """The coordinates that an estimate gives, and the way back from them.

    The terms are the slopes and the effects. Given the rest, one has the precision of its prior
    plus its `information`, and a mean of (`pull` less what it must `follow`) over that.
    """

    def __init__(self, names: tuple[str, ...], cells: CellTables, found: HierarchyFit) -> None:
        self.names, self.cells, self.n_factors = names, cells, cells.traits.level.shape[1]
        columns = found.regressions[0].columns
        factor, is_largest = columns.factor[1:], columns.factor == columns.largest_factor
        own, others = columns.matrix * is_largest, columns.matrix * ~is_largest
        pull, information, scale = [], [], []
        follow: dict[str, list[Any]] = {stage: [] for stage in _STAGES}
        for k, regression in enumerate(found.regressions):
            precision, among_others = _among_others(regression)
            pull.append((regression.coefficients * precision)[1:])
            information.append(np.maximum(precision - regression.precision, 0)[1:])
            scale.append(np.where(factor < 0, k, len(names) + k * self.n_factors + factor))
            weighted = others * regression.score.information[:, None]
            follow["others"].append(among_others[1:])
            follow["largest"].append(sparse.csr_array(own.T @ weighted)[1:])
        self.pull, self.information, self.scale = map(np.concatenate, (pull, information, scale))
        self.follow = {stage: _by_hyperparameter(parts) for stage, parts in follow.items()}
        estimate = found.stacked(lambda regression: regression.coefficients)
        self.estimate = np.append(estimate[0], estimate[1:].T)
        self.design = _by_hyperparameter([columns.matrix] * len(names))

    def program(self, overrides: Mapping[str, Prior], centre: float) -> Program:
        """Give the model."""
        data = {
            "centre": np.array([centre]),
            "n_cells": np.array([len(self.cells.traits.x)]),
            "pull": self.pull,
            "information": self.information,
            "scale": self.scale,
            "estimate": self.estimate,
            **_entries("design", self.design),
        }
        for stage, matrix in self.follow.items():
            data |= _entries(stage, matrix)
        for prefix, table in {"rates": self.cells.rates, "sizes": self.cells.sizes}.items():
            data |= {f"{prefix}_{name}": x for name, x in zip(table._fields, table, strict=True)}
        layout, inputs = packed(data)
        structure = _Structure(
            names=self.names,
            overrides=tuple(sorted(overrides.items())),
            sizes=type(self.cells.sizes),
            layout=layout,
            n_factors=self.n_factors,
            n_terms=len(self.pull),
        )
        return Program(structure, inputs)

    def coefficients(self, draws: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Turn draws of the model's variables into the coefficients and spreads of `ItemPriors`."""
        names, shape = self.names, (len(draws["z"]), len(self.names), -1)
        overall = np.column_stack([link(name, draws[name]) for name in names])
        spreads = [draws[key] for key in _spreads(names, self.n_factors)]
        scales = np.hstack([np.broadcast_to(_slope_scales(names), overall.shape), *spreads])
        variance = 1 / (scales[:, self.scale] ** -2 + self.information)
        terms = variance * self.pull + np.sqrt(variance) * draws["z"]
        for matrix in self.follow.values():
            terms -= variance * ((np.hstack([overall, terms]) - self.estimate) @ matrix.T)
        spread = scales[:, len(names) :].reshape(*shape[:2], self.n_factors)
        return np.hstack([overall[:, None], terms.reshape(shape).mT]), spread.mT
