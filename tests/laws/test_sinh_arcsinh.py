import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from tsbhb_pymc.laws import sinh_arcsinh
from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh


def law(*values):
    return SinhArcsinh(*(np.full((1, 1), float(x)) for x in values))


def test_without_skew_or_tail_weight_it_is_the_log_normal():
    own, known = law(1, 0.7, 0, 1, np.inf), stats.lognorm(0.7, scale=np.e)
    assert own.survival(np.log(9)).item() == pytest.approx(known.sf(9))
    assert np.exp(own.log_quantile(0.95)).item() == pytest.approx(known.ppf(0.95))
    assert own.mean(whole=False).item() == pytest.approx(known.mean(), rel=2e-3)


@pytest.mark.parametrize("values", [(0, 0.6, 0.3, 0.8, 4), (3, 0.2, -0.4, 1.3, 9), (0, 1, 0, 1, 1)])
def test_the_mean_is_the_area_under_the_survival_function(values):
    own, top = law(*values), np.exp(values[-1])
    area = integrate.quad(lambda y: own.survival(np.log(y)).item(), 0, top, points=[1, top / 99])[0]
    assert own.mean(whole=False).item() == pytest.approx(area, rel=0.02)
    steps = np.log(np.arange(1.5, top))
    assert own.mean(whole=True).item() == pytest.approx(1 + own.survival(steps).sum(), rel=0.02)


def test_a_sale_beyond_the_ceiling_is_rare_and_not_impossible():
    own = law(0, 1, 0, 1, 1)
    assert own.log_quantile(0.999).item() == 1
    assert own.survival(2.0).item() == pytest.approx(special.ndtr(-2))


@given(st.floats(-1, 1), st.floats(0.4, 2.5), st.floats(0.001, 0.999))
def test_quantiles_undo_the_distribution_function(skew, tail, level):
    own = law(1, 0.5, skew, tail, np.inf)
    assert own.survival(own.log_quantile(level)).item() == pytest.approx(1 - level)


def test_the_chances_of_all_whole_sizes_add_up():
    sales = sinh_arcsinh.interval(np.arange(1.0, 4000), whole=True)
    chances = np.exp(sinh_arcsinh.log_chance(np.array([0.5, -0.3, 0.2, -0.1]), sales))
    assert chances.sum() == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("whole", [False, True])
def test_gradients_match_finite_differences(whole):
    rng = np.random.default_rng(0)
    sales = sinh_arcsinh.interval(rng.integers(1, 6, 40) * 1.0, whole)
    linear = rng.normal(0, 0.3, (4, 40))
    value, slopes = sinh_arcsinh.log_chance_and_gradient(linear, sales)
    np.testing.assert_allclose(value, sinh_arcsinh.log_chance(linear, sales), atol=1e-7)
    for slope, step in zip(slopes, 1e-4 * np.eye(4)[:, :, None], strict=True):
        ahead, behind = (sinh_arcsinh.log_chance(linear + x, sales) for x in (step, -step))
        np.testing.assert_allclose(slope, (ahead - behind) / 2e-4, atol=2e-3)
