"""Fits from a user's own model. The draws here are exact, so no sampler is needed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tsbhb_pymc as tb

MODEL = tb.TSBHB("group", variance_prior_df=np.inf)


def tree_of(fit, **changes):
    """Draws of p and mu in another order than the panel's, and of sigma by group."""
    draws = fit.to_datatree("all", random_seed=1).posterior.dataset[["p", "mu"]]
    noise = np.random.default_rng(0).lognormal(0, 1e-4, (4, 250, 1))
    sigma = fit.hyperparameters["sigma"]
    draws["sigma"] = ("chain", "draw", "kind"), noise * sigma.to_numpy()
    draws = draws.assign_coords(kind=sigma.index.to_numpy()).isel(item=slice(None, None, -1))
    return xr.DataTree.from_dict({"posterior": draws.assign(changes).rename(item="sku")})


def with_posterior(tree, change):
    return xr.DataTree.from_dict({"posterior": change(tree.posterior.to_dataset())})


@pytest.fixture(scope="module")
def split(simulation):
    return simulation.panel.split(20)


@pytest.fixture(scope="module")
def exact(split):
    return MODEL.fit(split[0])


pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


@pytest.fixture(scope="module")
def own(exact):
    return tb.from_posterior(tree_of(exact), exact.panel)


def test_it_forecasts_as_the_model_that_the_draws_came_from(own, exact):
    found, expected = (f.forecast(2, quantiles=0.999, probability=True) for f in (own, exact))
    pd.testing.assert_frame_equal(found, expected, rtol=0.12)
    assert found["TSBHB"].sum() == pytest.approx(expected["TSBHB"].sum(), rel=0.003)
    assert list(own.items) == list(exact.items)
    assert list(own.items["group"]) == list(exact.items["group"])
    found, expected = (f.stock_levels(5)["order_up_to"].sum() for f in (own, exact))
    assert found == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_it_is_saved_compared_and_criticised(own, exact, split, tmp_path):
    own.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.forecast(1, 80), own.forecast(1, 80), check_exact=True)
    assert loaded.to_datatree(posterior_predictive=True).posterior["p"].shape == (4, 250, 120)
    comparison = tb.compare({"eb": exact, "own": loaded}, split[1])
    assert comparison.verdict.startswith("No fit forecasts clearly better")
    criticism = tb.criticize(loaded, split[1])
    verdicts = criticism.to_frame()["verdict"]
    assert set(verdicts.drop("sampler")) <= {"passed", "minor", "not run"}
    assert sorted(verdicts.index[verdicts == "not run"]) == ["dependence", "prior sensitivity"]
    assert "own model" in criticism.to_html()


@pytest.mark.slow
def test_sigma_by_item_or_as_one_number_and_items_without_labels(exact, caplog):
    tree, by_item = tree_of(exact), exact.to_datatree("all", random_seed=1)
    expected = exact.items["sigma"]
    np.testing.assert_allclose(tb.from_posterior(by_item, exact.panel).items["sigma"], expected)
    one = with_posterior(tree, lambda x: x.isel(kind=0, drop=True))
    np.testing.assert_allclose(
        tb.from_posterior(one, exact.panel).items["sigma"], expected.max(), 1e-4
    )
    bare = with_posterior(tree, lambda x: x.sortby("sku").drop_vars("sku"))
    np.testing.assert_allclose(
        tb.from_posterior(bare, exact.panel).items["p"], exact.items["p"], atol=0.01
    )
    assert "in the order of panel.ids" in caplog.text


@pytest.mark.slow
def test_chains_that_disagree_are_reported(exact):
    apart = with_posterior(tree_of(exact), lambda x: x.assign(mu=x["mu"] + x["chain"]))
    with pytest.warns(tb.FitWarning) as caught:
        fit = tb.from_posterior(apart, exact.panel)
    assert "The chains disagree on mu of 'item_" in str(caught[0].message)
    assert tb.criticize(fit, refit=False).checks["sampler"].verdict == "flagged"


def test_what_it_cannot_do_is_a_clear_error(own, split):
    for attempt in (
        lambda: own.update(split[1]),
        lambda: own.forecast(1, new_items=["x"]),
        lambda: tb.plots.priors(own),
    ):
        with pytest.raises(tb.InputError, match="call from_posterior again"):
            attempt()
    with pytest.raises(tb.InputError, match="log_likelihood needs the model itself"):
        own.to_datatree(log_likelihood=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop_vars("mu"), "has no 'mu', only 'p', 'sigma'"),
        (lambda x: x.isel(sku=slice(1, None)), "no single draw for the items 'item_119'"),
        (lambda x: x.assign(p=x["p"] * 9), "'p' must be between 0 and 1"),
        (lambda x: x.assign(sigma=-x["sigma"]), "'sigma' must be finite and above 0"),
        (lambda x: x.assign(mu=x["mu"].mean("sku")), "needs one for each item"),
        (lambda x: x.assign(mu=x["mu"] + x["sigma"]), "at most one more"),
        (lambda x: x.assign_coords(kind=["a", "b"]), "Cannot tell which item is in which"),
        (lambda x: x.isel(draw=[0]), "at least 8 draws"),
    ],
)
def test_mistakes(exact, change, message):
    with pytest.raises(tb.InputError, match=message):
        tb.from_posterior(with_posterior(tree_of(exact), change), exact.panel)


def test_other_data_and_other_things_are_refused(exact, simulation):
    with pytest.raises(tb.InputError, match="saw other numbers of sales"):
        tb.from_posterior(exact.to_datatree("all"), simulation.panel)
    with pytest.raises(tb.InputError, match="must have a posterior group"):
        tb.from_posterior({}, simulation.panel)


@pytest.mark.slow
def test_a_backtest_calls_a_function_at_each_origin(simulation, exact):
    def mine(panel):
        lengths.append(int(panel.length.max()))
        return tb.from_posterior(tree_of(MODEL.fit(panel)), panel)

    lengths = []
    scores = tb.backtest([MODEL, mine], simulation.panel, 20, step=10, refit=False).scores
    assert lengths == [60, 70]
    assert scores.loc["mine", "pinball"] == pytest.approx(scores.loc["TSBHB", "pinball"], rel=0.01)
    for function, message in [
        (len, "must return a Fit"),
        (lambda _: exact, "other items or periods"),
    ]:
        with pytest.raises(tb.InputError, match=message):
            tb.backtest(function, simulation.panel, 10)


def test_a_mu_that_is_a_mean_count_is_objected_to(exact, own):
    tree = tree_of(exact)
    with pytest.warns(tb.FitWarning, match="mean log size of a sale.*from_predictive"):
        tb.from_posterior(with_posterior(tree, lambda x: x.assign(mu=np.exp(x["mu"]))), exact.panel)
    assert not any("log size" in notice for notice in own.notices)


def test_compare_passes_over_a_fit_whose_chains_disagree(exact, split):
    apart = xr.DataArray([-0.05, 0.05, -0.05, 0.05], dims="chain")
    tree = with_posterior(tree_of(exact), lambda x: x.assign(mu=x["mu"] + 4 * apart))
    with pytest.warns(tb.FitWarning, match="The chains disagree"):
        stuck = tb.from_posterior(tree, exact.panel)
    poor = tb.TSBHB("group", process_variance=False).fit(exact.panel)
    verdict = tb.compare({"poor": poor, "stuck": stuck}, split[1]).verdict
    assert verdict.startswith("Use poor. Passed over: stuck fails its diagnostics (r_hat")
    assert verdict.endswith("so it is worth mending.")
    assert "But one fails its diagnostics" in tb.compare({"one": stuck, "two": stuck}).verdict
