import numpy as np
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.models.fit import record_of


@pytest.mark.parametrize("step_sd", [0.02, 0.05])
def test_memory_is_as_long_as_that_of_the_best_exponential_smoothing(step_sd):
    """For a random walk seen through noise, the best weight is the Kalman filter's final gain."""
    rng, noise_sd = np.random.default_rng(0), 0.2
    logs = 3 + rng.normal(0, step_sd, (300, 100)).cumsum(1) + rng.normal(0, noise_sd, (300, 100))
    fit = tb.DynamicTSBHB(season_length=1).fit(long(dict(enumerate(np.exp(logs)))))
    signal = (step_sd / noise_sd) ** 2
    weight = (np.sqrt(signal**2 + 4 * signal) - signal) / 2
    of_odds, of_size = record_of(fit).posterior.memory_spans()
    assert of_size == pytest.approx(np.log(0.5) / np.log(1 - weight), rel=0.15)
    assert np.isnan(of_odds)  # as every day sold
    assert f"change in the size of a sale after {round(of_size)} days." in repr(fit)


def test_where_nothing_changes_memory_is_half_of_the_history():
    fit = tb.DynamicTSBHB().fit(tb.datasets.simulate(300, 200, random_seed=0).panel)
    assert record_of(fit).posterior.memory_spans() == pytest.approx([100, 100], rel=0.2)


def test_too_few_sales_show_no_memory():
    assert "Memory" not in repr(tb.DynamicTSBHB().fit(long({"A": [1, 0, 0, 2], "B": [0, 3, 0, 0]})))
