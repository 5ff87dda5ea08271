"""NUTS and ADVI for the structural models' variances, with the states integrated out.

Factoring a matrix of all dates at every step would take minutes. So each index is turned once
into contrasts that are independent at the mode, as in Whittle's likelihood. A contrast's variance
is exactly a known sum of the variances, and only the contrasts' correlation away from the mode is
left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg
from scipy.cluster import hierarchy

from tsbhb_pymc.core.shared.series import Variances
from tsbhb_pymc.inference.methods import Method
from tsbhb_pymc.inference.program import Arrays, Program
from tsbhb_pymc.inference.shared.variances import Estimate, Mode, Observed

_MOST_CONTRASTS = 100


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
        # Unlike weights give each component's directions an eigenvalue of their own.
        mixed = (
            index.covariance(variances * np.geomspace(0.01, 100, len(parts)), parts) - index.fixed
        )
        basis = linalg.eigh(mixed, index.covariance(variances, parts))[1]
        shares = [
            (basis * (x[:, None] * basis if x.ndim == 1 else x @ basis)).sum(axis=0) for x in parts
        ]
        return cls(
            np.ones(len(basis)), (index.value @ basis) ** 2, np.transpose(shares) * variances
        )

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
        count, squares, *summed = (np.bincount(alike, x) for x in (count, squares, *shares.T))
        return cls(count, squares, np.transpose(summed) / count[:, None])

    def gradient(self) -> np.ndarray:
        """Give the log likelihood's gradient by log standard deviation, at the mode."""
        return (self.squares - self.number) @ self.shares


@dataclass(frozen=True)
class _Moves:
    """The moves of the log standard deviations from their mode, for some structural models."""

    shape: tuple[int, int]
    kept: tuple[str, ...] = ("move",)

    def model(self, inputs: Arrays) -> pm.Model:
        with pm.Model() as model:
            contrasts, terms = (pm.Data(name, inputs[name]) for name in ("contrasts", "terms"))
            count, squares, shares = contrasts[..., 0], contrasts[..., 1], contrasts[..., 2:]
            centre, spread, tilt = terms[0], terms[1], terms[2]
            move = pm.Flat("move", shape=self.shape)
            variance = 1 + (shares * pt.expm1(2 * move)[:, None]).sum(axis=-1)
            likelihood = -(count * pt.log(variance) + squares / variance).sum() / 2
            pm.Potential(
                "density", likelihood + (tilt * move - ((move - centre) / spread) ** 2 / 2).sum()
            )
        return model


def program(estimates: Sequence[Estimate]) -> Program:
    """Lay out every measure of every factor. Places that a model lacks hold a standard Normal."""
    modes = [(own.structure, mode) for own in estimates for mode in own.modes]
    n_names = max(len(mode.log_sd) for _, mode in modes)
    contrasts, terms = (
        np.zeros((len(modes), _MOST_CONTRASTS, 2 + n_names)),
        np.zeros((3, len(modes), n_names)),
    )
    terms[1] = 1
    for k, (structure, mode) in enumerate(modes):
        own, (centre, spread) = Contrasts.of(mode), structure.prior
        # The floor keeps rounding from making a variance negative.
        shares = own.shares.clip(0) / np.maximum(
            own.shares.clip(0).sum(axis=1, keepdims=True) + 1e-9, 1
        )
        contrasts[k, : len(own.number), : 2 + len(centre)] = np.column_stack(
            [own.number, own.squares, shares]
        )
        # The tilt gives the whole the exact likelihood's slope at the mode.
        exact = sum(index.score(np.exp(2 * mode.log_sd), widen=False)[0] for index in mode.indices)
        terms[:, k, : len(centre)] = centre - mode.log_sd, spread, exact - own.gradient()
    return Program(_Moves((len(modes), n_names)), {"contrasts": contrasts, "terms": terms})


def sample(estimates: Sequence[Estimate], method: Method) -> tuple[tuple[Variances, ...], Mapping]:
    """Draw every factor's standard deviations, and give the method's trace too."""
    drawn = method.sample(program(estimates))
    found = []
    for own, move in zip(
        estimates, np.split(drawn.draws["move"], len(estimates), axis=1), strict=True
    ):
        sd = own.variances.sd
        found.append(own.variances._replace(sd=sd * np.exp(move[..., : sd.shape[-1]])))
    return tuple(found), drawn.trace
