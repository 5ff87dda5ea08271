import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tsbhb_pymc as tb
from tests.builders import panel_of

N, H, DRAWS = 30, 6, 2000
MEAN = np.linspace(0.3, 8, N)[:, None] * np.array([1, 1, 2, 1, 1, 0.5])
LAW = stats.nbinom(2, 2 / (2 + MEAN))


@pytest.fixture(scope="module")
def split():
    demand = np.hstack(LAW.rvs((8, N, H), random_state=0))
    return panel_of({f"i{i:02}": y for i, y in enumerate(demand)}).split(H)


@pytest.fixture(scope="module")
def draws(split):
    values = LAW.rvs((DRAWS, N, H), random_state=1)
    return xr.DataArray(values, {"item": list(split[0].ids)}, ("sample", "item", "lead"))


@pytest.fixture(scope="module")
def own(draws, split):
    return tb.from_predictive(draws, split[0], alias="NB")


def test_forecasts_are_the_draws_own_moments_and_quantiles(own, draws):
    table, flat = own.forecast(H, level=90, probability=True), draws.to_numpy().reshape(DRAWS, -1)
    np.testing.assert_allclose(table["NB"], flat.mean(axis=0))
    np.testing.assert_allclose(table["NB-p"], (flat > 0).mean(axis=0))
    assert (table["NB-hi-90"] == np.quantile(flat, 0.95, axis=0, method="inverted_cdf")).all()
    assert "2,000 draws of the next 6 days" in repr(own)


def test_chains_and_any_order_of_dimensions_items_and_leads_give_the_same(own, draws, split):
    dates = pd.date_range("2024-02-12", periods=H)
    coords = {"item": draws["item"], "lead": dates}
    chains = xr.DataArray(
        draws.to_numpy().reshape(4, -1, N, H), coords, ("chain", "draw", "item", "lead")
    )
    other = chains.isel(item=slice(None, None, -1), lead=slice(None, None, -1)).transpose()
    found = tb.from_predictive(other, split[0], alias="NB")
    pd.testing.assert_frame_equal(found.forecast(H, 80), own.forecast(H, 80))


def test_sums_keep_the_dependence_within_a_draw(draws, split):
    together = draws * xr.DataArray(np.arange(DRAWS) % 2 * 2, dims="sample")
    fit, paths = tb.from_predictive(together, split[0]), together.to_numpy()
    totals = fit.totals(H, quantiles=[0.4, 0.9], cumulative=True)
    expected = np.quantile(paths.sum(axis=1).cumsum(axis=1), [0.4, 0.9], axis=0)
    np.testing.assert_allclose(totals.filter(like="-q-").T, expected, atol=0.5)
    level = np.quantile(paths[..., :4].sum(axis=2), 0.9, axis=0, method="inverted_cdf")
    assert (fit.stock_levels(3, 0.9)["order_up_to"] == level).all()
    orders = fit.orders(2, lead_time=3, service_level=0.9, lost_sales=False)
    assert (orders["order"] == np.maximum(level - 2, 0)).all()
    assert fit.sample(H, DRAWS, random_seed=0).sum() == paths.sum()


def test_the_log_score_is_near_the_true_one_and_the_right_model_wins(own, split):
    train, test = split
    found = tb.compare({"static": tb.TSBHB().fit(train), "NB": own}, test)
    exact = LAW.logpmf(test.to_frame()["y"].to_numpy().reshape(N, H)).mean()
    assert found.scores.loc["NB", "log_score"] == pytest.approx(exact, abs=0.02)
    assert found.scores["pinball"].idxmin() == "NB"


def test_a_value_that_was_never_drawn_is_unlikely_but_possible(own, split):
    later = split[1].to_frame().assign(y=300)
    score = tb.compare({"one": own, "other": own}, later).scores["log_score"]
    assert (score > -30).all() and (score < -10).all()


@pytest.mark.slow
def test_the_held_out_checks_run_and_the_others_say_why_not(own, draws, split):
    right = tb.criticize(own, split[1])
    table = right.to_frame()
    assert set(table.index[table["verdict"] == "passed"]) == {
        "held-out calibration",
        "held-out totals",
        "held-out scores",
    }
    assert "draws of the future" in table.loc["zeros", "finding"]
    assert "Held-out totals" in right.to_html()
    wrong = tb.criticize(tb.from_predictive(4 * draws, split[0]), split[1])
    assert wrong.checks["held-out calibration"].verdict == "flagged"
    assert wrong.verdict.startswith("Use the default TSBHB")
    assert "from a single origin" in wrong.verdict
    assert "test=" in tb.criticize(own).verdict


def test_a_function_of_the_history_goes_into_a_backtest(split):
    def resampled(train):
        return tb.from_predictive(tb.TSBHB().fit(train).sample(3, 1000, random_seed=0), train)

    found = tb.backtest([tb.TSBHB(), resampled], split[0], 6, step=3, totals=True)
    assert found.scores["pinball"]["resampled"] == pytest.approx(
        found.scores["pinball"]["TSBHB"], 0.02
    )
    assert found.totals["pinball"].notna().all()


def test_it_saves_and_plots(own, split, tmp_path):
    own.save(tmp_path / "own.nc")
    pd.testing.assert_frame_equal(tb.load(tmp_path / "own.nc").forecast(H, 80), own.forecast(H, 80))
    assert tb.plots.history(own, "i03", test=split[1]).get_title("left") == "i03"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x - 1, "negative values, for the items 'i00'"),
        (lambda x: x.where(x["item"] != "i05"), "missing or infinite values, for the items 'i05'"),
        (lambda x: x.isel(item=slice(1, None)), "no single draw for the items 'i00'"),
        (lambda x: x.reindex(item=[*x["item"].values, "z"], fill_value=0), "train lacks: 'z'"),
        (lambda x: x.isel(sample=slice(5)), "at least 20 draws"),
        (lambda x: x.isel(lead=slice(0)), "too short"),
        (lambda x: x.assign_coords(lead=range(2, 8)), "count from 1"),
        (lambda x: x.assign_coords(lead=pd.date_range("2024-02-13", periods=H)), "is 2024-02-12"),
        (lambda x: x.rename(lead="time"), "'item' and 'lead'"),
        (lambda x: x.to_numpy(), "not a ndarray"),
        (lambda x: x.astype(str), "must be numbers"),
    ],
)
def test_bad_draws_are_refused_with_the_cause(draws, split, change, message):
    with pytest.raises(tb.InputError, match=message):
        tb.from_predictive(change(draws), split[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(7), "have 6 leads, and this needs 7"),
        (lambda fit: fit.totals(7, level=80), "too short"),
        (lambda fit: fit.orders(0, lead_time=6), "too short"),
        (lambda fit: fit.forecast(1, new_items=["z"]), "only draws"),
        (lambda fit: fit.fitted_values(), "only draws"),
        (lambda fit: fit.explain(1), "only draws"),
        (lambda fit: fit.to_datatree(), "only draws"),
        (tb.plots.shrinkage, "only draws"),
        (tb.plots.forest, "only draws"),
    ],
)
def test_what_the_draws_cannot_give_is_refused(own, call, message):
    with pytest.raises(tb.InputError, match=message):
        call(own)


def test_a_quantile_beyond_nearly_all_draws_warns(own):
    for call in (lambda: own.forecast(1, quantiles=0.999), lambda: own.stock_levels(1, 0.999)):
        with pytest.warns(tb.FitWarning, match="at least 5,000"):
            call()


def test_leads_may_be_dates_with_a_zone_or_the_coming_period_numbers(own, draws, split):
    rows = split[0].to_frame()
    zoned = rows.assign(ds=rows["ds"].dt.tz_localize("Europe/Paris"))
    dates = pd.date_range("2024-02-12", periods=H, tz="Europe/Paris")
    numbered = rows.assign(ds=rows["ds"].dt.dayofyear)
    for train, leads in [(zoned, dates), (numbered, dates.dayofyear)]:
        fit = tb.from_predictive(draws.assign_coords(lead=leads), train, alias="NB")
        assert fit.forecast(H)["NB"].equals(own.forecast(H)["NB"])
    assert tb.plots.history(own, "i03").get_title("left") == "i03"
