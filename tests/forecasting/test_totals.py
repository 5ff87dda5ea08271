import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.forecasting import sums

NAME, LEVELS = "DynamicTSBHB", [0.05, 0.5, 0.95]
pytestmark = pytest.mark.filterwarnings("error::tsbhb_pymc.FitWarning")


def shops(of_all=0.0, of_shop=0.0, n_days=200):
    """150 items in five shops, whose days share shocks of these sizes."""
    rng, shape, shop = np.random.default_rng(0), (150, n_days), np.arange(150) % 5
    shared = of_all * rng.normal(size=n_days) + of_shop * rng.normal(size=(5, n_days))[shop]
    demand = (rng.random(shape) < 0.6) * np.ceil(
        rng.lognormal(rng.normal(2, 0.4, (150, 1)) + shared, 0.5)
    )
    table = long(dict(enumerate(demand)))
    item = table["unique_id"]
    return tb.Panel.from_frame(table.assign(shop=shop[item], price=1 + item % 3 / 2))


@pytest.fixture(scope="module")
def together():
    train, test = shops(0.25, 0.25).split(60)
    return tb.DynamicTSBHB().fit(train), test


@pytest.mark.slow
@pytest.mark.parametrize("by", [None, "shop"])
def test_intervals_hold_the_totals_of_items_that_move_together(together, by):
    (fit, test), keys = together, [by, "ds"] if by else ["ds"]
    table = fit.totals(60, by, level=[90])
    actual = test.to_frame().join(test.attributes, on="unique_id").groupby(keys)["y"].sum()
    assert list(table) == [*keys, NAME, f"{NAME}-lo-90", f"{NAME}-hi-90"]
    assert (
        0.82
        < actual.reset_index()["y"].between(table[f"{NAME}-lo-90"], table[f"{NAME}-hi-90"]).mean()
        < 0.97
    )


@pytest.mark.slow
def test_paths_are_joint_and_each_item_keeps_its_law(together):
    fit, _ = together
    paths, forecast = (
        fit.sample(2, 6000, random_seed=0),
        fit.forecast(2, quantiles=0.9, probability=True),
    )
    assert np.log(paths.sum("item")).std() == pytest.approx(np.hypot(0.25, 0.25 / 5**0.5), rel=0.2)
    assert list(paths["date"].to_numpy()) == list(forecast["ds"][:2])
    each = paths.to_numpy().reshape(6000, -1)
    np.testing.assert_allclose((each > 0).mean(axis=0), forecast[f"{NAME}-p"], atol=0.03)
    assert (each <= forecast[f"{NAME}-q-90"].to_numpy()).mean(axis=0).min() > 0.885
    assert (each < forecast[f"{NAME}-q-90"].to_numpy()).mean(axis=0).max() < 0.915


@pytest.mark.filterwarnings("ignore:.*move together")
@pytest.mark.parametrize("cumulative", [False, True])
def test_means_are_the_sums_of_the_forecasts(any_fit, cumulative):
    name, group = any_fit.model.alias, any_fit.panel.attributes["group"]
    price = pd.Series(np.linspace(0, 9, len(group)), group.index)
    table = any_fit.forecast(3).set_index("unique_id")
    expected = (
        table.assign(x=table[name] * price[table.index], group=group)
        .groupby(["group", "ds"])["x"]
        .sum()
    )
    found = any_fit.totals(3, "group", weight=price, cumulative=cumulative)
    np.testing.assert_allclose(
        found[name], expected.groupby("group").cumsum() if cumulative else expected
    )


@pytest.mark.slow
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("model", [tb.TSBHB, tb.DynamicTSBHB])
def test_moments_give_what_all_paths_would(model, cumulative, monkeypatch):
    monkeypatch.setattr(sums, "MOST_SIMULATED", 0)
    monkeypatch.setattr(sums, "CELLS_AT_ONCE", 10)
    panel = shops(0.2, 0.2, 40) if model is tb.DynamicTSBHB else shops(n_days=40)
    fit = model("shop").fit(panel)
    paths = fit.sample(6, 8000, random_seed=0) * panel.attributes["price"].to_numpy()[:, None]
    paths = paths.assign_coords(shop=("item", panel.attributes["shop"])).groupby("shop").sum()
    expected = (paths.cumsum("lead") if cumulative else paths).quantile(LEVELS, "sample")
    found = fit.totals(6, "shop", quantiles=LEVELS, weight="price", cumulative=cumulative)
    np.testing.assert_allclose(
        found.filter(like="-q-"), expected.to_numpy().reshape(3, -1).T, rtol=0.07
    )


@pytest.mark.parametrize(("shocks", "by"), [((0.2, 0), None), ((0, 0.25), "shop")])
def test_the_static_model_warns_if_items_move_together(shocks, by):
    tb.TSBHB("global").fit(shops()).totals(1, by, level=90)
    with pytest.warns(tb.FitWarning, match="they move together: past totals varied"):
        tb.TSBHB("global").fit(shops(*shocks)).totals(1, by, level=90)


@pytest.mark.parametrize("freq", ["W", "MS"])
@pytest.mark.parametrize("by_update", [False, True])
def test_a_last_period_covered_in_part_leaves_the_groups_totals_as_they_were(freq, by_update):
    panel = shops(0.25, 0.25)
    table = panel.to_frame().join(panel.attributes["shop"], on="unique_id")
    # A week and a month both end on this day.
    whole, begun = (table[table["ds"] <= last] for last in ("2024-06-30", "2024-07-03"))
    fit = tb.DynamicTSBHB().fit(tb.Panel.from_frame(whole, freq=freq))
    if by_update:
        with_part = fit.update(begun[begun["ds"] > "2024-06-30"])
    else:
        with_part = tb.DynamicTSBHB().fit(tb.Panel.from_frame(begun, freq=freq))
    totals = with_part.totals(2, "shop", level=[80], random_seed=0)
    expected = totals[["shop", "ds"]].merge(fit.totals(3, "shop", level=[80], random_seed=0))
    pd.testing.assert_frame_equal(totals, expected, rtol=0.1)


def test_items_without_a_group_are_a_group_and_ids_keep_their_types():
    table = long(dict.fromkeys(range(4), (1, 2, 0, 3))).rename(columns={"unique_id": "product"})
    table = table.assign(store=table["product"] % 2, kind=table["product"].map({0: "=x", 1: "=x"}))
    fit = tb.TSBHB("global").fit(tb.Panel.from_frame(table, id_col=["store", "product"]))
    found = fit.totals(1, ["Kind", "store"])
    assert list(found["kind"].fillna("none")) == ["=x", "=x", "none", "none"]
    assert list(found["store"]) == [0, 1, 0, 1]
    assert found["TSBHB"].sum() == pytest.approx(fit.forecast(1)["TSBHB"].sum())


def test_items_that_end_apart_are_summed_by_date_with_a_warning():
    panel = shops(0.2, n_days=60)
    fit = tb.DynamicTSBHB().fit(panel.window(panel.start, panel.stop - np.arange(150) % 3))
    with pytest.warns(tb.FitWarning, match="100 items .* end before"):
        found = fit.totals(4, level=80)
    np.testing.assert_allclose(found[NAME], fit.forecast(4).groupby("ds")[NAME].sum())
    assert found[NAME].between(found[f"{NAME}-lo-80"], found[f"{NAME}-hi-80"]).all()
    assert "date" not in fit.sample(2, 5).coords


def test_a_price_that_is_a_covariate_weighs_each_period():
    table = shops(n_days=40).to_frame().assign(price=lambda f: 2.0 + f["ds"].dt.day % 3)
    future = pd.DataFrame({"ds": ["2024-02-10", "2024-02-11"], "price": [2, 4]})
    fit = tb.DynamicTSBHB(covariates="price").fit(table)
    units, money = (fit.totals(2, weight=x, X_df=future)[NAME] for x in (None, "price"))
    np.testing.assert_allclose(money / units, [2, 4])
    with pytest.raises(tb.InputError, match="'price' changes over time"):
        tb.TSBHB("global").fit(table).totals(2, weight="price")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "aisle"}, "Such columns are 'shop'"),
        ({"by": 3}, "by must be the name"),
        ({"weight": {0: 1}}, "for every item"),
        ({"weight": -1}, "at least 0"),
        ({"quantiles": 0.99999}, "from 0.001 to 0.999"),
    ],
)
def test_bad_arguments(together, options, message):
    with pytest.raises(tb.InputError, match=message):
        together[0].totals(2, **options)


@pytest.mark.slow
def test_a_backtest_scores_totals():
    result = tb.backtest(
        [tb.DynamicTSBHB(), tb.TSBHB("global"), "zero"], shops(0.3), 40, step=20, totals="shop"
    )
    table, rows = result.totals, result.forecasts
    summed = rows.groupby([rows["unique_id"] % 5, "ds"])[["y", "TSBHB"]].sum()
    assert table.loc["TSBHB", "mae"] == pytest.approx((summed["y"] - summed["TSBHB"]).abs().mean())
    assert table.loc["TSBHB", "coverage_90"] < 0.75 < table.loc[NAME, "coverage_90"]
    assert (table.loc["zero", "bias"], table["pinball"].count()) == (-1, 2)
    assert "Totals over items" in repr(result)
