"""From the filters at an origin to predictive laws: ahead of the history, and inside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tsbhb_pymc.core.dynamic.coefficients import Coefficients
from tsbhb_pymc.core.dynamic.covariates import Covariates
from tsbhb_pymc.core.dynamic.filters import Filters, Memory, Origins
from tsbhb_pymc.core.dynamic.panel_filters import PanelFilters
from tsbhb_pymc.core.dynamic.terms import Situation, terms
from tsbhb_pymc.core.posterior import Targets
from tsbhb_pymc.core.predictive import Predictive
from tsbhb_pymc.core.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.panel.sparse import SparsePanel

# Rows at a time, which keeps their hundred-odd columns in the processor's cache.
_ROWS = 8192


def in_pieces(n_rows: int) -> Iterator[np.ndarray]:
    """Cut row numbers into runs."""
    return (np.arange(i, min(i + _ROWS, n_rows)) for i in range(0, max(n_rows, 1), _ROWS))


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What all items' filters are read with."""

    half_life: np.ndarray
    shared: PanelFilters
    covariates: Covariates
    longest_lead: int
    whole: bool  # as the training window was

    def situation(
        self, filters: Filters, origin: np.ndarray, period: np.ndarray, x: np.ndarray | None
    ) -> Situation:
        """Line up what is known. `origin` is the first period that the filters have not seen."""
        known = self.shared.known_before(origin)
        now, past = self.covariates.departures(filters.covariates, x)
        return Situation(
            filters=filters,
            half_life=self.half_life,
            whole=self.whole,
            lead=np.clip(period - origin + 1, 1, self.longest_lead),
            season=self.shared.season.shift[:, known, self.shared.position(period)],
            level=self.shared.level[:, :, known],
            covariates=now,
            past_covariates=past,
        )


def chance_and_size(
    coefficients: Coefficients, situations: Iterator[Situation], draw: np.ndarray
) -> tuple[np.ndarray, SinhArcsinh]:
    """Give the law of each row of each situation, by draw."""
    p, sizes = zip(
        *(coefficients.law(terms(x), x.filters.largest, draw) for x in situations), strict=True
    )
    joined = {name: np.hstack([getattr(own, name) for own in sizes]) for name in vars(sizes[0])}
    return np.hstack(p), SinhArcsinh(**joined)


def predictive(p: np.ndarray, size: SinhArcsinh, whole: bool) -> Predictive:
    """Add the mean size."""
    rows = range(0, max(p.shape[1], 1), _ROWS)
    mean = np.hstack([size[first : first + _ROWS].mean(whole) for first in rows])
    return Predictive(p, mean, size, whole)


@dataclass(frozen=True, kw_only=True)
class OneStep:
    """The `Forecaster` of a fit's own history: each period from those before it."""

    setting: Setting
    coefficients: Coefficients
    memory: Memory
    history: SparsePanel
    draw: np.ndarray
    whole: bool

    varies_in_time: ClassVar[bool] = True

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.draw)

    def chance_and_size(self, targets: Targets) -> tuple[np.ndarray, SinhArcsinh]:
        """Run the targets' items through their history again."""
        setting, period = self.setting, targets.period
        keep = self.history.marked(targets.item)
        part, item = self.history.take(keep), (np.cumsum(keep) - 1)[targets.item]
        x, position = setting.covariates.by_cell(part), setting.shared.position(period)
        memory = self.memory.take(np.flatnonzero(keep)).forgotten()
        filters = memory.at_origins(
            part, x, setting.shared, Origins(item, period - part.start[item], position)
        )
        cell = part.position(item, period)
        situations = (
            setting.situation(filters[r], period[r], period[r], x[:, cell[r]] if len(x) else None)
            for r in in_pieces(len(item))
        )
        return chance_and_size(self.coefficients, situations, self.draw)

    def law(self, targets: Targets) -> Predictive:
        """Give the law of each target, given the item's periods before it."""
        return predictive(*self.chance_and_size(targets), self.whole)
