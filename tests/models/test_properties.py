"""What must hold of a fit on any catalogue."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tsbhb_pymc as tb
from tests.builders import catalogues, histories, long
from tsbhb_pymc.panel.statistics import ItemStats

pytestmark = pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")


@given(catalogues)
def test_the_optimiser_converges(series):
    assert "converge" not in " ".join(tb.TSBHB().fit(long(series)).notices)


@pytest.mark.slow
@given(catalogues)
def test_estimates_lie_between_the_items_value_and_the_groups(series):
    fit = tb.TSBHB().fit(long(series))
    items = fit.items.join(fit.hyperparameters[["alpha", "beta", "mu0"]], on="group")
    prior = items["alpha"] / (items["alpha"] + items["beta"])
    assert ((items["p"] - items["p_raw"]) * (items["p"] - prior) <= 1e-15).all()
    sold = items.query("n_sales > 0")
    assert (sold.eval("(log_size - log_size_raw) * (log_size - mu0)") <= 1e-15).all()


@given(st.lists(st.integers(0, 40), min_size=2, max_size=10).filter(any))
def test_more_data_moves_estimates_toward_the_items_own(fit, pattern):
    model = tb.TSBHB("group", variance_prior_df=np.inf).fit(fit.panel)
    items = model.update(long({"once": pattern, "thrice": pattern * 3})).items
    for name in ("p", "log_size"):
        gap = (items[name] - items[f"{name}_raw"]).abs()
        assert gap["thrice"] <= gap["once"] + 1e-12
    assert (items.loc["thrice"] > items.loc["once"])[["p_weight", "size_weight"]].all()


@given(catalogues, st.lists(st.floats(0.001, 0.999), min_size=2, max_size=6))
def test_quantiles_never_cross(series, quantiles):
    values = tb.TSBHB().fit(long(series)).forecast(1, quantiles=quantiles).iloc[:, 3:].to_numpy()
    assert np.isfinite(values).all()
    assert (np.diff(values, prepend=0) >= 0).all()


@pytest.mark.slow
@given(catalogues, st.integers(0, 100))
def test_row_order_does_not_matter(series, seed):
    frame = long(series)
    forecasts = [
        tb.TSBHB().fit(rows).forecast(2, level=80)
        for rows in (frame, frame.sample(frac=1, random_state=seed))
    ]
    pd.testing.assert_frame_equal(*forecasts, check_exact=True)


@pytest.mark.slow
@given(catalogues, st.sampled_from([1e-3, 12, 1e6]))
def test_a_change_of_unit_scales_the_forecast(series, unit):
    frame = long(series)
    plain, scaled = (
        tb.TSBHB().fit(frame.assign(y=frame["y"] * factor)).forecast(1, level=77.7).iloc[:, 2:]
        for factor in (1, unit)
    )
    np.testing.assert_allclose(scaled, plain * unit, rtol=1e-5)


@pytest.mark.slow
@given(catalogues, st.integers(2, 8), st.booleans())
def test_update_equals_a_batch_under_the_same_hyperparameters(series, cut, as_log):
    frame = long(series)
    if as_log:
        frame = frame[(frame["y"] > 0) | (frame["ds"] == "2024-01-01")]
    # The zeros that start its items could make a short log pass for a table with closed days.
    options = {"freq": "D"} | ({"end": "panel", "blanks": "zero"} if as_log else {})
    day = (frame["ds"] - pd.Timestamp("2024-01-01")).dt.days
    first = fit = tb.TSBHB().fit(tb.Panel.from_frame(frame[day < cut], **options))
    for _, rows in frame[day >= cut].groupby(day // 5):
        fit = fit.update(rows)
    whole = tb.Panel.from_frame(frame, **options)
    assert histories(fit.panel) == histories(whole)
    pd.testing.assert_frame_equal(fit.hyperparameters, first.hyperparameters)

    stats, own = ItemStats.of(whole), first.hyperparameters.loc[first.items["group"]]
    p = (own["alpha"] + stats.m) / (own["alpha"] + own["beta"] + stats.n)
    variance = (20 * own["sigma"] ** 2 + stats.log_ss) / (20 + np.maximum(stats.m - 1, 0))
    weight = stats.m / (stats.m + variance / own["tau"] ** 2)
    mean = p * np.exp(weight * stats.log_mean + (1 - weight) * own["mu0"] + variance / 2)
    np.testing.assert_allclose(fit.forecast(1)["TSBHB"], mean, rtol=1e-9)
