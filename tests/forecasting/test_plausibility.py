import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.forecasting.plausibility import far_too_high
from tsbhb_pymc.models.fit import record_of

DEMAND = np.random.default_rng(0).poisson(100, (12, 60)) * (np.arange(60) % 2)


def test_a_tiny_number_for_zero_is_named_as_the_cause():
    fit = tb.TSBHB().fit(long(dict(enumerate(np.maximum(DEMAND, 0.001)))))
    for ask in (fit.forecast, fit.stock_levels):
        with pytest.warns(tb.FitWarning, match=r"far above any sale for 12 items.*from 0\.001"):
            ask(1)


@pytest.mark.parametrize("model", [tb.TSBHB("global"), tb.DynamicTSBHB()])
def test_an_item_much_smaller_than_its_pool_is_named(model):
    rng = np.random.default_rng(0)
    series = dict(enumerate(rng.lognormal(5, 1, (200, 30)))) | {999: [20]}
    frame = long(series).assign(x=lambda f: (rng.random(len(f)) < 0.5) & (f["unique_id"] < 999))
    if model.alias == "DynamicTSBHB":  # whose ceiling only a covariate can lift
        model = tb.DynamicTSBHB(covariates="x")
        frame["y"] *= np.where(frame["x"], 12, 1)
    future = {"X_df": pd.DataFrame({"ds": ["2024-01-02", "2024-01-31"], "x": True})}
    with pytest.warns(tb.FitWarning, match="far above any sale for 1 item: '999'.*so few sales"):
        model.fit(frame).forecast(1, **future if model.alias == "DynamicTSBHB" else {})


@pytest.mark.filterwarnings("error::tsbhb_pymc.FitWarning")
def test_the_dynamic_model_stays_near_the_data():
    fit = tb.DynamicTSBHB().fit(long(dict(enumerate(np.maximum(DEMAND, 0.001)))))
    assert fit.forecast(2)["DynamicTSBHB"].max() <= 3 * DEMAND.max()


def test_lines_that_cancel_leave_no_sale():
    log = pd.DataFrame(
        {"unique_id": "A", "ds": [1, 2, 2, 2, 3], "y": [0.5, 0.1, 0.2, -0.3, 0.5]},
    )
    assert list(tb.Panel.from_frame(log, returns="net").to_frame()["y"]) == [0.5, 0, 0.5]


def test_a_lazy_forecast_warns_too():
    dd = pytest.importorskip("dask.dataframe")
    frame = dd.from_pandas(long(dict(enumerate(np.maximum(DEMAND, 0.001)))), npartitions=2)
    with pytest.warns(tb.FitWarning, match="far above any sale"):
        tb.TSBHB().fit(frame).forecast(1)


def test_any_mean_above_the_sales_is_named_where_tiny_numbers_abound():
    tiny, plain = (
        record_of(tb.TSBHB().fit(long(dict(enumerate(x)))))
        for x in (np.maximum(DEMAND, 0.001), DEMAND)
    )
    mean = 1.2 * DEMAND.max(axis=1)
    assert "from 0.001" in far_too_high(tiny, mean)[0]
    assert far_too_high(plain, mean) == far_too_high(tiny, mean / 2) == []
