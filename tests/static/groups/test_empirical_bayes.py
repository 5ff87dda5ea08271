import numpy as np
import pytest
from hypothesis import given
from scipy import optimize, special, stats

import tsbhb_pymc as tb
from tests.builders import catalogues, panel_of
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static.groups import newton, tables


def itemwise(series, alpha, beta, mu0, tau, sigma):
    """The marginal log likelihood, one item at a time, from SciPy's distributions."""
    total = 0
    for y in map(np.asarray, series.values()):
        n, m = len(y), (y > 0).sum()
        total += stats.betabinom.logpmf(m, n, alpha, beta) - np.log(special.comb(n, m))
        if m:
            covariance = sigma**2 * np.eye(m) + tau**2
            total += stats.multivariate_normal.logpdf(np.log(y[y > 0]), np.full(m, mu0), covariance)
    return total


@given(catalogues)
def test_the_tabulated_likelihood_is_the_sum_over_items(series):
    found, members = (
        ItemStats.of(panel_of(series)),
        tables.Members.of(np.zeros(len(series), int), 1),
    )
    mean, concentration, *size = np.array([[0.3], [5.0], [1.2], [0.7], [0.9]])
    value = tables.occurrence_log_likelihood(
        tables.OccurrenceTable.of(found, members), mean, concentration
    ) + tables.size_log_likelihood(tables.SizeTable.of(found, members), *size)
    assert value[0] == pytest.approx(itemwise(series, 1.5, 3.5, 1.2, 0.7, 0.9), abs=1e-5)


@pytest.mark.slow
def test_the_estimate_is_scipys_maximum():
    panel = tb.datasets.simulate(20, 30, random_seed=2).panel
    series = dict(list(panel.to_frame().groupby("unique_id")["y"]))
    best = optimize.minimize(lambda x: -itemwise(series, *np.exp(x)), np.zeros(5))
    found = tb.TSBHB("global").fit(panel).hyperparameters.iloc[0, :5]
    np.testing.assert_allclose(found, np.exp(best.x), rtol=1e-3)


def test_items_that_are_all_alike_are_no_failure(recwarn):
    series = {i: np.roll([2, 0, 5, 0, 0, 3], i) for i in range(10)}
    fit = tb.TSBHB().fit(panel_of(series))
    assert not recwarn
    assert fit.items["p_weight"].max() < 1e-4
    np.testing.assert_allclose(fit.items["p"], 0.5)


def test_an_optimiser_that_does_not_converge_warns(simulation, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.warns(tb.FitWarning, match="did not converge for 'fast', 'slow'"):
        fit = tb.TSBHB("group").fit(simulation.panel)
    assert "did not converge" in repr(fit)
