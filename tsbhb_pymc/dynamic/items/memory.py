"""What is remembered of all items."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.dynamic.items.filters import FilterLayout, Filters, Snapshots
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.items.silence import Runs
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass(frozen=True)
class Memory:
    """All items' filters as of their last periods, and their levels in the shared part."""

    filters: Filters
    levels: np.ndarray

    def __getitem__(self, items: np.ndarray) -> "Memory":
        return Memory(self.filters.take(items), self.levels.take(items, axis=1))

    def __setitem__(self, items: np.ndarray | slice, other: "Memory") -> None:
        for mine, theirs in zip(self.filters, other.filters, strict=True):
            mine[items] = theirs
        self.levels[:, items] = other.levels

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving."""
        return self.filters.state | {"memory_levels": self.levels}

    @classmethod
    def restored(cls, layout: FilterLayout, state: Mapping[str, np.ndarray]) -> "Memory":
        """Undo `state`."""
        return cls(Filters.restored(layout, state), state["memory_levels"])

    def take_in(
        self,
        panel: SparsePanel,
        covariates: np.ndarray,
        layout: FilterLayout,
        shared: SharedPart,
        origins: Origins | None = None,
    ) -> tuple[Snapshots, Runs]:
        """Take in a panel's periods, in place. `covariates` are by column and cell.

        Gives the filters as they stood at any `origins`, and the runs of zeros that sales ended.
        """
        from tsbhb_pymc.dynamic.items.running import run  # which imports Numba

        return run(self.filters, self.levels, panel, covariates, layout, shared, origins)
