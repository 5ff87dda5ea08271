"""The steps of fitting `DynamicTSBHB`: indices, their model, the items' filters, the regression.

What is learned, is learned from a sample of the items. The indices and the filters are of all
items, whether their histories are on this machine or on Dask's workers.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tsbhb_pymc.dynamic.groupings import indexed_groupings
from tsbhb_pymc.dynamic.items.covariates import Covariates
from tsbhb_pymc.dynamic.items.fading import Fading, given_within
from tsbhb_pymc.dynamic.items.filters import FilterLayout, Filters
from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.items.survival import UNLEARNED
from tsbhb_pymc.dynamic.pull import Strength, common_origin
from tsbhb_pymc.dynamic.pull_fitting import PastTotals, strength
from tsbhb_pymc.dynamic.regression import fitting
from tsbhb_pymc.dynamic.regression.context import UNLEARNED_ODDS, Context, tallying_for
from tsbhb_pymc.dynamic.regression.inputs import Inputs
from tsbhb_pymc.dynamic.regression.rows import longest_lead
from tsbhb_pymc.dynamic.shared import variances
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.factors import Factor, factors_of
from tsbhb_pymc.dynamic.shared.index import Baselines, Index
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.dynamic.shared.tallying import Items, Tallying
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import order_by_sales
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.threads import in_threads
from tsbhb_pymc.reading.rows.side_columns import MOST_LABELS, with_constants
from tsbhb_pymc.static.pooling import Pooling
from tsbhb_pymc.static.posterior import StaticPosterior
from tsbhb_pymc.static.training import Training

# The coefficients are few, so a sample of items with this many periods settles them.
MOST_CELLS = 1_000_000
ITEMS_AT_ONCE = 16_384

ByItem = Mapping[str, np.ndarray]  # the priors, and under "levels" those by item and factor


def with_covariates(panel: SparsePanel, names: Sequence[str]) -> SparsePanel:
    """Give a panel in which each of the `names` is a covariate, or say why it cannot be."""
    panel = with_constants(panel, names)
    if unknown := [name for name in names if name not in panel.covariates]:
        known = (
            f"Such columns are {listed(panel.covariates)}."
            if panel.covariates
            else "Covariates need a long table with a row for every period; a sales log has no "
            "values for the periods without a sale."
        )
        raise InputError(
            f"covariates= has {listed(unknown)}, which is not a column of numbers, or of at most "
            f"{MOST_LABELS} labels, with a value for each period. {known}"
        )
    return panel


def _sample(training: Training) -> np.ndarray:
    """Mark items with about `MOST_CELLS` periods, from the rarest seller to the commonest."""
    panel = training.panel
    if (n_cells := int(panel.length.sum())) <= MOST_CELLS:
        return np.ones(panel.n_items, bool)
    order = order_by_sales(panel, training.stats)
    return panel.marked(order[evenly(len(order), -(-len(order) * MOST_CELLS // n_cells))])


def _open_cells(panel: SparsePanel, covariates: Covariates) -> tuple[SparsePanel, np.ndarray]:
    names = list(dict.fromkeys(column.name for column in covariates.columns))
    return covariates.open_cells(with_constants(panel.settled(), names, covariates.known))


def tallied(
    panel: SparsePanel,
    by_item: ByItem,
    empty: Sequence[Index],
    tallying: Tallying,
    covariates: Covariates,
) -> tuple[list[Index], list[Baselines]]:
    """Read items into indices with the dates of the `empty` ones, here or on a worker."""
    (panel, values), indices = _open_cells(panel, covariates), [index.emptied() for index in empty]
    baselines = [Baselines.before_data(panel.n_items, len(values)) for _ in indices]
    items = Items(by_item["levels"].T, by_item["sigma"], np.ones(panel.n_items, bool))
    tallying.add(indices, baselines, panel, values, items)
    return indices, baselines


def _before_data(by_item: ByItem, layout: FilterLayout) -> Memory:
    return Memory(Filters.before_data(by_item, layout), np.ascontiguousarray(by_item["levels"].T))


def filtered(panel: SparsePanel, by_item: ByItem, context: Context) -> Memory:
    """Run items through their histories, here or on a worker."""
    memory = _before_data(by_item, context.layout)
    memory.take_in(*_open_cells(panel, context.layout.covariates), context.layout, context.shared)
    return memory


@dataclass(frozen=True, kw_only=True)
class Steps:
    """A training window, with the sample of its items that `keep` marks."""

    training: Training
    by_item: ByItem
    factors: list[Factor]
    keep: np.ndarray
    sample: SparsePanel
    almanac: Almanac
    layout: FilterLayout

    @classmethod
    def of(
        cls,
        training: Training,
        static: StaticPosterior,
        almanac: Almanac,
        pooling: Pooling,
        names: Sequence[str],
    ) -> "Steps":
        """Take the sample. `names` are the covariates."""
        panel, keep = training.panel, _sample(training)
        sample = training.workers.gather(panel.ids[keep]) if training.workers else panel.take(keep)
        sample, longest = (
            with_covariates(sample.settled(), names),
            int(panel.settled().length.max()),
        )
        limits.check_rows(
            almanac.length * max(panel.n_items, 3 * longest),
            f"A season of {almanac.length:,} periods",
            8,
        )
        factors, levels = factors_of(indexed_groupings(static, pooling), training.stats.m)
        return cls(
            training=training,
            by_item=static.item_priors(np.arange(panel.n_items)) | {"levels": levels.T},
            factors=factors,
            keep=keep,
            sample=sample,
            almanac=almanac,
            layout=FilterLayout.of(almanac, longest, Covariates.of(sample, names), training.whole),
        )

    def _of(self, items: np.ndarray | slice) -> ByItem:
        return {name: values[items] for name, values in self.by_item.items()}

    def _on_all(self, work: Callable[[SparsePanel, ByItem], Any]) -> Iterable[tuple[Any, Any]]:
        """Do some work on each part of the panel, and give its items' places with the result."""
        panel = self.training.panel
        if self.training.workers:
            return self.training.workers.map(work, panel.ids, self.by_item)
        firsts = range(0, panel.n_items, ITEMS_AT_ONCE)
        parts = [slice(first, first + ITEMS_AT_ONCE) for first in firsts]
        results = in_threads(lambda items: work(panel.run_of_items(items), self._of(items)), parts)
        return zip(parts, results, strict=True)

    def indices(self) -> tuple[list[Index], list[Baselines]]:
        """Read all items into the factors' indices."""
        panel, covariates = self.training.panel.settled(), self.layout.covariates
        tallying = tallying_for(self.almanac, self.training.whole)
        n_columns = len(covariates.columns)
        empty = [
            Index.before_data(len(factor.labels), n_columns).covering(panel)
            for factor in self.factors
        ]
        pilots, baselines = tallied(self.sample, self._of(self.keep), empty, tallying, covariates)
        if self.keep.all():
            return pilots, baselines
        work = partial(
            tallied, empty=pilots, tallying=replace(tallying, pilots=pilots), covariates=covariates
        )
        indices = [index.emptied() for index in pilots]
        baselines = [Baselines.before_data(panel.n_items, n_columns) for _ in pilots]
        for items, (part_indices, part_baselines) in self._on_all(work):
            indices = [total + part for total, part in zip(indices, part_indices, strict=True)]
            for everyone, part in zip(baselines, part_baselines, strict=True):
                everyone[items] = part
        return indices, baselines

    def estimates(self, indices: Sequence[Index]) -> list[variances.VarianceFit]:
        """Find the mode of each factor's variances."""
        return variances.estimates(
            self.almanac, self.factors, indices, self.layout.covariates.units
        )

    def _context(
        self, indices: Sequence[Index], estimates: Sequence[variances.VarianceFit]
    ) -> Context:
        """Filter the indices. Nothing is learned yet of the items' seasons and silences."""
        structures = [estimate.structure for estimate in estimates]
        learned = [estimate.variances for estimate in estimates]
        return Context(
            layout=self.layout,
            shared=SharedPart.of(self.factors, indices, structures, learned),
            learned_until=int(indices[0].periods[-1]) + 1,
            longest_lead=longest_lead(int(self.sample.length.max())),
            contrast=np.zeros((2, self.layout.year.n_bins)),
            survival=UNLEARNED,
            against=UNLEARNED_ODDS,
        )

    def _top(self) -> float:
        """Give the largest sale, or beyond the sample a bound on it."""
        top, stats = np.nanmax(self.sample.value, initial=0), self.training.stats
        return float(top if self.keep.all() else max(top, (stats.mean + np.sqrt(stats.ss)).max()))

    def regression(
        self,
        indices: Sequence[Index],
        estimates: Sequence[variances.VarianceFit],
        usual: np.ndarray,
    ) -> tuple[fitting.Fitted, Strength, Memory]:
        """Filter the indices, and learn the regression and the pull in one pass over the sample.

        Gives its filters too. `usual` are all items' units on an average date.
        """
        context = self._context(indices, estimates)
        panel, covariates = self.layout.covariates.open_cells(self.sample)
        rows = fitting.training_rows(panel, context.shared)
        end = common_origin(context.shared, self.training.panel.settled().stop, usual)
        past = PastTotals.of(self.sample, context, end, usual[self.keep])

        memory = _before_data(self._of(self.keep), self.layout)
        wanted = Origins(*np.hstack([rows.origins, past.origins]))
        snapshots, ended = memory.take_in(panel, covariates, self.layout, context.shared, wanted)
        context = fitting.with_learned(context, memory.filters, ended)
        if given := given_within(panel, covariates, context.shared, wanted):
            sums = snapshots.covariate_sums.T
            fading = Fading.of(self.layout.covariates, self.almanac, sums, given, wanted.period)
            context = replace(context, fading=fading)
        levels = memory.levels[:, wanted.item]
        inputs, n_rows = context.along(snapshots, levels, wanted, given), len(rows.item)

        def of_past(piece: slice) -> Inputs:
            return inputs(slice(n_rows + piece.start, n_rows + piece.stop))

        fitted = fitting.fit(rows, snapshots, inputs, context, self._top())
        pull = strength(past, of_past, context, fitted.coefficients)
        return fitted, pull, memory

    def memory_of_all(self, context: Context, of_sample: Memory) -> Memory:
        """Give all items' filters."""
        if self.keep.all():
            return of_sample
        memory = _before_data(self.by_item, self.layout)
        for items, of_part in self._on_all(partial(filtered, context=context)):
            memory[items] = of_part
        return memory
