"""How new a covariate's value is, by which its effect may fade while it lasts.

Its *novelty* is its value less its recent mean. Rises and falls are terms apart, so that a lift
that wears off and a dip afterwards each have a coefficient, whichever way a promotion moves it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import HALF_LIVES, CovariateColumn, Covariates
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.targets import Targets

_WEEK = 7  # a longer season has too few turns to take in what covariates do at each position
_SLIGHT = 0.05  # chosen: of a covariate's unit. A regressor that varies by less is mostly ignored.


class Given(NamedTuple):
    """By column and target, covariates' values and their novelty, which is NaN without a past."""

    values: np.ndarray
    novelty: np.ndarray

    def take(self, rows: slice) -> "Given":
        """Keep some targets."""
        return Given(self.values[:, rows], self.novelty[:, rows])


def fade_names(column: CovariateColumn) -> tuple[str, ...]:
    """Name a column's terms. A closure has none, as nothing sells however long it has lasted."""
    return () if column.closes else (f"{column.term}, rise", f"{column.term}, fall")


def _novelty(sums: np.ndarray, length: np.ndarray, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Give the novelty in runs of periods, which follow on their items' `sums`."""
    from tsbhb_pymc.dynamic.compiling import integers, numbers  # which imports Numba
    from tsbhb_pymc.dynamic.items.covariate_recursions import find_novelty

    novelty = np.full(x.shape[::-1], np.nan)
    find_novelty(sums, integers(length), numbers(x.T), seen, novelty)
    return novelty.T


def given_within(
    panel: SparsePanel, x: np.ndarray, shared: SharedPart, origins: Origins
) -> Given | None:
    """Pick targets from the values by cell of whole histories. What the filters see is the past."""
    if not len(x):
        return None
    _, period, demand = panel.cells()
    seen = ~(np.isnan(demand) | shared.closed.take(period - shared.first, mode="clip"))
    sums = np.zeros((panel.n_items, len(HALF_LIVES), len(x) + 1))
    novelty = _novelty(sums, panel.length, x, seen)
    return Given(origins.of_targets(panel, x), origins.of_targets(panel, novelty))


def given_ahead(
    covariates: Covariates,
    sums: np.ndarray,
    shared: SharedPart,
    origin: np.ndarray,
    targets: Targets,
) -> Given:
    """Run the `sums` at each target's origin on through the open periods that are planned."""
    latest_first = np.argsort(-targets.period, kind="stable")
    items, first = np.unique(targets.item[latest_first], return_index=True)
    last = latest_first[first]
    length = targets.period[last] - origin[last] + 1
    run, period = spread(origin[last], length)
    x = covariates.values(targets.planned(last[run], period), len(run), strict=False)
    is_open = (shared.closures.chance_open(origin[last[run]], period) > 0) & ~covariates.closed(x)
    novelty = _novelty(sums[last], length, x, is_open & ~np.isnan(x).any(axis=0))
    first_cell = np.cumsum(length) - length
    cell = first_cell[np.searchsorted(items, targets.item)] + targets.period - origin
    return Given(covariates.values(targets.covariates or {}, len(targets)), novelty[:, cell])


def _n_positions(almanac: Almanac) -> int:
    return 1 if almanac.length > _WEEK or almanac.season_is_year else almanac.length


def _by_direction(novelty: np.ndarray) -> np.ndarray:
    return np.array([np.maximum(novelty, 0), np.minimum(novelty, 0)])


@dataclass(frozen=True)
class Fading:
    """What other parts of the model have of the novelty already, and its terms must leave out.

    The covariate's slope has its average over a promotion. An item's level has its average over
    the item's history. And if promotions begin on Mondays, the season has some of their first day.

    Attributes
    ----------
    slopes : ndarray
        By column and direction, on the column's departure, on its item's usual value, and on each
        position in a short season.
    """

    covariates: Covariates
    almanac: Almanac
    slopes: np.ndarray

    @classmethod
    def of(
        cls,
        covariates: Covariates,
        almanac: Almanac,
        sums: np.ndarray,
        given: Given,
        period: np.ndarray,
    ) -> "Fading":
        """Regress the novelty of forecasts in training. `sums` are as `Covariates.usual` takes."""
        n_positions, slopes = _n_positions(almanac), []
        position = almanac.position(period) % n_positions == np.arange(n_positions)[:, None]
        for unit, usual, x, novelty in zip(
            covariates.units, covariates.usual(sums), *given, strict=True
        ):
            known = np.isfinite(novelty + usual)
            design = np.vstack([x - usual, usual, position])[:, known]
            ridge = np.diag([known.sum() * (_SLIGHT * unit) ** 2] * 2 + [0] * n_positions)
            products = design @ _by_direction(novelty[known]).T
            slopes.append(np.linalg.lstsq(design @ design.T + ridge, products)[0].T)
        return cls(covariates, almanac, np.array(slopes))

    def terms(
        self, sums: np.ndarray, given: Given | None, period: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """Give the novelty less that regression, or 0 where it is not known.

        Without a `period`, targets are at an average position.
        """
        columns, terms = self.covariates.columns, dict[str, np.ndarray]()
        if given is None:
            return {name: np.zeros(sums.shape[-1]) for own in columns for name in fade_names(own)}
        on_away, on_usual, by_position = np.split(self.slopes, [1, 2], axis=-1)
        if period is None:
            of_position = by_position.mean(axis=-1, keepdims=True)
        else:
            of_position = by_position.take(self.almanac.position(period), axis=-1, mode="wrap")
        for i, usual in enumerate(self.covariates.usual(sums)):
            held = on_away[i] * (given.values[i] - usual) + on_usual[i] * usual + of_position[i]
            left = np.nan_to_num(_by_direction(given.novelty[i]) - held)
            terms |= zip(fade_names(columns[i]), left, strict=False)
        return terms
