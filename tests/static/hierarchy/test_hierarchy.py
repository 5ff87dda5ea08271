"""A `Hierarchy` as a user meets it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from scipy import special

import tsbhb_pymc as tb
from benchmarks.hierarchy import LEVELS, simulate
from tests.builders import catalogues, long
from tsbhb_pymc.panel import limits

NEW = pd.DataFrame(
    {
        "unique_id": ["known", "new store", "no product", "dear"],
        "Store": ["s0001", "elsewhere", "s0001", "s0001"],
        "product": ["p0002", "p0002", None, "p0002"],
        "price": [2.0, 2.0, 2.0, 1e6],
    }
)


@pytest.fixture(scope="module")
def frame(chain):
    return chain.panel.to_frame().join(chain.panel.attributes, on="unique_id")


def of_new_items(fit, new_items=NEW):
    forecast = fit.forecast(1, quantiles=0.99, probability=True, new_items=new_items)
    return forecast.set_index("unique_id").loc[NEW["unique_id"]]


def test_an_items_prior_is_the_sum_of_its_effects(hierarchy_fit):
    effects, own = hierarchy_fit.effects[["occurrence", "size"]], hierarchy_fit.panel.attributes
    centred = np.log(own["price"]) - np.log(own["price"]).mean()
    total = effects.loc["overall"].to_numpy() + np.outer(centred, effects.loc["predictor"])
    total += sum(effects.loc[k].loc[own[k]].to_numpy() for k in ("store", "product"))
    np.testing.assert_allclose(hierarchy_fit.items["p_prior"], special.expit(total[:, 0]))
    np.testing.assert_allclose(hierarchy_fit.items["log_size_prior"], total[:, 1])
    assert list(hierarchy_fit.hyperparameters["n_items"]) == [20] * 8
    assert "in a hierarchy on store, product, price" in repr(hierarchy_fit)


def test_new_items_take_their_attributes_and_lacks_are_announced(hierarchy_fit, caplog):
    found, effects = of_new_items(hierarchy_fit), hierarchy_fit.effects["size"]
    size = np.log(found["TSBHB"] / found["TSBHB-p"])
    assert size["known"] - size["no product"] == pytest.approx(
        effects["product", "p0002"], abs=0.03
    )
    assert size["known"] - size["new store"] == pytest.approx(effects["store", "s0001"], abs=0.03)
    assert "1 new item ('new store') with an unseen 'store': 'elsewhere'" in caplog.text
    assert "1 new item ('no product') without a 'product'" in caplog.text
    assert "Held 1 new item ('dear') at the end of the fitted range of 'price'" in caplog.text
    tail = found["TSBHB-q-99"] / found["TSBHB"]
    assert tail["no product"] > tail["known"]


def test_new_items_as_a_file_or_a_polars_frame(hierarchy_fit, tmp_path):
    NEW.to_csv(tmp_path / "new.csv", index=False)
    for source in (tmp_path / "new.csv", pl.from_pandas(NEW)):
        pd.testing.assert_frame_equal(
            of_new_items(hierarchy_fit, source), of_new_items(hierarchy_fit)
        )


def test_a_mapping_or_a_frame_places_new_items_by_one_column(fit, grouped_hierarchy_fit):
    frame = pd.DataFrame({"unique_id": ["x", "y"], "group": ["fast", "slow"]})
    for own in (fit, grouped_hierarchy_fit):
        mapped = own.forecast(1, 80, new_items={"x": "fast", "y": "slow"})
        pd.testing.assert_frame_equal(own.forecast(1, 80, new_items=frame), mapped)
        assert mapped["TSBHB"].iloc[-2] > 3 * mapped["TSBHB"].iloc[-1]


def test_intervals_for_items_of_unseen_levels_cover():
    panel = simulate(6, 300, 30, seed=2).panel
    unseen = panel.attributes["product"].to_numpy() >= "p0150"
    test = panel.take(unseen)
    fit = tb.TSBHB(LEVELS).fit(panel.take(~unseen))
    forecast = fit.forecast(
        1, quantiles=0.97, new_items=test.attributes.reset_index(names="unique_id")
    )
    rows = test.to_frame().merge(forecast.drop(columns="ds"))
    assert (rows["y"] > rows["TSBHB-q-97"]).mean() == pytest.approx(0.03, abs=0.008)


@pytest.mark.slow
@pytest.mark.parametrize("size", ["lognormal", "gamma"])
def test_updating_and_saving(frame, size, tmp_path):
    model = tb.TSBHB(tb.Hierarchy("store", "product", predictors="price"), size=size)
    first = model.fit(frame[frame["ds"] < "2024-02-20"])
    arrivals = long({k: [3, 0, 5] for k in NEW["unique_id"]}, start="2024-02-27").merge(NEW)
    fit = first.update(frame[frame["ds"] >= "2024-02-20"]).update(arrivals)
    pd.testing.assert_frame_equal(fit.effects, first.effects)
    assert fit.items.loc[["known", "new store"], "group"].tolist() == ["s0001", "global"]
    pd.testing.assert_series_equal(fit.items["p_prior"][first.items.index], first.items["p_prior"])
    fit.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    assert (loaded.model, repr(loaded)) == (model, repr(fit))
    pd.testing.assert_frame_equal(loaded.forecast(2, 80), fit.forecast(2, 80), check_exact=True)


def test_labels_within_a_factor_can_be_joined_to_it(frame):
    joined = tb.TSBHB(tb.Hierarchy("store", "store:aisle"))
    by_hand = tb.TSBHB(tb.Hierarchy("store", "both"))
    frame = frame.assign(aisle=frame["product"].str[-1].astype(int) % 3)
    frame["both"] = frame["store"] + ":" + frame["aisle"].astype(str)
    a, b = joined.fit(frame).effects.loc["store:aisle"], by_hand.fit(frame).effects.loc["both"]
    pd.testing.assert_frame_equal(a, b)


def test_missing_attributes_in_training_are_announced(frame):
    blank = frame["unique_id"] == "item_000003"
    frame = frame.assign(store=frame["store"].mask(blank), price=frame["price"].mask(blank))
    fit = tb.TSBHB(tb.Hierarchy("store", predictors="price")).fit(frame)
    assert [n.partition("without")[2] for n in fit.notices] == [" a 'store'.", " a 'price'."]
    overall = fit.effects.loc[("overall", "mean"), "size"]
    assert fit.items.loc["item_000003", "log_size_prior"] == pytest.approx(overall)


def test_a_factor_named_like_another_effect_stays_apart(frame):
    fit = tb.TSBHB(tb.Hierarchy("spread")).fit(frame.rename(columns={"store": "spread"}))
    assert (len(fit.effects.loc["spread"]), len(fit.effects.loc["spread (factor)"])) == (1, 8)


@pytest.mark.slow
def test_backtest_and_report(hierarchy_fit):
    panel, model = hierarchy_fit.panel, hierarchy_fit.model
    scores = tb.backtest({"one": tb.TSBHB("global"), "all": model}, panel, 55, step=30).scores
    assert scores.loc["all", "pinball"] < scores.loc["one", "pinball"]
    train, test = panel.split(15)
    criticism = tb.criticize(model.fit(train), test)
    assert "flagged" not in set(criticism.to_frame()["verdict"])
    assert "Shrinkage of product" in criticism.to_html()


def test_small_groups_are_told_to_borrow(frame, recwarn):
    tb.TSBHB("store").fit(frame)
    assert not recwarn
    with pytest.warns(tb.FitWarning, match=r"20 of 20 groups .* tb.Hierarchy\('product'\)"):
        tb.TSBHB("product").fit(frame)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda frame: tb.TSBHB(tb.Hierarchy("store")).fit(frame.assign(y=0)), "has no sale"),
        (lambda frame: tb.Hierarchy(), "takes the names of columns"),
        (lambda frame: tb.Hierarchy(["store", "product"]), "takes the names of columns"),
        (lambda frame: tb.Hierarchy("a", predictors=["a"]), "names 'a' twice"),
        (lambda frame: tb.TSBHB(tb.Hierarchy("a"), bootstrap=5), "Set bootstrap=0"),
        (lambda frame: tb.TSBHB(tb.Hierarchy("shop")).fit(frame), "Such columns are 'store'"),
        (lambda frame: tb.TSBHB(tb.Hierarchy(predictors="store")).fit(frame), "make the column a"),
        (
            lambda frame: tb.TSBHB(tb.Hierarchy(predictors="price")).fit(frame.assign(price=1)),
            "does not differ",
        ),
        (
            lambda frame: tb.TSBHB(tb.Hierarchy("store")).fit(frame.assign(store=None)),
            "No item has a value of 'store'",
        ),
    ],
)
def test_mistakes(frame, mistake, message):
    with pytest.raises(tb.InputError, match=message):
        mistake(frame)


@pytest.mark.parametrize(
    ("new_items", "message"),
    [
        ({"x": "s0001"}, "Give new_items as a frame"),
        (NEW.drop(columns="unique_id"), "needs a column 'unique_id'"),
        (pd.concat([NEW, NEW]), "several rows for 'dear'"),
        (NEW.assign(price="cheap"), "must hold numbers, but has 'cheap'"),
    ],
)
def test_mistakes_in_new_items(hierarchy_fit, new_items, message):
    with pytest.raises(tb.InputError, match=message):
        hierarchy_fit.forecast(1, new_items=new_items)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
@pytest.mark.parametrize("size", ["lognormal", "gamma"])
@settings(max_examples=25)
@given(series=catalogues.filter(lambda series: any(map(any, series.values()))))
def test_any_catalogue_gets_ordered_finite_forecasts(size, series):
    frame = long(series)
    number = frame["unique_id"].str[-2:].astype(int)
    fit = tb.TSBHB(tb.Hierarchy("a", "b"), size=size).fit(frame.assign(a=number % 3, b=number // 2))
    values = fit.forecast(1, quantiles=[0.1, 0.6, 0.99], new_items=["new"]).iloc[:, 2:].to_numpy()
    assert fit.diagnostics()["ok"].all()
    assert np.isfinite(values).all()
    assert (np.diff(values[:, 1:], prepend=0) >= 0).all()


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_levels_whose_items_each_sold_once_and_alike_still_fit():
    sizes = np.random.default_rng(0).lognormal(0, 1, 10).repeat(40)
    frame = long({i: [0, size, 0] for i, size in enumerate(sizes)})
    fit = tb.TSBHB(tb.Hierarchy("kind")).fit(frame.assign(kind=frame["unique_id"] // 40))
    np.testing.assert_allclose(fit.items["size"], sizes, rtol=0.01)


def test_empirical_bayes_warns_of_a_spread_that_too_few_zeros_inflate():
    def fitted(share_with_zeros):
        rng = np.random.default_rng(0)
        p = np.where(rng.random((600, 1)) < share_with_zeros, rng.random((600, 1)), 1)
        demand = (rng.random((600, 40)) < p) * rng.lognormal(3, 0.3, (600, 40))
        frame = long(dict(enumerate(demand))).assign(shelf=lambda x: x["unique_id"] % 75)
        return tb.TSBHB(tb.Hierarchy("shelf")).fit(frame)

    with pytest.warns(tb.FitWarning, match="many levels of 'shelf' have no zero"):
        assert fitted(0.03).effects.loc[("spread", "shelf"), "occurrence"] > 0.5  # and truly 0
    assert not fitted(0.5).notices


def test_a_hierarchy_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "physical_memory", lambda: 25e6)
    other = np.random.default_rng(0).permutation(3000)
    frame = long({k: [k % 3, 1, 0, 2] for k in range(3000)})
    frame = frame.assign(a=frame["unique_id"] % 600, b=other[frame["unique_id"]] % 600)
    with pytest.raises(tb.InputError, match="so many levels"):
        tb.TSBHB(tb.Hierarchy("a", "b")).fit(frame)
