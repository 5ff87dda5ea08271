from dataclasses import replace

import numpy as np
import pytest

import tsbhb_pymc as tb
from tsbhb_pymc.dynamic.bundles import blank
from tsbhb_pymc.dynamic.items.covariate_recursions import ItemCovariates, covariate_effect, sharpen
from tsbhb_pymc.dynamic.items.filters import Filters
from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.items.origins import Origins
from tsbhb_pymc.dynamic.items.records import PRIOR, SLOPES
from tsbhb_pymc.dynamic.shared.index import Baselines
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.dynamic.shared.tallying import Items
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.posterior.targets import Targets

NONE = np.empty((0, 0))


@pytest.fixture(scope="module")
def panel():
    frame = tb.datasets.example(60, 100).to_frame()
    frame.loc[20::41, "y"] = np.nan
    return tb.Panel.from_frame(frame)


@pytest.fixture(scope="module")
def posterior(panel):
    return record_of(tb.DynamicTSBHB().fit(panel)).posterior


def before_data(posterior):
    prior = {name: posterior.memory.filters.items[name] for name in PRIOR}
    filters = Filters.before_data(prior, posterior.context.layout)
    return Memory(filters, posterior.memory.levels)


def test_counts_are_weighted_sums(panel, posterior):
    item, shared = int(panel.item[np.isnan(panel.value)][0]), posterior.shared
    _, period, y = panel.take(np.arange(panel.n_items) == item).cells()
    y[shared.closed[period - shared.first]] = np.nan
    effects, rows = shared.realised(np.zeros((1, 1), int))
    log_odds, log_size = effects[rows.item(), period - shared.first].T
    weight = 0.5 ** ((period[-1] - period)[:, None] / posterior.context.layout.half_life)
    found, sold = posterior.memory.filters.items[item], y > 0
    np.testing.assert_allclose(found.sales, sold @ weight)
    np.testing.assert_allclose(found.zeros, ((y == 0) * np.exp(log_odds)) @ weight)
    np.testing.assert_allclose(found.logs, (np.log(y[sold]) - log_size[sold]) @ weight[sold])
    assert (found.periods, found.largest) == ((y >= 0).sum(), np.nanmax(y))


def test_filters_at_an_origin_are_those_of_the_history_up_to_it(panel, posterior):
    layout, shared = posterior.context.layout, posterior.shared
    origins = Origins(np.arange(panel.n_items), panel.stop - 5, panel.stop - 2)
    found, _ = before_data(posterior).take_in(panel, NONE, layout, shared, origins)
    shorter = before_data(posterior)
    shorter.take_in(panel.split(5)[0], NONE, layout, shared)
    np.testing.assert_equal(found, shorter.filters.snapshots(layout, origins.item, origins.period))


def test_no_later_sale_of_any_item_reaches_a_forecast(panel, posterior):
    cut, shared = panel.stop.max() - 20, posterior.shared
    other = replace(panel, value=np.where(panel.period >= cut, 9 * panel.value, panel.value))
    index = shared.indices[0].before_data(1, 0).covering(other)
    items = Items(posterior.memory.levels, posterior.memory.filters.items.sigma, np.ones(60, bool))
    posterior.context.tallying.add([index], [Baselines.before_data(60, 0)], other, NONE, items)
    (series,) = shared.series
    again = SharedPart.of(shared.factors, [index], [series.structure], [series.variances])
    changed = replace(posterior, context=replace(posterior.context, shared=again))
    chosen = np.flatnonzero((panel.start < cut) & (panel.stop > cut + 9))

    def means(period):
        targets = Targets(chosen, np.full(len(chosen), period))
        pairs = (posterior, panel), (changed, other)
        return [own.looking_back(history).law(targets).mean() for own, history in pairs]

    np.testing.assert_allclose(*means(cut))
    assert not np.allclose(*means(cut + 5))


def test_one_own_slope_is_the_conjugate_posterior():
    rng, precision = np.random.default_rng(0), 4.0
    values = rng.normal(size=30)
    outcomes = 0.5 * values + rng.normal(0, 0.5, 30)
    slopes = blank(1, SLOPES)
    slopes["variance"] = prior_variance = 0.2
    for value, outcome in zip(values, outcomes, strict=True):
        covariates = ItemCovariates(NONE, slopes, np.zeros((2, 1)), np.array([value]))
        for part in range(2):
            score = precision * (outcome - covariate_effect(covariates, part))
            sharpen(covariates, part, score, precision)
    variance = 1 / (1 / prior_variance + precision * values @ values)
    np.testing.assert_allclose(slopes["variance"], variance)
    np.testing.assert_allclose(slopes["mean"], variance * precision * values @ outcomes)
