"""Items that stop selling, and items that only pause."""

import numpy as np
import pytest
from scipy import special, stats

import tsbhb_pymc as tb
from benchmarks.common import protocol
from benchmarks.silence import comebacks
from tests.builders import long
from tsbhb_pymc.dynamic.bundles import blank
from tsbhb_pymc.dynamic.items.records import ITEM
from tsbhb_pymc.dynamic.items.recursions import lengthen_run
from tsbhb_pymc.dynamic.items.silence import Runs
from tsbhb_pymc.dynamic.items.survival import survival


def catalogue(selling, seed=0):
    """Items that sell on 60% of the days on which `selling` marks them."""
    rng = np.random.default_rng(seed)
    y = (rng.random(selling.shape) < 0.6 * selling) * (1 + rng.poisson(4, selling.shape))
    return long(dict(enumerate(y)))


@pytest.fixture(scope="module")
def stopped():
    """Five of 150 items have been silent for 80 days, and the sixth for 7."""
    selling = np.ones((150, 200))
    selling[:5, 120:], selling[5, 193:] = 0, 0
    table = catalogue(selling)
    return table, tb.DynamicTSBHB().fit(table)


def test_dead_items_are_neither_forecast_nor_ordered(stopped, caplog):
    fit = stopped[1]
    alive = fit.items["p_alive"]
    assert alive[:5].max() < 0.05 < alive[5] < 0.99 < alive[6:].median()
    assert fit.items["mean"][:5].sum() < 0.001 * fit.items["mean"].sum()
    orders = fit.orders({i: 30 * (i == 2) for i in range(150)}, lead_time=7)
    assert (orders["order"][:5] == 0).all()
    assert (orders["order"][6:] > 0).all()
    np.testing.assert_array_equal(orders["p_alive"], alive)
    assert "Probably dead stock: 30 units of 1 item ('2')" in caplog.text


def test_the_static_model_names_what_it_keeps_ordering(stopped, caplog):
    fit = tb.TSBHB("global").fit(stopped[0])
    assert (fit.items["p_alive"] == 1).all()
    fit.orders(0, lead_time=7)
    assert "5 items ('0', '1', '2', '3', '4') stopped selling" in caplog.text


def test_items_die_in_an_update_and_one_sale_revives_them():
    selling = np.ones((60, 200))
    selling[0, 120:] = 0
    table = catalogue(selling)
    fit = tb.DynamicTSBHB().fit(table[table["ds"] < "2024-04-20"])
    later = fit.update(table[table["ds"] >= "2024-04-20"])
    assert later.items["p_alive"][0] < 0.1 < 0.95 < fit.items["p_alive"][0]
    assert later.update(long({0: [4]}, "2024-07-19")).items["p_alive"][0] == 1


def test_a_path_draws_once_whether_its_item_is_alive():
    selling = np.ones((150, 200))
    selling[np.arange(200) >= np.r_[np.linspace(60, 180, 42), 181:199, [200] * 90][:, None]] = 0
    fit = tb.DynamicTSBHB().fit(catalogue(selling))
    alive = fit.items["p_alive"]
    item = (alive - 0.5).abs().idxmin()
    assert 0.3 < alive[item] < 0.7
    paths = fit.sample(30, 1500, random_seed=0).sel(item=item).to_numpy()
    assert (paths.sum(axis=1) == 0).mean() == pytest.approx(1 - alive[item], abs=0.06)
    forecast = fit.forecast(30).query("unique_id == @item")["DynamicTSBHB"]
    assert paths.mean() == pytest.approx(forecast.mean(), rel=0.1)
    levels = fit.stock_levels(29, quantiles=[0.25, 0.9]).loc[item]
    assert levels["demand-q-25"] == 0
    assert levels["demand-q-90"] == pytest.approx(np.quantile(paths.sum(axis=1), 0.9), rel=0.1)


def test_where_silent_items_come_back_they_are_taken_to_be_alive():
    begins = np.random.default_rng(0).integers(20, 290, (150, 1))
    on_break = (begins <= np.arange(300)) & (np.arange(300) < begins + 45)
    fit = tb.DynamicTSBHB().fit(catalogue(1.0 - on_break))
    silent = fit.items[on_break[:, -25:].all(axis=1)]
    assert len(silent) > 5
    assert silent["p_alive"].min() > 0.6
    assert silent["p"].max() < 0.15


def test_the_chance_of_a_run_is_the_beta_geometric_tail():
    (item,) = blank(1, ITEM)
    item.silences.sales, item.silences.zeros = 7, 3
    for _ in range(9):
        lengthen_run(item, 1.0)
    assert item.silences.log_chance == pytest.approx(stats.betanbinom.logsf(8, 1, 7.5, 3.5))


def test_the_rates_of_breaks_and_stops_are_recovered():
    rng, n, a, b = np.random.default_rng(0), 200_000, 12.0, 12.0
    kind = rng.choice(3, n, p=np.array([a, 0.3, 0.05]) / (a + 0.35))
    by_chance = rng.geometric(rng.beta(a, b, n)) - 1
    zeros = np.choose(kind, [by_chance, 1 + np.floor(15 * rng.pareto(2, n)), np.inf])
    room = rng.integers(1, 400, n)

    log_tail = special.betaln(a, b + np.arange(400)) - special.betaln(a, b)

    def runs(lengths):
        return Runs(
            1.0 * lengths,
            np.full(len(lengths), a),
            np.full(len(lengths), b),
            log_tail[lengths.astype(int)],
        )

    found = survival(runs(zeros[zeros < room]), runs(room[zeros >= room]))
    assert found[:2] == pytest.approx([0.3, 0.05], rel=0.15)
    assert found.lasting(np.array([31.0])) == pytest.approx(1 / 9, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Online Retail", "M5"])
def test_real_items_come_back_as_often_as_forecast(data_folder, name):
    assert (
        0.75
        < comebacks(tb.DynamicTSBHB().fit(protocol(name)[0].split(train_fraction=0.5)[0]))
        < 1.35
    )
