"""Handing a panel and its filters to the compiled recursions, some items at a time."""

import itertools

import numpy as np

from tsbhb_pymc.dynamic.bundles import blank
from tsbhb_pymc.dynamic.compiling import integers, numbers
from tsbhb_pymc.dynamic.items.filters import FilterLayout, Filters, Snapshots
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.items.records import BIN, CHANGE, DATE, ITEM, RULES, SLOPES
from tsbhb_pymc.dynamic.items.recursions import Histories, Wanted, run_items
from tsbhb_pymc.dynamic.items.silence import Runs
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.threads import in_threads

CELLS_A_BLOCK = 30_000  # which are worth a thread


def _rules(layout: FilterLayout) -> np.record:
    rules = blank(1, RULES)[0]
    n_rungs = len(layout.half_life)
    rules.fade[:n_rungs] = 0.5 ** (1 / layout.half_life)
    rules.always, rules.whole = n_rungs - 1, layout.whole
    for record, cycle in ((rules.season, layout.season), (rules.year, layout.year)):
        record["rung"] = layout.rung_for(cycle)
        for name in set(record.dtype.names) - {"rung"}:
            record[name] = getattr(cycle, name)
    return rules


def _dates(periods: np.ndarray, closed: np.ndarray, layout: FilterLayout) -> np.recarray:
    dates = blank(len(periods), DATE)
    season, year = layout.season, layout.year
    dates.season_bin = season.count(periods) % max(season.n_bins, 1)
    dates.year_bin = year.count(periods) % max(year.n_bins, 1)
    dates.ends_bin, dates.closed = year.count(periods + 1) > year.count(periods), closed
    return dates


def _histories(
    panel: SparsePanel,
    covariates: np.ndarray,
    levels: np.ndarray,
    layout: FilterLayout,
    shared: SharedPart,
) -> Histories:
    first = panel.start.min(initial=shared.stop)
    periods = np.arange(first, panel.stop.max(initial=first + 1))
    known = (
        np.clip(periods, shared.first, shared.stop - 1) - shared.first
    )  # an open one has no index
    effects, rows = shared.realised(levels)
    return Histories(
        start=integers(panel.start),
        stop=integers(panel.stop),
        first_line=panel.first_lines(),
        period=integers(panel.period),
        value=numbers(panel.value),
        is_bound=panel.bound_lines(),
        covariates=numbers(covariates.T),
        first_cell=integers(np.cumsum(panel.length) - panel.length),
        slopes=numbers(layout.covariates.slopes),
        dates=_dates(periods, shared.closed[known], layout),
        first_date=int(first),
        shared=numbers(effects[:, known]),
        levels=integers(rows.T),
    )


def _wanted(origins: Origins, filters: Filters, layout: FilterLayout) -> tuple[Wanted, Snapshots]:
    """List forecasts in the order that the recursions reach them, and make room for snapshots."""
    item, origin, period = origins
    key = item * (origin.max(initial=0) - origin.min(initial=0) + 1) + origin
    order = np.argsort(key, kind="stable")
    place = np.empty(len(key), np.int64)
    place[order] = np.cumsum(np.diff(key[order], prepend=key[order[:1]]) > 0)
    wanted = Wanted(
        first=integers(np.searchsorted(item[order], np.arange(len(filters.items) + 1))),
        forecast=integers(order),
        origin=integers(origin[order]),
        season_window=integers(layout.season.window(period)),
        year_window=integers(layout.year.window(period)),
    )
    room = Snapshots(
        items=blank(int(place.max(initial=-1)) + 1, ITEM),
        place=place,
        season_bins=blank(wanted.season_window.shape, BIN),
        year_bins=blank(wanted.year_window.shape, BIN),
        covariate_sums=np.zeros((len(key), *filters.covariate_sums.shape[1:])),
        slopes=blank((len(key), filters.slopes.shape[1]), SLOPES),
    )
    return wanted, room


def run(
    filters: Filters,
    levels: np.ndarray,
    panel: SparsePanel,
    covariates: np.ndarray,
    layout: FilterLayout,
    shared: SharedPart,
    origins: Origins | None,
) -> tuple[Snapshots, Runs]:
    """Do the work of `Memory.take_in`."""
    rules, histories = _rules(layout), _histories(panel, covariates, levels, layout, shared)
    wanted, snapshots = _wanted(origins or Origins(*np.zeros((3, 0), int)), filters, layout)
    ended = np.full((len(panel.value), len(Runs._fields)), np.nan)

    def run_block(items: tuple[int, int]) -> None:
        away = np.zeros(filters.slopes.shape[1])
        run_items(
            *items, filters, rules, histories, wanted, snapshots, ended, away, blank(1, CHANGE)
        )

    block = np.cumsum(panel.length + 1) // CELLS_A_BLOCK
    edges = [0, *(np.flatnonzero(np.diff(block)) + 1).tolist(), len(block)]
    list(in_threads(run_block, itertools.pairwise(edges)))
    return snapshots, Runs(*ended[~np.isnan(ended[:, 0])].T)
