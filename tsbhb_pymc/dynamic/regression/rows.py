"""The forecasts from inside the training window that the regression learns from."""

from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel

MOST_ROWS = 80_000
_MOST_A_PERIOD = 12
_HALVINGS = 6  # of a period's weight, over the longest history
_LONGEST_LEAD = 120
_STEPS = (np.sqrt(5) - 1) / 2, np.sqrt(2) - 1


def longest_lead(longest_history: int) -> int:
    """Give the longest lead that is fitted. A longer one is forecast as this one is."""
    return int(np.clip(longest_history // 2, 1, _LONGEST_LEAD))


class Rows(NamedTuple):
    """Each forecast's item, and its target's lead, period, cell, and demand or bound.

    `pair` marks the rows that share their origin with the next.
    """

    item: np.ndarray
    lead: np.ndarray
    period: np.ndarray
    cell: np.ndarray
    demand: np.ndarray
    is_bound: np.ndarray
    pair: np.ndarray

    @property
    def origin(self) -> np.ndarray:
        """The first period that each forecast has not seen."""
        return self.period - self.lead + 1

    @property
    def origins(self) -> Origins:
        """The forecasts, as the filters take them."""
        return Origins(self.item, self.origin, self.period)

    def take(self, keep: np.ndarray) -> "Rows":
        """Keep the rows that a mask marks. A pair holds only if both its rows stay."""
        return Rows(*(column[keep] for column in self._replace(pair=self.pair & np.roll(keep, -1))))

    @classmethod
    def of(cls, panel: SparsePanel, order: np.ndarray) -> "Rows":
        """Take more origins from recent periods, and give each two leads, even on a log scale.

        Nothing is random: irrational steps fill a range more evenly, and need no seed. Items are
        taken in this `order`.
        """
        item, period, demand = panel.cells()
        left, longest = panel.stop[item] - period, int(panel.length.max())
        weight = 0.5 ** (_HALVINGS * left / longest)
        weight *= min(MOST_ROWS / weight.sum(), _MOST_A_PERIOD) / 2
        _, cells = spread(panel.position(order, panel.start[order]), panel.length[order])
        origin = cells.repeat(np.diff(np.floor(np.cumsum(weight[cells])), prepend=0).astype(int))
        evenly = np.arange(len(origin))[:, None] * _STEPS % 1
        lead = ((longest_lead(longest) + 1) ** evenly).astype(int).ravel()
        origin = origin.repeat(2)
        age = (period - panel.start[item])[origin]
        cell = np.minimum(origin + lead - 1, len(item) - 1)
        # In a log, an item's first period has a sale by construction.
        keep = (lead <= left[origin]) & ~np.isnan(demand[cell]) & (age + lead > 1)
        pair = (np.arange(len(keep)) % 2 == 0) & (lead != np.roll(lead, -1))
        targets = period[cell], cell, demand[cell], panel.is_bound()[cell]
        return cls(item[origin], lead, *targets, pair).take(keep)
