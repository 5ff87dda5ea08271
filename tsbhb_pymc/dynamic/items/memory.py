"""Running all items' filters through their periods."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.dynamic.items.filters import FilterLayout, Filters, Sales
from tsbhb_pymc.dynamic.items.silence import Runs
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.stepping import Batch, batches


class Origins(NamedTuple):
    """Forecasts from inside a history: each one's item, first unseen period, and target."""

    item: np.ndarray
    origin: np.ndarray
    period: np.ndarray


@dataclass
class Memory(Bundle):
    """All items' filters as of their last periods, and their levels in the shared part."""

    filters: Filters
    levels: np.ndarray

    def _steps(
        self, panel: SparsePanel, covariates: np.ndarray, layout: FilterLayout, shared: SharedPart
    ) -> Iterator[tuple[Batch, int, Filters]]:
        """Take in a panel's periods, showing each batch's filters before each of its ages."""
        first_cell = np.cumsum(panel.length) - panel.length
        for batch in batches(panel):
            filters, levels = self.filters[batch.items], self.levels[:, batch.items]
            for age, active, period, demand in batch.steps():
                yield batch, age, filters
                known = np.minimum(period, shared.stop - 1)  # an open period has no index yet
                demand = np.where(shared.closed[known - shared.first], np.nan, demand)
                shift = shared.realised(levels[:, active], known)
                present = (
                    covariates[:, first_cell[batch.items[active]] + age]
                    if len(covariates)
                    else covariates
                )
                sales = Sales(demand, batch.is_bound[age, active])
                filters[active].take_in(layout, period, sales, shift, present)
            self.filters[batch.items] = filters

    def take_in(
        self, panel: SparsePanel, covariates: np.ndarray, layout: FilterLayout, shared: SharedPart
    ) -> None:
        """Take in a panel's periods, in place. `covariates` has the covariates by cell."""
        deque(self._steps(panel, covariates, layout, shared), maxlen=0)

    def at_origins(
        self,
        panel: SparsePanel,
        covariates: np.ndarray,
        layout: FilterLayout,
        shared: SharedPart,
        origins: Origins,
    ) -> tuple[Filters, Runs]:
        """Do as `take_in`, and give the filters at the `origins`, and the runs that ended."""
        item, origin, period = origins
        ages, none = origin - panel.start[item], np.zeros(0, int)
        rows, pieces = [none], [self.filters.at(layout, none, none, none)]
        ended = [self.filters.silences.runs(self.filters.quiet, none)]
        for batch, age, filters in self._steps(panel, covariates, layout, shared):
            again = np.flatnonzero((batch.demand[age] > 0) & (filters.silences.sales > 0))
            ended.append(filters.silences.runs(filters.quiet, again))
            if age == 0:
                column = np.full(panel.n_items, -1)
                column[batch.items] = np.arange(len(batch.items))
                wanted = np.flatnonzero(column[item] >= 0)
                wanted = wanted[np.argsort(ages[wanted], kind="stable")]
                edges = np.searchsorted(ages[wanted], np.arange(len(batch.active) + 1))
            if len(now := wanted[edges[age] : edges[age + 1]]):
                rows.append(now)
                pieces.append(filters.at(layout, column[item[now]], origin[now], period[now]))
        return Filters.joined(pieces, np.argsort(np.concatenate(rows))), Runs(*np.hstack(ended))
