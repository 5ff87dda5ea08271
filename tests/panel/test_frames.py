import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import tsbhb_pymc as tb


@pytest.fixture(scope="module")
def frame(simulation):
    return pl.from_pandas(simulation.panel.to_frame())


@pytest.mark.parametrize(
    "types",
    [{}, {"ds": pl.Date}, {"unique_id": pl.Categorical}, {"ds": pl.Datetime("us", "UTC")}],
    ids=str,
)
def test_polars_in_polars_out(frame, types, tmp_path):
    frame = frame.cast(types)
    fit = tb.TSBHB().fit(frame.lazy())
    fit.save(tmp_path / "fit.nc")
    forecast = tb.load(tmp_path / "fit.nc").forecast(2)
    assert forecast.dtypes[:2] == frame.dtypes[:2]
    assert forecast["TSBHB"].to_list() == list(
        tb.TSBHB().fit(frame.to_pandas()).forecast(2)["TSBHB"]
    )
    assert_frame_equal(fit.panel.to_frame(), frame)


def test_other_results_follow_the_frame(frame):
    train, test = tb.Panel.from_frame(frame).split(5)
    fit = tb.DynamicTSBHB().fit(train).update(test.to_frame())
    assert fit.stock_levels(2, n_samples=200).columns[:2] == ["unique_id", "order_up_to"]
    assert isinstance(fit.fitted_values(), pl.DataFrame)
    assert isinstance(tb.backtest("zero", frame, 5).forecasts, pl.DataFrame)


def test_arrow_in_arrow_out(frame):
    forecast = tb.TSBHB().fit(frame.to_arrow()).forecast(2)
    assert isinstance(forecast, pa.Table)
    assert forecast.num_rows == 240
