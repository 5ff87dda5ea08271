"""How a model's items move together, as paths and totals need it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from tsbhb_pymc.panel.sparse import SparsePanel


class Grouping(NamedTuple):
    """An attribute's name, its labels, and each item's place among them or -1."""

    name: str
    labels: Sequence[str]
    code: np.ndarray


class GroupedHistory(NamedTuple):
    """Groups of items, with the history that shows how those move together."""

    grouping: Grouping
    history: SparsePanel


# From draws and a generator, gives paths by draw and target, and the shared shocks behind them.
JointSampler = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, Iterable[np.ndarray]]]


class JointLaw(Protocol):
    """The law of some targets, which are independent given standard Normal shocks."""

    def __getitem__(self, rows: np.ndarray) -> "JointLaw": ...

    def n_shocks(self) -> int:
        """Count the shocks that one path draws for each part, occurrence and size."""

    def sampler(self, rows: np.ndarray | slice) -> JointSampler:
        """Give what simulates these targets.

        Unlike those of ``self[rows]``, its shocks, by part and path, are those of all targets.
        """

    def slopes(self, cell: np.ndarray, share: np.ndarray, n_cells: int) -> list[sparse.csr_array]:
        """Give by part, shock and sum how far the log of the sum's mean moves with the shock.

        Each target makes up a `share` of the sum that is its `cell`.
        """
