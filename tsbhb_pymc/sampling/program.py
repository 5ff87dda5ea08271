"""A PyMC model as structure plus data, so that one compilation serves many fits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pymc as pm

Arrays = Mapping[str, np.ndarray]
Layout = tuple[tuple[str, bool], ...]  # each vector's name, and whether it holds reals


class ModelStructure(Protocol):
    """Everything that a compilation depends on. It must be hashable."""

    @property
    def kept(self) -> tuple[str, ...]:
        """The variables whose draws are wanted."""

    def model(self, inputs: Arrays) -> pm.Model:
        """Build the model, with a `pm.Data` for each input."""


@dataclass(frozen=True)
class Program:
    """A model and its data. Programs of one structure are equal, and so share a compilation.

    Attributes
    ----------
    n_groups : int, optional
        Set if every variable is a vector by group, or the only one has a row for each, and the
        groups are independent. Places beyond this number then hold only their prior.
    """

    structure: ModelStructure
    inputs: Arrays = field(compare=False)
    n_groups: int | None = field(default=None, compare=False)


def stacked(*columns: np.ndarray) -> np.ndarray:
    """Stack a table's columns. Each separate `pm.Data` is slow to compile."""
    return np.stack(np.broadcast_arrays(*columns)).astype(float)


def packed(vectors: Arrays) -> tuple[Layout, Arrays]:
    """Join vectors of any lengths into three inputs, for the same reason."""
    layout = tuple((name, x.dtype.kind == "f") for name, x in vectors.items())
    joined: dict[bool, list[np.ndarray]] = {True: [], False: []}
    edges = []
    for name, real in layout:
        start = sum(map(len, joined[real]))
        edges += [start, start + len(vectors[name])]
        joined[real].append(vectors[name])
    return layout, {
        "reals": np.concatenate(joined[True]),
        "integers": np.concatenate(joined[False], dtype=np.int64),
        "edges": np.array(edges),
    }


def unpacked(layout: Layout, inputs: Arrays) -> dict[str, Any]:
    """Add `packed` inputs to the model in context, and give the vectors as tensors."""
    reals, integers, edges = (pm.Data(k, inputs[k]) for k in ("reals", "integers", "edges"))
    return {
        name: (reals if real else integers)[edges[2 * i] : edges[2 * i + 1]]
        for i, (name, real) in enumerate(layout)
    }
