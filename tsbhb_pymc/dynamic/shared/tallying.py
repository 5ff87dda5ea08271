"""Reading a panel into like-for-like indices.

Dates are taken in order. A date's effect compares what the items observed on it did with what is
usual for just those items, given the effects of the dates that they have seen. So launches, gaps
and stock-outs do not move an index, and no date's value rests on a later one. A sale that sold out
counts as what is expected above it, and tells less.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.shared.index import Baselines, Index
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.threads import in_threads


class Items(NamedTuple):
    """By item: its levels by factor, its prior spread of log sizes, and whether it has no past."""

    levels: np.ndarray
    sigma: np.ndarray
    is_new: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Tallying:
    """How panels are read into the indices of all factors.

    Attributes
    ----------
    half_life : float
        In periods, that of what is usual for an item.
    pilots : list of Index, optional
        The dates' effects, known in advance from a sample. With them the parts of a large panel
        can be read apart, and their tallies added up.
    """

    half_life: float
    whole: bool
    pilots: Sequence[Index] | None = None

    def add(
        self,
        indices: Sequence[Index],
        baselines: Sequence[Baselines],
        panel: SparsePanel,
        covariates: np.ndarray,
        items: Items,
    ) -> None:
        """Add a panel to indices that have its dates, and advance `baselines`, in place.

        `covariates` are by column and cell.
        """
        from tsbhb_pymc.dynamic.shared import tally_kernel  # which imports Numba

        # Start a date before the first that is new or gains items, whose reference that one gives.
        first, n_known = indices[0].first, np.isfinite(indices[0].tallies.reference[0, 0]).sum()
        since = max(panel.start.min(initial=first + n_known) - first - 1, 0)
        # A launch is not usual, since in a log it has a sale by design.
        launch = np.where(items.is_new & (panel.start > first), panel.start, first - 1)
        sales = tally_kernel.Sales.of(
            panel, covariates, first + since, launch, items.sigma, self.whole
        )

        def add_to(factor: int) -> None:
            pilot = self.pilots[factor].tallies[since:] if self.pilots else None
            level, keep = items.levels[factor], 0.5 ** (1 / self.half_life)
            tallies = indices[factor].tallies[since:]
            tally_kernel.tally(sales, level, keep, tallies, baselines[factor], pilot)

        list(in_threads(add_to, range(len(indices))))
