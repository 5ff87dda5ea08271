"""Learning how far to pull the items' summed means toward the index's forecast."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.pull import Strength, in_proportion
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.context import Context, InputsOf
from tsbhb_pymc.dynamic.regression.inputs import Inputs
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import order_by_sales, ratio
from tsbhb_pymc.posterior.draws import evenly

_PRIOR_WEIGHT, _PRIOR_SD = 0.6, 0.3
_UNLEARNED = Strength(_PRIOR_WEIGHT, 0.0)
_MOST_ROWS, _MOST_ITEMS, _MOST_DATES = 30_000, 800, 100
_FAR = 4  # times the median error, at which a total counts for half
_LEADS = np.array([1, 3, 9])


class PastTotals(NamedTuple):
    """Forecasts of the catalogue's past totals, each made up of forecasts of some items.

    Attributes
    ----------
    period, lead : ndarray
        By total.
    origins : Origins
        The items' forecasts.
    total, weight, demand, is_bound : ndarray
        By item's forecast: the total that it is in, how many items it stands for, and what sold.
    """

    period: np.ndarray
    lead: np.ndarray
    origins: Origins
    total: np.ndarray
    weight: np.ndarray
    demand: np.ndarray
    is_bound: np.ndarray

    @classmethod
    def of(
        cls, panel: SparsePanel, context: Context, end: int | None, usual: np.ndarray
    ) -> "PastTotals":
        """Choose recent totals of the items that stop at `end`; none if no end is common.

        Items with more `usual` units are the likelier to be chosen.
        """
        order = order_by_sales(panel)
        items = order[panel.stop[order] == end]
        weights, dates = np.ones(len(items)), np.zeros(0, int)
        if np.count_nonzero(usual[items]) > _MOST_ITEMS:
            chosen, weights = in_proportion(usual[items], _MOST_ITEMS)
            items = items[chosen]
        leads = _LEADS[context.longest_lead >= _LEADS]
        if end is not None:
            n_dates = min(_MOST_ROWS // max(len(items) * len(leads), 1), _MOST_DATES)
            recent = (end - context.shared.first) // 2
            dates = end - 1 - evenly(min(recent, 3 * n_dates), n_dates)
        period, lead = dates.repeat(len(leads)), np.tile(leads, len(dates))
        total, item = np.tile(np.arange(len(period)), len(items)), items.repeat(len(period))
        started = panel.start[item] < (period - lead + 1)[total]
        total, item, weight = total[started], item[started], weights.repeat(len(period))[started]
        cell = panel.position(item, period[total])
        demand = panel.cells()[2][cell]
        seen = ~np.isnan(demand)
        total = total[seen]
        origins = Origins(item[seen], (period - lead + 1)[total], period[total])
        return cls(
            period, lead, origins, total, weight[seen], demand[seen], panel.is_bound()[cell[seen]]
        )


def strength(
    past: PastTotals, inputs: InputsOf, context: Context, coefficients: Coefficients
) -> Strength:
    """Find the mix of the two forecasts that would have served the past totals best."""
    if not len(past.total):
        return _UNLEARNED
    period, n_totals, n_rows = past.period, len(past.period), len(past.total)
    law = context.law(coefficients, inputs, n_rows)
    demand = law.completed(past.demand, past.is_bound, context.whole)
    sold, summed = (
        np.bincount(past.total, past.weight * units, n_totals) for units in (demand, law.mean())
    )
    by_index, by_covariates = context.shared.units_against_forecast(period - past.lead + 1, period)
    usable = (sold > 0) & (summed > 0) & (by_index > 0)
    if not usable.any():
        return _UNLEARNED
    excess = 0.0
    if context.layout.covariates.columns:

        def as_usual(rows: slice) -> Inputs:
            piece = inputs(rows)
            covariates = {name: 0 * x for name, x in piece.covariates.items()}
            fades = {name: 0 * x for name, x in piece.fades.items()}
            return replace(piece, covariates=covariates, fades=fades)

        means = context.law(coefficients, as_usual, n_rows).mean()
        at_usual = np.bincount(past.total, past.weight * means, n_totals)
        excess = np.log(ratio(ratio(sold, by_index), at_usual * by_covariates, 1)[usable]).mean()
    of_items, of_index = np.log(ratio(sold, summed)[usable]), np.log(by_index[usable])
    gap = of_items - of_index
    # A rush that neither forecast saw coming says little of which is the better.
    missed = np.abs(of_items - _PRIOR_WEIGHT * gap)
    counts = 1 / (1 + ratio(missed, _FAR * np.median(missed)) ** 2)
    # The leads share their dates, and so count as one.
    doubt = len(np.unique(past.lead)) * np.mean(counts * missed**2) / _PRIOR_SD**2 + 1e-12
    weight = (counts * gap @ of_items + doubt * _PRIOR_WEIGHT) / (counts @ gap**2 + doubt)
    return Strength(float(np.clip(weight, 0, 1)), float(excess))
