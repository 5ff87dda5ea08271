"""The fitted regression: its coefficients, and the law that they make of the terms."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tsbhb_pymc.dynamic.regression.inputs import LEAD, PARTS, Columns, Label, Terms
from tsbhb_pymc.laws import sinh_arcsinh
from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.posterior.state import json_bytes

# No mean forecast is more than this many times the item's largest sale.
_MOST_TIMES_LARGEST = 3
_LONGEST_SHIFT = 3
_ARRAYS = ("draws", "sd", "prior_mean", "prior_sd", "low", "high")


def ceiling(p: np.ndarray, largest: np.ndarray, top: float, reach: float) -> np.ndarray:
    """Give the greatest log size: `reach` times the item's largest sale, or the panel's `top`.

    A law of log sizes has so long a tail that its mean would otherwise follow sales that no one
    has seen.
    """
    times = np.minimum(reach, _MOST_TIMES_LARGEST / np.maximum(p, 1e-9))
    return np.log(
        np.minimum(times * np.where(largest > 0, largest, top), _MOST_TIMES_LARGEST * top)
    )


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """All parts' coefficients, one part after another.

    Attributes
    ----------
    labels : tuple
        By part, the effect and term of each.
    draws : ndarray
        By draw and coefficient.
    sd, prior_mean, prior_sd : ndarray
        Each one's posterior standard deviation, and its Normal prior.
    low, high : ndarray
        The range of its column in training. All but covariates are held within it.
        One of the effect `LEAD` is held before it is multiplied, except in models before 4.
    top, reach : float
        As in `ceiling`.
    """

    labels: tuple[tuple[Label, ...], ...]
    draws: np.ndarray
    sd: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    low: np.ndarray
    high: np.ndarray
    top: float
    reach: float

    def places(self, part: str) -> dict[Label, int]:
        """Give the place of each of a part's coefficients."""
        k = PARTS.index(part)
        first = sum(map(len, self.labels[:k]))
        return {label: first + i for i, label in enumerate(self.labels[k])}

    def linear(self, terms: Terms, k: int, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a part's value by draw and row, and how much of it the covariates make."""
        places = self.places(PARTS[k])
        of_origins, of_targets = terms.of_origins[k], terms.of_targets[k]

        def summed(columns: Columns, labels: list[Label], *, held: bool = True) -> np.ndarray:
            if not labels:
                return np.zeros((1, 1))
            chosen = [places[label] for label in labels]
            table = np.array([columns[label] for label in labels])
            if held:
                np.clip(table, self.low[chosen, None], self.high[chosen, None], out=table)
            # Not BLAS, whose threads would fight with ours.
            return np.einsum("dk,kr->dr", draws[:, chosen], table)

        given = [label for label in places if label[0] == "covariate"]
        shift = summed(of_targets, given, held=False).clip(-_LONGEST_SHIFT, _LONGEST_SHIFT)
        others = [label for label in places if label in of_targets and label not in given]
        linear = terms.offsets[k] + shift + summed(of_targets, others)
        if steady := [label for label in of_origins if label[0] != LEAD]:
            linear = linear + summed(of_origins, steady).take(terms.place, axis=1)
        if by_lead := [label for label in of_origins if label[0] == LEAD]:
            linear += summed(of_origins, by_lead).take(terms.place, axis=1) * terms.log_lead
        return linear, shift

    def law(self, terms: Terms, draw: np.ndarray) -> tuple[np.ndarray, SinhArcsinh]:
        """Give the chance of a sale and the law of its size, by draw and row."""
        linear, shifts = zip(
            *(self.linear(terms, k, self.draws[draw]) for k in range(len(PARTS))), strict=True
        )
        p = special.expit(linear[0]) * (self.top > 0) * terms.chance_open * terms.still_selling
        highest = ceiling(p, terms.largest, self.top or 1, self.reach) + np.maximum(shifts[1], 0)
        return p, SinhArcsinh(linear[1], *sinh_arcsinh.bounded(*linear[2:]), highest)

    def with_prior_scaled(self, power: float) -> "Coefficients":
        """Give the posterior mean, as one draw, had the prior counted `power` times."""
        mean, covariance = self.draws.mean(axis=0), np.cov(self.draws.T)
        # Sampling noise must not make the posterior wider than the prior, which would be singular.
        values, vectors = np.linalg.eigh(covariance / np.outer(self.prior_sd, self.prior_sd))
        extra = (power - 1) * np.minimum(values, 1)
        move = (
            vectors * (extra / (1 + extra)) @ vectors.T @ ((mean - self.prior_mean) / self.prior_sd)
        )
        return replace(self, draws=(mean - self.prior_sd * move)[None])

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving."""
        found = {name: getattr(self, name) for name in _ARRAYS}
        found["labels"] = json_bytes(self.labels)
        found["limits"] = np.array([self.top, self.reach])
        return {f"regression_{name}": x for name, x in found.items()}

    @classmethod
    def restored(cls, state: Mapping[str, np.ndarray]) -> "Coefficients":
        """Undo `state`."""
        parts = json.loads(state["regression_labels"].tobytes())
        top, reach = state["regression_limits"].tolist()
        arrays = {name: state[f"regression_{name}"] for name in _ARRAYS}
        return cls(
            labels=tuple(tuple(map(tuple, x)) for x in parts), top=top, reach=reach, **arrays
        )
