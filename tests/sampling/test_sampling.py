from concurrent.futures import ThreadPoolExecutor

import numpy as np
import nutpie
import pandas as pd
import pytest

import tsbhb_pymc as tb
from benchmarks import calibration
from tests.builders import long


@pytest.mark.sampler
@pytest.mark.parametrize("any_fit", ["nuts_fit", "advi_fit"], indirect=True)
def test_every_method_gives_the_same_kind_of_fit(any_fit, fit):
    options = {"h": 2, "level": 80, "quantiles": 0.99, "new_items": ["new"]}
    rows = long({"item_000": [3, 0]}, start="2024-03-21")
    found, expected = (f.update(rows).forecast(**options) for f in (any_fit, fit))
    assert list(found) == list(expected)
    assert list(any_fit.items) == list(fit.items)
    np.testing.assert_allclose(
        found[["TSBHB", "TSBHB-q-99"]], expected[["TSBHB", "TSBHB-q-99"]], rtol=0.15
    )
    assert any_fit.diagnostics()["ok"].all()


@pytest.mark.sampler
@pytest.mark.parametrize("method", ["nuts", "advi"])
def test_the_same_seed_gives_the_same_draws(method, request):
    first = request.getfixturevalue(f"{method}_fit")
    other, again = (first.model.fit(first.panel, method, random_seed=seed) for seed in (2, 1))
    assert again.to_datatree().equals(first.to_datatree())
    assert not other.to_datatree().equals(first.to_datatree())


@pytest.mark.sampler
def test_other_data_do_not_compile_again(nuts_fit, monkeypatch):
    monkeypatch.delattr(nutpie, "compile_pymc_model")
    fit = tb.TSBHB("global").fit(
        tb.datasets.simulate(30, 17, random_seed=1).panel, "nuts", random_seed=1
    )
    assert fit.diagnostics()["ok"].all()


@pytest.mark.sampler
def test_default_priors_suit_units_and_grams(nuts_fit):
    grams = nuts_fit.panel.to_frame().eval("y = y * 1e6")
    fit = tb.TSBHB(nuts_fit.items["group"]).fit(grams, "nuts", random_seed=1)
    np.testing.assert_allclose(fit.items["mean"], nuts_fit.items["mean"] * 1e6, rtol=0.03)


@pytest.mark.sampler
def test_full_rank_advi_matches_nuts(nuts_fit):
    fit = nuts_fit.model.fit(nuts_fit.panel, "advi", full_rank=True, random_seed=1)
    a, b = (
        f.to_datatree().posterior.dataset.std(["chain", "draw"]).to_dataarray()
        for f in (fit, nuts_fit)
    )
    np.testing.assert_allclose(a, b, rtol=0.2)


@pytest.mark.sampler
def test_pymcs_own_sampler(nuts_fit):
    options = {"nuts_sampler": "pymc", "chains": 2, "cores": 1, "progressbar": False}
    fit = nuts_fit.model.fit(nuts_fit.panel, "nuts", random_seed=1, **options)
    pd.testing.assert_frame_equal(fit.hyperparameters, nuts_fit.hyperparameters, rtol=0.05)


@pytest.mark.sampler
@pytest.mark.parametrize(
    ("method", "options", "advice"),
    [
        ("nuts", {"draws": 20}, "worth only .* Raise draws="),
        ("nuts", {"target_accept": 0.05}, "diverged.* Raise target_accept="),
        ("advi", {"n": 20}, "ELBO may still be changing.* Raise n="),
    ],
)
def test_a_bad_fit_says_what_to_try(simulation, method, options, advice):
    with pytest.warns(tb.FitWarning) as caught:
        fit = tb.TSBHB("group").fit(simulation.panel, method, random_seed=1, **options)
    assert pd.Series([str(w.message) for w in caught]).str.contains(advice).any()
    assert fit.diagnostics().query("not ok")["advice"].str.contains(advice).any()


@pytest.mark.sampler
@pytest.mark.parametrize("method", ["eb", "nuts", "advi"])
def test_unknown_options_are_refused(simulation, method):
    with pytest.raises(tb.InputError, match="drawz"):
        tb.TSBHB().fit(simulation.panel, method, drawz=10)


@pytest.mark.sampler
def test_a_prior_is_obeyed(simulation):
    model = tb.TSBHB("group", priors={"tau": tb.Prior("Uniform", lower=2, upper=3)})
    tree = model.fit(simulation.panel, "nuts", random_seed=1).to_datatree(prior=True, random_seed=1)
    assert 2 < tree.posterior["tau"].min() < tree.posterior["tau"].max() < 3
    assert float(tree.prior["tau"].mean()) == pytest.approx(2.5, abs=0.02)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"alpha": tb.Prior("HalfNormal")}, "no 'alpha'. The names are 'p_mean'"),
        ({"tau": 0.5}, "must be a tb.Prior"),
        ({"tau": tb.Prior("Normal")}, "must stay between 0 and inf"),
        ({"tau": tb.Prior("HalfNormal", width=1)}, "PyMC refuses"),
        ({"tau": tb.Prior("HalfNormal", sigma=-1)}, "PyMC refuses"),
    ],
)
def test_priors_are_checked(simulation, priors, message):
    with pytest.raises(tb.InputError, match=message):
        tb.TSBHB(priors=priors).build(simulation.panel)


@pytest.mark.sampler
@pytest.mark.study
def test_ranks_are_uniform_and_a_wrong_likelihood_shows():
    assert calibration.p_values(calibration.ranks(12, seed=1)).min(axis=None) > 0.005
    with calibration.wrong_likelihood():
        assert calibration.p_values(calibration.ranks(6, seed=1)).min(axis=None) < 0.005


@pytest.mark.sampler
def test_advi_warns_where_a_normal_is_a_poor_fit():
    """With one sale an item, only tau² + sigma² is known, so their posterior is an arc."""
    sizes = np.random.default_rng(0).lognormal(size=400)
    with pytest.warns(tb.FitWarning) as caught:
        tb.TSBHB("global").fit(
            long({i: [y, 0] for i, y in enumerate(sizes)}), "advi", random_seed=1
        )
    assert any("approximation is poor for 'global'" in str(w.message) for w in caught)


@pytest.mark.sampler
def test_advi_that_diverges_says_so(simulation):
    with pytest.raises(tb.TsbhbError, match="Lower learning_rate"):
        tb.TSBHB("group").fit(simulation.panel, "advi", learning_rate=1e4, random_seed=1)


@pytest.mark.sampler
@pytest.mark.parametrize("method", ["nuts", "advi"])
def test_fits_in_threads_equal_fits_in_turn(method, request):
    first = request.getfixturevalue(f"{method}_fit")
    other = tb.datasets.simulate(60, 30, random_seed=1).panel
    with ThreadPoolExecutor(2) as pool:
        fits = [
            pool.submit(first.model.fit, p, method, random_seed=1) for p in (first.panel, other)
        ]
    assert fits[0].result().to_datatree().equals(first.to_datatree())
    assert fits[1].result().items["p"].mean() == pytest.approx(len(other.value) / 1800, rel=0.03)


@pytest.mark.sampler
def test_no_cores_is_refused(simulation):
    with pytest.raises(tb.InputError, match="cores must be a whole number of at least 1"):
        tb.TSBHB().fit(simulation.panel, "nuts", cores=0)


@pytest.mark.sampler
def test_the_point_forecast_plugs_in_posterior_means(nuts_fit):
    items = nuts_fit.to_datatree("all", random_seed=1).posterior.dataset
    size = np.exp((items["mu"] + items["item_sigma"] ** 2 / 2).mean(["chain", "draw"]))
    np.testing.assert_allclose(nuts_fit.items["size"], size, rtol=0.04)
    np.testing.assert_allclose(nuts_fit.items.eval("p * size"), nuts_fit.forecast(1)["TSBHB"])
