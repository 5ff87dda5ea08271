import numpy as np
import pytest
from scipy import stats

from tsbhb_pymc.dynamic.shared import kalman
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.components import components_of, covariance_between_dates
from tsbhb_pymc.dynamic.shared.holidays import Holidays
from tsbhb_pymc.dynamic.shared.index import UNITS, Readings
from tsbhb_pymc.dynamic.shared.observed import Observed, StateSpace
from tsbhb_pymc.dynamic.shared.series import Series, Variances
from tsbhb_pymc.dynamic.shared.structure import Structure
from tsbhb_pymc.panel.calendar import Calendar

FEAST = Holidays.of([("1970-01-20", "feast"), ("1970-02-11", "feast"), ("1971-02-01", "feast")])
CALENDARS = [Calendar("day"), Calendar("day", 7), Calendar("month"), Calendar("business day")]


def structure_of(almanac, units=()):
    return Structure(almanac, components_of(almanac, 1.0, True, np.array(units)))


def filtered(structure, value, noise=0.01):
    sd = np.tile(np.exp(structure.prior[0]), (1, 3, 1))
    variances = Variances(sd, np.ones((3, len(structure.keeps))), np.zeros((3, 1)))
    value = np.tile(value, (3, 1, 1))
    readings = Readings(value, np.full(value.shape, noise), np.zeros((*value.shape, 0)))
    return Series.before_data(structure, variances, 0).continued(readings)


def forecast(series, h):
    period = series.n_dates + np.arange(h)
    return np.sum(series.outlook(0 * period, np.full(h, period[0]), period), axis=0)[0]


@pytest.mark.parametrize("calendar", CALENDARS, ids=lambda calendar: calendar.noun)
def test_the_filter_gives_the_conditional_normal(calendar, monkeypatch):
    monkeypatch.setattr(kalman, "OUTLIER", np.inf)
    structure = structure_of(Almanac.of(calendar, None, 400, FEAST))
    value, variances = np.random.default_rng(0).normal(0, 0.2, 40), np.exp(2 * structure.prior[0])
    reading = Readings(np.zeros(50), np.append(np.full(40, 0.01), np.zeros(10)), np.zeros((50, 0)))
    index = Observed.of(StateSpace.of(structure, np.arange(50)), reading, 0, with_peaks=True)
    whole = index.covariance(variances, index.covariances())
    gain = np.linalg.solve(whole[:40, :40], whole[:40, 40:]).T
    series = filtered(structure, value)
    np.testing.assert_allclose(forecast(series, 10), gain @ value, atol=1e-9)
    expected = whole[40:, 40:] - gain @ whole[:40, 40:]
    np.testing.assert_allclose(series.covariance_ahead(UNITS, 0, 10), expected, atol=1e-9)


def test_the_slopes_covariance_is_that_of_a_simulated_damped_trend():
    rng, structure = np.random.default_rng(0), structure_of(Almanac.of(Calendar("month"), 1, 30))
    (own,) = (x for x in structure.components if x.name == "slope")
    keep, slopes = own.keeps[1], [rng.normal(size=40_000)]
    for _ in range(30):
        slopes.append(keep * slopes[-1] + stats.norm(0, np.sqrt(1 - keep**2)).rvs(40_000, rng))
    found = covariance_between_dates(np.ones((30, 2)), own.keeps, own.start, own.step)
    np.testing.assert_allclose(found, np.cov(np.cumsum(slopes[1:], axis=0) / 12), rtol=0.05)


@pytest.mark.parametrize(("n_high", "expected"), [(1, 0), (2, 0), (5, 2)])
def test_an_outlier_passes_and_a_lasting_change_is_followed(n_high, expected):
    structure = structure_of(Almanac.of(Calendar("day"), 1, 60))
    series = filtered(structure, np.append(np.zeros(60), np.full(n_high, 2)), noise=0.001)
    assert forecast(series, 1)[0] == pytest.approx(expected, abs=0.1)


def test_no_digit_of_a_forecast_depends_on_the_other_dates_asked_for():
    structure = structure_of(Almanac.of(Calendar("day"), None, 400, FEAST))
    series = filtered(structure, np.random.default_rng(0).normal(0, 0.2, 40))
    origin, period = np.full(50, 40), np.arange(40, 90)
    alone = [series.units_factor(origin[:1], period[[k]]).item() for k in range(50)]
    assert series.units_factor(origin, period).tolist() == alone
