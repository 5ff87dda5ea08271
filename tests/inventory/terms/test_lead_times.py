import datetime

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.inventory.terms import lead_times

SALES = {"A": [1, 0, 2, 3] * 8, "B": [0, 3, 4, 0] * 8}


def fitted(freq, **columns):
    return tb.TSBHB("global").fit(long(SALES, freq=freq).assign(**columns))


@pytest.mark.parametrize(
    ("freq", "header", "value", "periods"),
    [
        ("W", "Lead Time (d)", 14, 2),
        ("W", "Lieferzeit (Tage)", 15, 3),
        ("W", "lead_time_working_days", 10, 2),
        ("D", "Lead time (wks)", 4, 28),
        ("B", "Lead time (calendar days)", 28, 20),
        ("B", "Lead time (days)", 28, 28),
        ("MS", "LeadTimeDays", 92, 3),
        ("MS", "LeadTimeDays", 40, 2),
        ("W", "Lead time", "3 weeks", 3),
        ("W", "Lead time", pd.Timedelta(21, "D"), 3),
    ],
)
def test_a_column_is_converted_by_its_unit(freq, header, value, periods):
    fit = fitted(freq, **{header: value})
    for given in (header, fit.panel.attributes[header]):
        assert list(fit.stock_levels(given)["lead_time"]) == [periods] * 2


@pytest.mark.parametrize(
    "fortnight",
    [pd.Timedelta(14, "D"), np.timedelta64(2, "W"), datetime.timedelta(14), "14d", "2 weeks"],
    ids=repr,
)
def test_durations(fortnight):
    fit = fitted("W")
    expected = fit.orders(1, lead_time=2, review_period=2, lead_time_sd=2, n_samples=200)
    for lead in (fortnight, dict.fromkeys("AB", fortnight), pd.Series(fortnight, list("AB"))):
        found = fit.orders(1, (), lead, review_period=fortnight, lead_time_sd=lead, n_samples=200)
        pd.testing.assert_frame_equal(found, expected)


def test_what_cannot_be_a_lead_time(caplog):
    numbered = tb.TSBHB().fit(long(SALES).assign(ds=np.tile(np.arange(32), 2)))
    with pytest.raises(tb.InputError, match="periods are numbered"):
        numbered.stock_levels(pd.Timedelta(3, "D"))
    with pytest.raises(tb.InputError, match="lead_time must be"):
        fitted("W").stock_levels(pd.Series(pd.Timestamp("2024-01-01"), list("AB")))
    with pytest.raises(tb.InputError, match="lead_time_sd must be at most 3 times"):
        fitted("W").stock_levels(2, lead_time_sd=7)
    assert list(fitted("W").stock_levels(1, review_period="10d")["periods"]) == [3, 3]
    assert "Rounded the review period up to 2 weeks" in caplog.text


@pytest.mark.parametrize(("mean", "sd"), [(1, 0.3), (2, 0.69), (1, 0.8), (4, 1), (14, 6)])
def test_random_lead_times_have_their_mean_and_spread(mean, sd):
    drawn = lead_times.drawn(np.array([mean]), np.array([sd]), 200_000, np.random.default_rng(0))
    assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), rel=0.015)


@pytest.mark.parametrize("lost_sales", [False, True])
def test_with_random_lead_times_95_percent_is_achieved(lost_sales):
    rng = np.random.default_rng(0)
    demand = (rng.random((20, 4200)) < 0.8) * rng.lognormal(1, 0.3, (20, 4200))
    fit = tb.TSBHB("global").fit(long(dict(enumerate(demand[:, :200]))))
    so_far = np.pad(demand[:, 200:].reshape(20, 200, 20).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    this, following = rng.normal(5, 1.5, (2, 20, 200, 1)).round().clip(0, 12).astype(int)
    early, total = (np.take_along_axis(so_far, x, 2)[..., 0] for x in (this, following + 4))
    wanted = total - ((early - 8).clip(0) if lost_sales else 0)

    def service(sd):
        found = fit.orders(8, (), 5, review_period=4, lead_time_sd=sd, lost_sales=lost_sales)
        return (wanted <= 8 + found["order"].to_numpy()[:, None]).mean()

    assert 0.94 <= service(1.5) <= 0.97
    assert service(None) < 0.92


def test_a_punctual_supplier_is_not_touched_by_another(fit):
    sd = {fit.items.index[0]: 4}
    plain, mixed = (fit.stock_levels(3, lead_time_sd=x) for x in (None, sd))
    pd.testing.assert_frame_equal(mixed.iloc[1:], plain.iloc[1:])
    assert mixed["demand_sd"].iloc[0] > plain["demand_sd"].iloc[0]


@pytest.mark.parametrize("is_log", [False, True])
def test_an_update_brings_new_lead_times_and_prices(is_log, tmp_path):
    table = long(SALES).assign(lead_time=2, price=5.0)
    table = table[table["y"] > 0] if is_log else table
    late = table["ds"] > "2024-01-25"
    rows = table[late].copy()
    rows.loc[rows.index[-1], ["lead_time", "price"]] = 8, 6.5
    tb.TSBHB("global").fit(table[~late]).update(rows).save(tmp_path / "fit.nc")
    found = tb.load(tmp_path / "fit.nc").stock_levels("lead_time", unit_cost="price")
    assert found[["lead_time", "unit_cost"]].to_numpy().tolist() == [[2, 5], [8, 6.5]]


def test_an_update_brings_a_lead_time_in_words_but_no_price_of_zero():
    table = long(SALES, freq="W").assign(lead_time="2 weeks", price=5.0)
    late = table["ds"] == table["ds"].max()
    fit = tb.TSBHB("global").fit(table[~late]).update(table[late].assign(lead_time="8w", price=0))
    found = fit.stock_levels("lead_time", unit_cost="price")
    assert found[["lead_time", "unit_cost"]].to_numpy().tolist() == [[8, 5]] * 2


def test_an_unknown_unit_is_warned_of():
    with pytest.warns(tb.FitWarning, match=r"\(dni\) in 'Lead time \(dni\)' is no known unit"):
        fitted("W", **{"Lead time (dni)": 14}).stock_levels("lead time")


def test_a_price_that_varies_gives_its_latest():
    fit = fitted("D", price=np.arange(64.0))
    assert list(fit.stock_levels(1, unit_cost="price")["unit_cost"]) == [31, 63]


def test_what_the_model_pools_by_stays(hierarchy_fit):
    panel = hierarchy_fit.panel
    (predictor,) = hierarchy_fit.model.pooling.predictors
    rows = hierarchy_fit.forecast(1).rename(columns={"TSBHB": "y"}).assign(**{predictor: 1.0})
    with pytest.warns(tb.FitWarning, match="the model pools by it"):
        later = hierarchy_fit.update(rows)
    assert later.panel.attributes[predictor].equals(panel.attributes[predictor])
