"""Learning how far to pull the items' summed means toward the index's forecast."""

from dataclasses import replace

import numpy as np

from tsbhb_pymc.dynamic.items.memory import Memory, Origins
from tsbhb_pymc.dynamic.pull import Strength
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients
from tsbhb_pymc.dynamic.regression.context import Context
from tsbhb_pymc.dynamic.regression.laws import chance_and_size, point_forecast, predictive
from tsbhb_pymc.dynamic.regression.terms import terms
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import order_by_sales, ratio
from tsbhb_pymc.posterior.draws import evenly

_PRIOR_WEIGHT, _PRIOR_SD = 0.6, 0.3
UNLEARNED = Strength(_PRIOR_WEIGHT, 0.0)
_MOST_ROWS, _MOST_ITEMS, _MOST_DATES = 100_000, 4000, 100
_FAR = 4  # times the median error, at which a total counts for half
_LEADS = np.array([1, 3, 9])


def strength(
    panel: SparsePanel, memory: Memory, context: Context, coefficients: Coefficients, end: int
) -> Strength:
    """Find the mix of the two forecasts that would have served the totals before `end` best."""
    shared, order = context.shared, order_by_sales(panel)
    items = order[panel.stop[order] == end]
    items = items[evenly(len(items), _MOST_ITEMS)]
    leads, recent = _LEADS[context.longest_lead >= _LEADS], (end - shared.first) // 2
    n_dates = min(_MOST_ROWS // max(len(items) * len(leads), 1), _MOST_DATES)
    dates = end - 1 - evenly(min(recent, 3 * n_dates), n_dates)
    period, lead = dates.repeat(len(leads)), np.tile(leads, len(dates))
    forecast, item = np.arange(len(period)).repeat(len(items)), np.tile(items, len(period))
    origin = (period - lead + 1)[forecast]
    started = panel.start[item] < origin
    forecast, item, origin = forecast[started], item[started], origin[started]
    demand = panel.cells()[2][panel.position(item, period[forecast])]
    if not (seen := ~np.isnan(demand)).any():
        return UNLEARNED
    forecast, demand = forecast[seen], demand[seen]
    inputs = list(
        context.within(memory, panel, Origins(item[seen], origin[seen], period[forecast]))
    )
    law = predictive(
        *chance_and_size(coefficients, map(terms, inputs), np.zeros(1, int)), context.whole
    )
    demand = law.completed(demand, panel.bounds_among(item[seen], period[forecast]), context.whole)
    sold, summed = (np.bincount(forecast, x, len(period)) for x in (demand, law.mean()))
    by_index, by_covariates = shared.units_against_forecast(period - lead + 1, period)
    usable = (sold > 0) & (summed > 0) & (by_index > 0)
    if not usable.any():
        return UNLEARNED
    excess = 0.0
    if context.layout.covariates.columns:
        usual = (replace(x, covariates={k: 0 * v for k, v in x.covariates.items()}) for x in inputs)
        means = point_forecast(coefficients, map(terms, usual), context.whole)
        at_usual = np.bincount(forecast, means, len(period))
        excess = np.log(ratio(ratio(sold, by_index), at_usual * by_covariates, 1)[usable]).mean()
    of_items, of_index = np.log(ratio(sold, summed)[usable]), np.log(by_index[usable])
    gap = of_items - of_index
    # A rush that neither forecast saw coming says little of which is the better.
    missed = np.abs(of_items - _PRIOR_WEIGHT * gap)
    counts = 1 / (1 + ratio(missed, _FAR * np.median(missed)) ** 2)
    # The leads share their dates, and so count as one.
    doubt = len(leads) * np.mean(counts * missed**2) / _PRIOR_SD**2 + 1e-12
    weight = (counts * gap @ of_items + doubt * _PRIOR_WEIGHT) / (counts @ gap**2 + doubt)
    return Strength(float(np.clip(weight, 0, 1)), float(excess))
