import numpy as np
import pytest
from scipy import stats

from tsbhb_pymc.criticism.gains import Gain, Results


def test_where_only_windows_differ_the_interval_is_students():
    shares, base = np.array([0.9, 0.7, 0.95, 0.8, 0.85]), np.ones((5, 50))
    expected = stats.ttest_1samp(1 - shares, 0).confidence_interval()
    assert Gain.of(shares[:, None] * base, base) == pytest.approx((0.16, *expected))


@pytest.mark.parametrize(("of_time", "of_items"), [(0.05, 0), (0, 0.3), (0.03, 0.2)])
def test_the_interval_holds_the_true_gain_whether_time_or_items_vary(of_time, of_items):
    rng, held = np.random.default_rng(0), []
    for _ in range(1000):
        base = rng.gamma(3, 1, (5, 100))
        share = 0.9 + rng.normal(0, of_time, (5, 1)) + rng.normal(0, of_items, 100)
        gain = Gain.of(base * (share + rng.normal(0, 0.1, base.shape)), base)
        held.append(gain.low <= 0.1 <= gain.high)
    assert 0.93 <= np.mean(held) <= 0.99


def results(shares, totals):
    return Results(np.ones((2, 5, 50)) * np.reshape(shares, (-1, 1)), np.array(totals, float))


def test_a_gain_in_one_window_alone_does_not_help():
    start = results(1, [1] * 5)
    assert not results([0.5, 1.02, 1.01, 0.99, 1], [1] * 5).helps(start)
    assert results([0.9, 0.93, 0.95, 0.9, 0.92], [1] * 5).helps(start)


@pytest.mark.parametrize(
    ("totals", "is_far"),
    [
        ([1.05] * 5, False),
        ([1.3] * 5, True),
        ([0.7, 1.4, 0.7, 1.4, 1], True),
        ([1.4, 1, 1, 1, 1], True),
    ],
)
def test_a_far_worse_total_is_found_on_average_or_of_late(totals, is_far):
    assert results(0.9, totals).has_far_worse_total(results(1, [1.02] * 5)) == is_far


def test_windows_without_any_loss_give_no_interval():
    assert Gain.of(np.ones((5, 9)), np.ones((5, 9)) * (np.arange(5) < 2)[:, None]) is None
