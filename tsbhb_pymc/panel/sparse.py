"""Demand histories of many items, stored sparsely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, announce, counted
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.account import LeftOut, account_table, merged
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.cover import Cover
from tsbhb_pymc.panel.frames import in_library
from tsbhb_pymc.panel.lines import Lines, spread

SOLD_OUT = "sold_out"  # the column of `to_frame`


class Names(NamedTuple):
    """The user's names for the three columns."""

    id: str = "unique_id"
    time: str = "ds"
    target: str = "y"


def sample_of_items(cells_by_item: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Mark a random sample of items with about `most` cells, or all if they have fewer."""
    order = rng.permutation(len(cells_by_item))
    keep = np.zeros(len(order), bool)
    keep[order] = np.cumsum(cells_by_item[order]) - cells_by_item[order] < most
    return keep


def too_short_notice(n_items: int) -> str:
    """Say that a split left items out."""
    return f"Left out {counted(n_items, 'item')} too short for the split."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SparsePanel:
    """Demand histories of many items. The public `Panel` adds the ways to read one.

    Only sales and unobserved periods are stored; every other period of an item's span is a zero.
    """

    ids: pd.Index
    calendar: Calendar
    # Item i spans periods start[i] <= t < stop[i].
    start: np.ndarray
    stop: np.ndarray
    # Periods that are not zeros, sorted by item and period. NaN marks an unobserved one.
    item: np.ndarray
    period: np.ndarray
    value: np.ndarray
    attributes: pd.DataFrame
    # The periods that ran out of stock, with their sales. Demand was at least those. One without
    # a sale says nothing, and is unobserved.
    sold_out: Lines = field(default_factory=Lines.none)
    # The periods that the table covers only in part, with their sales so far. They are unobserved.
    partial: Lines = field(default_factory=Lines.none)
    cover: Cover | None = None
    # One value for each period of each span, in the order of `cells`.
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    # The labels of those covariates that are text, whose values are then their `label_code`.
    categories: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    names: Names = field(default_factory=Names)
    id_dtype: str = "object"
    # Where `ids` only stand for the user's own: the attributes that hold those, with their types.
    key: Mapping[str, str] = field(default_factory=dict)
    id_schema: str = ""  # the id columns' types in a polars or Arrow frame
    # "panel" for a log, "item" for own ends, None while no gap has told which.
    end: str | None = None
    notices: tuple[str, ...] = ()
    left_out: tuple[LeftOut, ...] = ()  # of the tables that were read
    library: str = "pandas"  # in which tables are returned
    reading: Mapping[str, Any] = field(default_factory=dict)  # options that later rows share
    has_history: bool = True  # which stays on the workers of a Dask fit

    @property
    def n_items(self) -> int:
        """The number of items."""
        return len(self.ids)

    @property
    def freq(self) -> str | int:
        """The pandas frequency alias, or the step of integer time."""
        return self.calendar.freq

    @property
    def length(self) -> np.ndarray:
        """Periods in each item's span, unobserved ones included."""
        return self.stop - self.start

    @property
    def account(self) -> pd.DataFrame:
        """By reason, the ``rows`` and ``units`` that reading left out, and the ``option`` for them.

        Its units and those of the panel, as it was read, add up to the table's.
        """
        return account_table(self.left_out)

    def __len__(self) -> int:
        return self.n_items

    def __repr__(self) -> str:
        first, last = (self.calendar.describe(t) for t in (self.start.min(), self.stop.max() - 1))
        blank = int(np.isnan(self.value).sum())
        share = (len(self.value) - blank) / max(self.length.sum() - blank, 1)
        total = np.nansum(self.value) + np.nansum(self.partial.value)
        units = f"{total:,.3f}".rstrip("0").rstrip(".")
        return (
            f"Panel of {counted(self.n_items, 'item')} by {self.calendar.noun}, {first} to {last}; "
            f"{share:.1%} of periods have a sale, {units} units in all"
        )

    def to_frame(self, *, original_names: bool = False) -> Any:
        """Write out every period of every item, zeros included.

        Parameters
        ----------
        original_names : bool
            Use the column names of the table that was read, as forecasts do.

        Returns
        -------
        DataFrame
            ``unique_id``, ``ds``, ``y`` (NaN where unobserved) and any numeric covariates. A key
            of several columns is joined by slashes. If periods with sales sold out, the column
            ``sold_out`` marks them. A period that is covered only in part has its sales so far.
        """
        names = self.names if original_names else Names()
        item, period, value = self.cells()
        value[self.position(self.partial.item, self.partial.period)] = self.partial.value
        numeric = {k: x for k, x in self.covariates.items() if k not in self.categories}
        columns = {names.target: value, **numeric}
        if len(self.bounds):
            columns[SOLD_OUT] = self.is_bound()
        return self.returned(self.table(item, period, columns, plain=not original_names))

    def split(
        self, h: int | None = None, *, train_fraction: float | None = None, min_length: int = 1
    ) -> tuple[Self, Self]:
        """Split each item's history into an earlier and a later part.

        Parameters
        ----------
        h : int, optional
            Hold out each item's last `h` periods.
        train_fraction : float, optional
            Or train on this share of each item's own length, rounded down.
        min_length : int
            Leave out shorter items. Items with no period to train on are left out too.

        Returns
        -------
        train, test : Panel
        """
        if (h is None) == (train_fraction is None):
            raise InputError("Give either h= or train_fraction=, and not both.")
        if h is not None:
            origin = self.stop - arguments.whole_number("h", h)
        else:
            origin = self.origin(arguments.between("train_fraction", train_fraction, 0, 1))
        return self.split_at(origin, min_length)

    # What follows serves the rest of the package, and is not public.

    @property
    def lines(self) -> Lines:
        """The periods that are not zeros."""
        return Lines(self.item, self.period, self.value)

    def with_lines(self, lines: Lines, **changes: Any) -> Self:
        """Replace them, and any other fields."""
        return replace(self, item=lines.item, period=lines.period, value=lines.value, **changes)

    def first_lines(self) -> np.ndarray:
        """Give where each item's `lines` begin, and where the last one's end."""
        return np.searchsorted(self.item, np.arange(self.n_items + 1, dtype=self.item.dtype))

    def line_of(self, cells: Lines) -> np.ndarray:
        """Locate periods that are no zeros among `lines`."""
        if not len(cells):
            return np.zeros(0, int)
        stored = self.position(self.item, self.period)
        return np.searchsorted(stored, self.position(cells.item, cells.period))

    @cached_property
    def bounds(self) -> Lines:
        """The sales that are only lower bounds on demand."""
        return self.sold_out[self.sold_out.value > 0]

    def is_bound(self) -> np.ndarray:
        """Mark the `bounds`, in the order of `cells`."""
        found, bounds = np.zeros(self.length.sum(), bool), self.bounds
        found[self.position(bounds.item, bounds.period)] = True
        return found

    def bounds_among(self, item: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Mark them among any of the panel's periods."""
        return np.isin(
            self.position(item, period), self.position(self.bounds.item, self.bounds.period)
        )

    def bound_lines(self) -> np.ndarray:
        """Mark them among `lines`."""
        found = np.zeros(len(self.value), bool)
        found[self.line_of(self.bounds)] = True
        return found

    def without_bounds(self) -> Self:
        """Take the `bounds` as unobserved, for work that can use only exact demand."""
        if not len(self.sold_out):
            return self
        value = np.where(self.bound_lines(), np.nan, self.value)
        return replace(self, value=value, sold_out=Lines.none())

    @property
    def open_period(self) -> int | None:
        """The last period, if later rows may still complete it."""
        if self.cover is None or not len(self.partial):
            return None
        last = self.cover.periods(self.calendar)[1]
        is_open = last == self.stop.max() - 1 and (self.partial.period == last).any()
        return last if is_open and self.cover.ends_early(self.calendar) else None

    def settled(self) -> Self:
        """Leave out the `open_period`."""
        if (period := self.open_period) is None:
            return self
        return replace(self.window(self.start, np.minimum(self.stop, period)), end=self.end)

    def origin(self, share: float) -> np.ndarray:
        """Give the period that follows this share of each item's length, rounded down."""
        # The nudge keeps 0.29 * 100 from rounding down to 28.
        return self.start + np.floor(self.length * share + 1e-9).astype(np.int64)

    def split_at(self, origin: np.ndarray, min_length: int) -> tuple[Self, Self]:
        """Split each item before its `origin`."""
        long_enough = self.length >= arguments.whole_number("min_length", min_length)
        keep = long_enough & (origin > self.start)
        if not keep.any():
            raise InputError(
                f"No item is long enough for this split: the longest has {self.length.max()} "
                "periods. Hold out fewer periods, or lower min_length."
            )
        kept, origin = self.take(keep), origin[keep]
        if not keep.all():
            notice = too_short_notice(self.n_items - kept.n_items)
            announce([notice])
            kept = replace(kept, notices=(*kept.notices, notice))
        later = replace(kept.window(origin, kept.stop), left_out=())  # which must not count twice
        return kept.window(kept.start, origin), later

    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List the item, period and demand of every period of every span."""
        limits.check_rows(int(self.length.sum()), "Writing out every period", 5)
        item, period = spread(self.start, self.length)
        value = np.zeros(len(item))
        value[self.position(self.item, self.period)] = self.value
        return item, period, value

    def position(self, item: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Locate (item, period) pairs in the order of `cells`."""
        return (np.cumsum(self.length) - self.stop)[item] + period

    @property
    def id_columns(self) -> list[str]:
        """The user's names of the id columns."""
        return list(self.key) or [self.names.id]

    def table(
        self, item: np.ndarray, period: np.ndarray, columns: Mapping, plain: bool = False
    ) -> pd.DataFrame:
        """Label values with ids and dates of the user's types, perhaps under the `plain` names."""
        names = Names() if plain else self.names
        ids = self.ids if plain and len(self.key) > 1 else self.typed_ids()
        dates = self.calendar.labels(period)  # first, as they need room to be worked out in
        keys = {
            name: ids.get_level_values(level).take(item)
            for level, name in enumerate([names.id] if plain else self.id_columns)
        }
        return pd.DataFrame(keys | {names.time: dates} | dict(columns), copy=False)

    def returned(self, table: pd.DataFrame) -> Any:
        """Hand a table back in the library of the user's frame."""
        dates = [self.names.time, Names().time, "cutoff"] * (self.calendar.style == "date")
        return in_library(table, self.library, list(dict.fromkeys(dates)), self.id_schema)

    def typed_ids(self) -> pd.Index:
        """Give the ids as the user has them. Those of several columns are a MultiIndex."""
        if not self.key:
            return self.ids.astype(self.id_dtype).rename(self.names.id)
        parts = [self.attributes[name].astype(dtype) for name, dtype in self.key.items()]
        if len(parts) > 1:
            return pd.MultiIndex.from_arrays(parts)
        return pd.Index(parts[0], tupleize_cols=False)

    def marked(self, items: np.ndarray) -> np.ndarray:
        """Turn places of items, which may repeat, into a mask for `take`."""
        return np.bincount(items, minlength=self.n_items) > 0

    def take(self, keep: np.ndarray) -> Self:
        """Keep the items that a boolean mask marks."""
        if keep.all():
            return self
        return self.with_lines(
            self.lines.of_items(keep),
            sold_out=self.sold_out.of_items(keep),
            partial=self.partial.of_items(keep),
            ids=self.ids[keep],
            start=self.start[keep],
            stop=self.stop[keep],
            attributes=self.attributes[keep],
            covariates={k: x[np.repeat(keep, self.length)] for k, x in self.covariates.items()},
        )

    def run_of_items(self, items: slice) -> Self:
        """Keep some consecutive items, without a pass over the others' sales."""
        first, stop, _ = items.indices(self.n_items)
        cells = slice(self.length[:first].sum(), self.length[:stop].sum())
        return self.with_lines(
            self.lines.of_run(first, stop),
            sold_out=self.sold_out.of_run(first, stop),
            partial=self.partial.of_run(first, stop),
            ids=self.ids[items],
            start=self.start[items],
            stop=self.stop[items],
            attributes=self.attributes.iloc[items],
            covariates={name: x[cells] for name, x in self.covariates.items()},
        )

    def window(self, start: np.ndarray, stop: np.ndarray) -> Self:
        """Cut each item to its periods from `start` up to `stop`, which may leave none."""
        start = np.clip(start, self.start, self.stop)
        stop = np.clip(stop, start, self.stop)
        cells = self.position(*spread(start, stop - start)) if self.covariates else None
        return self.with_lines(
            self.lines.within(start, stop),
            sold_out=self.sold_out.within(start, stop),
            partial=self.partial.within(start, stop),
            start=start,
            stop=stop,
            covariates={name: x[cells] for name, x in self.covariates.items()},
            end=self.end if (stop == stop[0]).all() else "item",
        )


def concatenate[P: SparsePanel](parts: Sequence[P]) -> P:
    """Join panels, each of which holds all items of the one before and continues it."""
    last = parts[-1]
    if len(parts) == 1:
        return last
    places = [last.ids.get_indexer(part.ids) for part in parts]
    start = last.start.copy()
    for part, place in zip(parts[::-1], places[::-1], strict=True):
        start[place] = part.start

    def joined(pieces: list[Lines]) -> Lines:
        return Lines.joined([x.renumbered(at) for x, at in zip(pieces, places, strict=True)])

    whole = last.with_lines(
        joined([part.lines for part in parts]),
        sold_out=joined([part.sold_out for part in parts]),
        partial=joined([part.partial for part in parts]),
        start=start,
        notices=tuple(dict.fromkeys(notice for part in parts for notice in part.notices)),
        left_out=merged(entry for part in parts for entry in part.left_out),
    )
    covariates = {name: np.full(whole.length.sum(), np.nan) for name in parts[0].covariates}
    for part, place in zip(parts, places, strict=True):
        for name in covariates.keys() & part.covariates.keys():
            own, period = spread(part.start, part.length)
            covariates[name][whole.position(place[own], period)] = part.covariates[name]
    return replace(whole, covariates=covariates)
