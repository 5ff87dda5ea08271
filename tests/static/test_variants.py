"""The paper's Gamma sizes, bootstrap and calibration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import integrate, stats

import tsbhb_pymc as tb
from tests.builders import catalogues, long, panel_of
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static.calibration import LEVELS, calibrate
from tsbhb_pymc.static.gamma_size import GammaSizes
from tsbhb_pymc.static.groups.gamma_tables import GammaTable, gamma_log_likelihood
from tsbhb_pymc.static.groups.tables import Members

GAMMA = tb.TSBHB("global", size="gamma")


def test_the_gamma_marginal_and_its_table_match_quadrature():
    series = {"a": [0, 2, 5.5], "b": [0, 0, 0], "c": [1, 1.5, 900], "d": [0.01]}
    hyper = {"shape": np.array([2.0]), "a": np.array([3.0]), "mu0": np.log([4.0])}

    def marginal(y):
        def density(log_rate):
            rate = np.exp(log_rate)
            return (
                rate
                * stats.gamma.pdf(rate, 3, scale=1 / 6)
                * stats.gamma.pdf(y, 2, scale=1 / rate).prod()
            )

        return np.log(integrate.quad(density, -15, 5, epsabs=0)[0])

    sales = [np.array([v for v in y if v]) for y in series.values()]
    expected, found = list(map(marginal, sales)), ItemStats.of(panel_of(series))
    np.testing.assert_allclose(GammaSizes(found, hyper).log_marginal(), expected, atol=1e-8)
    table = GammaTable.of(found, Members.of(np.zeros(4, int), 1))
    of_logs = sum(expected) + np.log(np.concatenate(sales)).sum()
    assert gamma_log_likelihood(table, hyper)[0] == pytest.approx(of_logs, abs=1e-8)


@pytest.mark.slow
def test_gamma_parameters_are_recovered_and_quantiles_match_samples(gamma_fit):
    found = gamma_fit.hyperparameters.loc["global", ["shape", "a", "mu0"]]
    assert list(found) == pytest.approx([2, 4, np.log(5)], rel=0.07)
    high = gamma_fit.forecast(1, quantiles=0.99)["TSBHB-q-99"].to_numpy()
    above = gamma_fit.sample(1, 2000, random_seed=0).to_numpy()[..., 0] > high
    assert above.mean() == pytest.approx(0.01, abs=3e-4)
    assert "flagged" not in set(tb.criticize(gamma_fit).to_frame()["verdict"])


@pytest.mark.sampler
@pytest.mark.parametrize("method", ["nuts", "advi"])
def test_gamma_by_full_bayes(gamma_fit, gamma_nuts_fit, method):
    full = gamma_nuts_fit if method == "nuts" else GAMMA.fit(gamma_fit.panel, method, random_seed=1)
    assert full.diagnostics()["ok"].all()
    np.testing.assert_allclose(
        full.forecast(1, 98).iloc[:, 2:], gamma_fit.forecast(1, 98).iloc[:, 2:], rtol=0.03
    )
    assert "rate" in GAMMA.build(gamma_fit.panel, collapsed=False).named_vars


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
@pytest.mark.parametrize(
    "model",
    [
        GAMMA,
        tb.TSBHB.paper(),
        tb.TSBHB(pool_size=False, pool_occurrence=False, process_variance=False),
    ],
)
@given(series=catalogues)
def test_every_variant_converges_to_ordered_quantiles(model, series):
    fit = model.fit(long(series))
    values = fit.forecast(1, quantiles=[0.1, 0.5, 0.5001, 0.9, 0.999]).iloc[:, 2:].to_numpy()
    assert fit.diagnostics()["ok"].all()
    assert np.isfinite(values).all()
    assert (np.diff(values[:, 1:], prepend=0) >= 0).all()


@pytest.mark.sampler
def test_bootstrap_draws_are_seeded_and_spread_like_the_posterior(nuts_fit):
    def draws(seed):
        fit = tb.TSBHB("group", bootstrap=200).fit(nuts_fit.panel, random_seed=seed)
        return record_of(fit).posterior.draws["mu0"]

    assert (draws(None) == draws(None)).all()
    assert (draws(1) != draws(2)).all()
    np.testing.assert_allclose(
        draws(1).std(axis=0), record_of(nuts_fit).posterior.draws["mu0"].std(axis=0), rtol=0.2
    )


def test_calibration_finds_a_known_shift_and_scale():
    y = np.random.default_rng(0).normal(23, 0.8, 50_000)
    quantiles = np.repeat(stats.norm.ppf(LEVELS, 20)[:, None], len(y), axis=1)
    assert calibrate(y, quantiles) == pytest.approx((3, 0.8), abs=0.02)


@pytest.mark.parametrize("model", [GAMMA, tb.TSBHB.paper()])
def test_variants_are_saved(model, simulation, tmp_path):
    fit = model.fit(simulation.panel)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(tb.load(tmp_path / "fit.nc").forecast(1, 80), fit.forecast(1, 80))
