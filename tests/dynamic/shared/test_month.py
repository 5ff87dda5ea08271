"""The season within the month."""

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.dynamic.shared.almanac import Almanac

NAME, CAUSE, LIFT = "DynamicTSBHB", "day of the month", 0.3


def paid(on, n_periods=400, freq="D"):
    """Thirty items that sell more `on` some dates."""
    rng, dates = np.random.default_rng(0), pd.date_range("2023-01-02", None, n_periods, freq)
    shared = LIFT * on(dates) + rng.normal(0, 0.02, n_periods)
    sizes = rng.lognormal(rng.normal(3, 0.5, (30, 1)) + shared, 0.15)
    return long(dict(enumerate(sizes)), "2023-01-02", freq)


def of_month(fit, h):
    causes = fit.explain(h, items=[0]).pivot(index="ds", columns="cause", values="factor")
    return np.log(causes[CAUSE])


@pytest.fixture(scope="module")
def month_end():
    train, later = tb.Panel.from_frame(paid(lambda dates: dates.is_month_end, 440)).split(40)
    return tb.DynamicTSBHB().fit(train), later


@pytest.mark.parametrize(
    ("freq", "days"),
    [
        ("D", {"01-01": 1, "01-28": 28, "01-31": 31, "02-25": 25, "02-26": 29, "02-28": 31}),
        ("D", {"04-27": 27, "04-28": 29, "04-30": 31}),
        ("B", {"04-03": 3, "04-25": 25, "04-26": 29, "04-28": 31, "07-27": 29, "07-31": 31}),
    ],
)
def test_last_days_are_counted_from_the_end(freq, days):
    panel = tb.Panel.from_frame(long({"a": np.ones(200)}, "2023-01-01", freq))
    _, period, _ = panel.cells()
    numbers = Almanac.of(panel.calendar, None, 200).day_of_month(period) + 1
    found = dict(zip(panel.to_frame()["ds"].dt.strftime("%m-%d"), numbers, strict=True))
    assert {day: found[day] for day in days} == days


@pytest.mark.parametrize(
    ("on", "freq"),
    [
        pytest.param(lambda dates: dates.day == 1, "D", id="first"),
        pytest.param(lambda dates: dates.day == 25, "D", id="25th"),
        pytest.param(lambda dates: dates.is_month_end, "D", id="last"),
        pytest.param(lambda dates: dates.is_month_end, "B", id="last business day"),
    ],
)
def test_a_payday_is_found_on_its_day_alone(on, freq):
    effect = of_month(tb.DynamicTSBHB().fit(paid(on, freq=freq)), 90)
    truth = LIFT * on(pd.date_range(effect.index[0], periods=90, freq=freq))
    np.testing.assert_allclose(effect - effect.median(), truth, atol=0.04)


def test_it_shrinks_to_nothing_without_paydays():
    fit = tb.DynamicTSBHB().fit(paid(lambda dates: np.zeros(len(dates))))
    assert of_month(fit, 62).abs().max() < 0.01


@pytest.mark.parametrize(
    ("n_periods", "freq", "options", "has_month"),
    [
        (119, "D", {}, False),
        (120, "D", {}, True),
        (86, "B", {}, True),
        (130, "W", {}, False),
        (130, "D", {"season_length": 1}, False),
    ],
)
def test_it_needs_four_months_of_days(n_periods, freq, options, has_month):
    fit = tb.DynamicTSBHB(**options).fit(paid(lambda dates: dates.day == 1, n_periods, freq))
    assert (CAUSE in set(fit.explain(1)["cause"])) == has_month


def test_the_causes_multiply_to_the_mean(month_end):
    fit, _ = month_end
    product = fit.explain(40).groupby(["unique_id", "ds"])["factor"].prod()
    np.testing.assert_allclose(product, fit.forecast(40)[NAME])


def test_it_is_saved_and_updated(month_end, tmp_path):
    fit, later = month_end
    fit.save(tmp_path / "fit.nc")
    newer = tb.load(tmp_path / "fit.nc").update(later)
    pd.testing.assert_frame_equal(newer.explain(31), fit.update(later).explain(31))
    effect = of_month(newer, 31)
    assert effect["2024-03-31"] - effect.median() == pytest.approx(LIFT, abs=0.04)


def test_it_is_a_part_of_the_index(month_end):
    fit, _ = month_end
    month = fit.to_datatree().posterior["month"].mean(["chain", "draw"]).to_series()
    np.testing.assert_allclose(month - month.median(), LIFT * month.index.is_month_end, atol=0.05)
    titles = [ax.get_title("left") for ax in tb.plots.components(fit).axes]
    assert "The month, its last 4 cycles" in titles
