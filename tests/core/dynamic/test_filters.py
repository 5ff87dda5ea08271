from dataclasses import replace

import numpy as np
import pytest
from tsbhb_pymc.core.dynamic.panel_filters import Surprises

import tsbhb_pymc as tb
from tsbhb_pymc.core.dynamic.filters import Origins
from tsbhb_pymc.core.posterior import Targets
from tsbhb_pymc.models.fit import record_of

NONE = np.empty((0, 0))


@pytest.fixture(scope="module")
def panel():
    frame = tb.datasets.example(60, 100).to_frame()
    frame.loc[20::41, "y"] = np.nan
    return tb.Panel.from_frame(frame)


@pytest.fixture(scope="module")
def posterior(panel):
    return record_of(tb.DynamicTSBHB().fit(panel)).posterior


def test_counts_are_weighted_sums(panel, posterior):
    item, shared = int(panel.item[np.isnan(panel.value)][0]), posterior.setting.shared
    _, period, y = panel.take(np.arange(panel.n_items) == item).cells()
    log_odds, log_size = shared.season.shift[:, period - shared.first, shared.position(period)]
    weight, sold = 0.5 ** ((period[-1] - period)[:, None] / posterior.memory.half_life), y > 0
    found = posterior.memory.filters[item]
    np.testing.assert_allclose(found.sales, sold @ weight)
    np.testing.assert_allclose(found.zeros, ((y == 0) * np.exp(log_odds.clip(None, 0))) @ weight)
    np.testing.assert_allclose(found.logs, (np.log(y[sold]) - log_size[sold]) @ weight[sold])
    assert (found.periods, found.largest) == ((y >= 0).sum(), np.nanmax(y))


def test_filters_at_an_origin_are_those_of_the_history_up_to_it(panel, posterior):
    shared, items = posterior.setting.shared, np.arange(panel.n_items)
    origins = Origins(items, panel.length - 5, 0 * items)
    found = posterior.memory.forgotten().at_origins(panel, NONE, shared, origins)
    shorter = posterior.memory.forgotten()
    shorter.advance(panel.split(5)[0], NONE, shared)
    for name, values in vars(shorter.filters.at(items, 0 * items)).items():
        np.testing.assert_allclose(getattr(found, name), values, err_msg=name)


def test_no_later_sale_of_any_item_reaches_a_forecast(panel, posterior):
    cut = panel.stop.max() - 20
    other = replace(panel, value=np.where(panel.period >= cut, 9 * panel.value, panel.value))
    blank = replace(posterior.setting.shared, sums=Surprises.none(0))
    shared = blank.after(other, posterior.memory.forgotten().usual)
    changed = replace(posterior, setting=replace(posterior.setting, shared=shared))
    items = np.flatnonzero((panel.start < cut) & (panel.stop > cut + 9))

    def means(period):
        targets = Targets(items, np.full(len(items), period))
        pairs = (posterior, panel), (changed, other)
        return [own.looking_back(history).law(targets).mean() for own, history in pairs]

    np.testing.assert_allclose(*means(cut))
    assert not np.allclose(*means(cut + 5))
