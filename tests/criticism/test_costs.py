import re

import numpy as np
import pytest

import tsbhb_pymc as tb
from benchmarks import faults


def flagged(fault):
    fit = tb.TSBHB().fit(faults.planted(fault, seed=100))
    found = tb.criticize(fit, refit=False).checks
    assert all(bool(check.cost) == (check.verdict == "flagged") for check in found.values())
    check = found[faults.FAULTS[fault]]
    assert f"Most affected: '{check.items.index[0]}'" in check.cost
    return fit, check, [float(x) / 100 for x in re.findall(r"([\d.]+)%", check.cost)]


def test_dead_items_are_named_with_their_share_of_the_forecast():
    fit, check, (share,) = flagged("items that die")
    sold = fit.panel.to_frame().groupby("unique_id")["y"].apply(lambda y: y.tail(25).sum())
    assert (sold[check.items.index] == 0).all()
    mean = fit.items["mean"]
    assert share == pytest.approx(mean[sold == 0].sum() / mean.sum(), abs=0.02)


def test_the_units_on_the_wrong_day_are_those_planted():
    _, check, (wrong, *_) = flagged("weekday pattern")
    assert wrong == pytest.approx(2 / 7 * 0.25, abs=0.02)
    assert re.search("Saturdays|Sundays", check.cost)


@pytest.mark.slow
def test_the_service_under_clustering_is_that_of_a_simulation():
    _, _, (_, service) = flagged("clustered demand")
    variance = 1 + 2 * sum((1 - k / 11) * 0.15**k for k in range(1, 11))
    draws = np.random.default_rng(0).normal(0, np.sqrt(variance), 100_000)
    assert service == pytest.approx((draws < 1.645).mean(), abs=0.01)


def test_late_forecasts_run_low_by_the_planted_drift():
    _, check, (error, *_) = flagged("drift")
    assert "too low" in check.cost
    assert error == pytest.approx(1 - 1 / (0.8 + 0.4 * 5 / 6), abs=0.04)


@pytest.mark.slow
def test_a_heavy_tail_costs_service_and_a_tie_favours_rare_items():
    level, covered = flagged("heavy tails")[2]
    assert covered < level == 0.99
    assert "more frequent items are forecast" in (
        cost := flagged("occurrence tied to size")[1].cost
    )
    assert "too low" in cost


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_constant_sizes_and_a_test_without_sales_get_plain_words():
    frame = faults.planted("drift", seed=100).to_frame()
    frame["y"] = 5.0 * (frame["y"] > 0) * (frame["ds"] < "2024-05-13")
    train, test = tb.Panel.from_frame(frame).split(7)
    found = tb.criticize(tb.TSBHB().fit(train), test, refit=False).checks
    assert found["dependence"].verdict == found["total units"].verdict == "passed"
    assert "too high, as nothing sold" in found["held-out calibration"].cost
