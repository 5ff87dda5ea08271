"""Handing a panel and its filters to the compiled recursions, some items at a time."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.dynamic.bundles import Bundle
from tsbhb_pymc.dynamic.compiling import empty_records, integers, numbers
from tsbhb_pymc.dynamic.items.filters import FilterLayout, Filters
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.items.own_season import OwnSeason
from tsbhb_pymc.dynamic.items.records import BIN, DATE, ITEM, RULES, SLOPES
from tsbhb_pymc.dynamic.items.recursions import Histories, Snapshots, States, run_items
from tsbhb_pymc.dynamic.items.silence import Runs
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.dynamic.threads import in_threads
from tsbhb_pymc.panel.sparse import SparsePanel

# A block is worth a thread, and its records stay in the processor's cache while they are copied.
CELLS_A_BLOCK, _SNAPSHOTS_A_BLOCK = 200_000, 6000
_BY_ITEM = ("start", "stop", "first_cell", "levels")


def _rules(layout: FilterLayout) -> np.record:
    rules = empty_records(1, RULES)[0]
    n_rungs = len(layout.half_life)
    rules.fade[:n_rungs] = 0.5 ** (1 / layout.half_life)
    rules.always, rules.whole = n_rungs - 1, layout.whole
    for record, cycle in ((rules.season, layout.season), (rules.year, layout.year)):
        record["rung"] = layout.rung_for(cycle)
        for name in ("periods", "n_bins", "trust_keeps", "bins_keep", "has_wide_bins"):
            record[name] = getattr(cycle, name)
    return rules


def _dates(periods: np.ndarray, closed: np.ndarray, layout: FilterLayout) -> np.recarray:
    dates = empty_records(len(periods), DATE)
    season, year = layout.season, layout.year
    dates.season_bin = season.count(periods) % max(season.n_bins, 1)
    dates.year_bin = year.count(periods) % max(year.n_bins, 1)
    dates.ends_bin, dates.closed = year.count(periods + 1) > year.count(periods), closed
    return dates


def _bin_records(season: OwnSeason) -> np.recarray:
    n_bins, n_items = season.bins.sales.shape
    return empty_records((n_items, n_bins + 1), BIN)


def _records_for(filters: Filters) -> States:
    n_items = len(filters.age)
    return States(
        items=empty_records(n_items, ITEM),
        season_bins=_bin_records(filters.season),
        year_bins=_bin_records(filters.year),
        covariate_sums=np.zeros(filters.covariates.T.shape),
        slopes=empty_records((n_items, filters.slopes.mean.shape[1]), SLOPES),
    )


def _parts(filters: Filters, states: States) -> list[tuple[Bundle, Any]]:
    """Pair the parts of some filters with the records that stand for them."""
    return [
        (filters, states.items),
        (filters.season.bins, states.season_bins[:, :-1]),
        (filters.year.bins, states.year_bins[:, :-1]),
        (filters.year.open_bin, states.year_bins[:, -1:]),
        (filters.slopes, states.slopes),
    ]


def _packed(filters: Filters) -> States:
    states = _records_for(filters)
    for part, records in _parts(filters, states):
        part.write_to(records)
    states.covariate_sums[...] = filters.covariates.T
    return states


def _unpack(states: States, filters: Filters) -> None:
    for part, records in _parts(filters, states):
        part.read_from(records)
    filters.covariates[...] = states.covariate_sums.T


@dataclass(frozen=True)
class Run:
    """All items' filters, with the periods that they are to take in."""

    filters: Filters
    layout: FilterLayout
    histories: Histories

    @classmethod
    def of(
        cls,
        filters: Filters,
        levels: np.ndarray,
        panel: SparsePanel,
        covariates: np.ndarray,
        layout: FilterLayout,
        shared: SharedPart,
    ) -> "Run":
        """Lay out a panel, its `covariates` by column and cell, and the items' `levels`."""
        periods = np.arange(shared.first, max(shared.stop, panel.stop.max()))
        known = np.minimum(periods, shared.stop - 1) - shared.first  # an open period has no index
        effects, rows = shared.realised(levels)
        histories = Histories(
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
            first_date=int(shared.first),
            shared=numbers(effects[:, known]),
            levels=integers(rows.T),
        )
        return cls(filters, layout, histories)

    def _histories_of(self, items: slice) -> Histories:
        whole = self.histories
        by_item = {name: getattr(whole, name)[items] for name in _BY_ITEM}
        return whole._replace(first_line=whole.first_line[items.start : items.stop + 1], **by_item)

    def _blocks(self, first_snapshot: np.ndarray) -> list[slice]:
        cells = np.cumsum(self.histories.stop - self.histories.start + 1)
        block = (cells / CELLS_A_BLOCK + first_snapshot[1:] / _SNAPSHOTS_A_BLOCK).astype(int)
        edges = [0, *(np.flatnonzero(np.diff(block)) + 1).tolist(), len(block)]
        return [slice(first, stop) for first, stop in itertools.pairwise(edges)]

    def through(self, origins: Origins | None) -> tuple[Filters, Runs]:
        """Advance the filters in place. Give them as at the `origins`, and the runs that ended."""
        layout, rules, none = self.layout, _rules(self.layout), np.zeros(0, int)
        origins = origins or Origins(none, none, none)
        order = np.lexsort([origins.origin, origins.item])
        item, origin, period = (integers(column[order]) for column in origins)
        first = np.searchsorted(item, np.arange(len(self.histories.start) + 1))
        windows = [integers(cycle.window(period).T) for cycle in (layout.season, layout.year)]
        like_a_copy = self.filters.near(layout, none, none)
        at_origins = like_a_copy.for_targets(layout, none, none).room_for(len(order))
        ended = np.full((len(self.histories.value), len(Runs._fields)), np.nan)

        def run(items: slice) -> None:
            rows = slice(first[items.start], first[items.stop])
            filters, copies = self.filters[items], like_a_copy.room_for(rows.stop - rows.start)
            snapshots = Snapshots(
                first=first[items.start : items.stop + 1] - rows.start,
                origin=origin[rows],
                season_window=windows[0][rows],
                year_window=windows[1][rows],
                states=_records_for(copies),
            )
            states = _packed(filters)
            run_items(states, rules, self._histories_of(items), snapshots, ended)
            _unpack(states, filters)
            _unpack(snapshots.states, copies)
            at_origins[order[rows]] = copies.for_targets(layout, origin[rows], period[rows])

        list(in_threads(run, self._blocks(first)))
        return at_origins, Runs(*ended[~np.isnan(ended[:, 0])].T)
