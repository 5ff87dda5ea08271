import arviz as az
import numpy as np
import pytest

import tsbhb_pymc as tb
from tsbhb_pymc.dynamic.regression import pymc_model
from tsbhb_pymc.dynamic.regression.inputs import PARTS
from tsbhb_pymc.dynamic.steps import Steps
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.static.training import Training

pytestmark = pytest.mark.sampler


def test_the_sampler_sees_the_density_that_build_gives(monkeypatch):
    monkeypatch.setattr(pymc_model, "BUILT_ROWS", (400, 200))
    model, panel = tb.DynamicTSBHB(), tb.datasets.example(15, 40)
    posterior = record_of(model.fit(panel)).posterior
    training = Training.of(panel, "global")
    steps = Steps.of(training, posterior.static, posterior.shared.almanac, "global", ())
    indices, (baselines,) = steps.indices()
    found = steps.regression(indices, steps.estimates(indices), baselines.usual_units)[0]
    program, colour = pymc_model.whitened(found, (400, 200))
    built, quick = model.build(panel), {"mode": "FAST_COMPILE"}
    readable = built.compile_logp(**quick)
    whitened = program.structure.model(program.inputs).compile_logp(**quick)
    start, gaps, values = built.initial_point(), [], []
    for z in np.random.default_rng(0).normal(size=(4, len(colour))):
        drawn = colour @ np.append(1, z)
        point = {part: drawn[list(found.coefficients.places(part).values())] for part in PARTS}
        values.append(whitened({"z": z}))
        gaps.append(readable(start | point) - values[-1])
    assert np.ptp(gaps) < 1e-5 < 1 < np.ptp(values)


@pytest.mark.filterwarnings("ignore:.*poor for 'the shared part'")
@pytest.mark.parametrize("method", ["nuts", "advi"])
def test_full_bayes_agrees_with_the_normal_approximation(dynamic_fit, dynamic_nuts_fit, method):
    full, quick = dynamic_nuts_fit, dynamic_fit.effects
    if method == "advi":
        full = dynamic_fit.model.fit(dynamic_fit.panel, method, random_seed=1, draws=1500)
    failed = full.diagnostics().query("not ok")
    assert failed.empty or (method, *failed["where"]) == ("advi", "'the shared part'")
    # The season rests on the shared variances, where the methods differ.
    weights = quick.index.get_level_values("effect") != "season"
    for part in ("occurrence", "size"):
        sd = quick[f"{part}_sd"][weights]
        assert ((full.effects[part] - quick[part]) / sd).abs().max() < 0.5
        assert (full.effects[f"{part}_sd"] / sd).dropna().between(0.8, 1.25).all()
    table = tb.compare({"eb": dynamic_fit, "full": full}).hyperparameters
    assert table["eb", "estimate"].between(table["full", "low"], table["full", "high"]).all()
    assert tb.criticize(full, refit=False).checks["prior sensitivity"].verdict == "passed"
    assert az.loo(full.to_datatree(["item_001"], log_likelihood=True)).n_data_points == 120


def test_draws_are_named_and_agree_with_the_table(dynamic_nuts_fit):
    draws, table = dynamic_nuts_fit.to_datatree().posterior, dynamic_nuts_fit.effects
    assert {"p_mean", "alpha", "mu0", "sigma", *PARTS} <= set(draws.data_vars)
    own = draws["occurrence"].sel(occurrence_term="memory: half-life 4")
    expected = table.loc[("memory", "half-life 4"), ["occurrence", "occurrence_sd"]]
    assert [own.mean(), own.std()] == pytest.approx(list(expected))
    spread = draws["size_season"].std(["chain", "draw"])
    np.testing.assert_allclose(spread, table.loc["season", "size_sd"], rtol=0.2)


def test_nuts_draws_the_shared_variances_and_the_components(dynamic_nuts_fit):
    posterior = dynamic_nuts_fit.to_datatree(random_seed=0).posterior
    shock = posterior["shared_sd"].sel(shared_term="catalogue, units: shock")
    assert shock.quantile(0.95) > 3 * shock.quantile(0.05)
    assert az.ess(posterior.dataset[["trend"]])["trend"].min() > 400
