"""What the dynamic fits of formats 1 and 2 can take from an update."""

from dataclasses import replace

from tsbhb_pymc.messages import Doubt
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.abilities import Updatable

_NOTICE = (
    "This fit comes from an earlier release, and takes sold-out and partial periods as "
    "unobserved for good. Fit again to learn from them."
)


class WithoutBounds(Updatable):
    """Updates from exact sales of whole periods only."""

    def usable(self, panel: SparsePanel) -> SparsePanel:
        """Blank the bounds and any open period."""
        if not len(panel.bounds) and panel.open_period is None:
            return panel
        return replace(panel.without_bounds(), cover=None, notices=(*panel.notices, Doubt(_NOTICE)))
