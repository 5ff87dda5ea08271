"""What is remembered of all items."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.dynamic.items.filters import FilterLayout, Filters
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.items.silence import Runs
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.panel.sparse import SparsePanel


@dataclass
class Memory(Bundle):
    """All items' filters as of their last periods, and their levels in the shared part."""

    filters: Filters
    levels: np.ndarray

    def take_in(
        self,
        panel: SparsePanel,
        covariates: np.ndarray,
        layout: FilterLayout,
        shared: SharedPart,
        origins: Origins | None = None,
    ) -> tuple[Filters, Runs]:
        """Take in a panel's periods, in place. `covariates` are by column and cell.

        Gives the filters as they stood at any `origins`, and the runs of zeros that sales ended.
        """
        from tsbhb_pymc.dynamic.items.running import Run  # which imports Numba

        return Run.of(self.filters, self.levels, panel, covariates, layout, shared).through(origins)
