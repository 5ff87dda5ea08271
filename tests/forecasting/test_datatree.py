import arviz as az
import numpy as np
import pytest
from scipy import stats

import tsbhb_pymc as tb
from tests.builders import long

EVERYTHING = dict.fromkeys(["prior", "posterior_predictive", "log_likelihood", "log_prior"], True)


@pytest.mark.sampler
@pytest.mark.parametrize("method", ["nuts", "advi"])
def test_arviz_works(method, request):
    fit = request.getfixturevalue(f"{method}_fit")
    tree = fit.to_datatree(["item_003"], **EVERYTHING, random_seed=1)
    assert tree.posterior["alpha"].dims == ("chain", "draw", "group")
    assert ("sample_stats" in tree) == (method == "nuts")
    assert {"mu0[fast]", "p[item_003]"} <= set(az.summary(tree).index)
    assert az.loo(tree).n_data_points == 120
    assert az.psense_summary(tree, var_names=["mu0"])["prior"].max() < 0.05
    for plot in (az.plot_trace, az.plot_forest):
        assert plot(tree, var_names=["mu0"]).viz["figure"].item().axes
    np.testing.assert_allclose(
        tree.log_prior["tau"], stats.halfnorm.logpdf(tree.posterior["tau"], scale=0.9)
    )
    replicates = tree.posterior_predictive["n_sales"].mean(["chain", "draw"])
    np.testing.assert_allclose(replicates, 80 * fit.items["p"], atol=0.5)


@pytest.mark.sampler
def test_loo_prefers_the_true_groups(nuts_fit):
    fits = {"true": nuts_fit, "one": tb.TSBHB("global").fit(nuts_fit.panel, "nuts", random_seed=1)}
    assert (
        az.compare({k: f.to_datatree(log_likelihood=True) for k, f in fits.items()}).index[0]
        == "true"
    )


def test_eb_estimates_are_not_passed_off_as_draws(fit):
    tree = fit.to_datatree(random_seed=1)
    assert "alpha" not in tree.posterior
    assert "empirical Bayes" in tree.posterior.attrs["conditional_on"]
    assert list(tree.constant_data["mu0"]) == list(fit.hyperparameters["mu0"])
    np.testing.assert_allclose(
        tree.posterior["p"].mean(["chain", "draw"]), fit.items["p"], atol=0.01
    )
    assert list(az.summary(fit.to_datatree("item_001"), var_names="mu").index) == ["mu[item_001]"]
    with pytest.raises(tb.InputError, match="needs a posterior"):
        fit.to_datatree(log_likelihood=True)


@pytest.mark.sampler
def test_refusals(nuts_fit):
    with pytest.raises(tb.InputError, match="no item 'stranger'"):
        nuts_fit.to_datatree(["stranger"])
    with pytest.raises(tb.InputError, match="After update"):
        nuts_fit.update(long({"new": [1]})).to_datatree(log_likelihood=True)


def drew(collection):
    return bool(collection.viz["figure"].item().axes)


@pytest.mark.sampler
@pytest.mark.parametrize("name", ["nuts_fit", "hierarchy_nuts_fit"])
@pytest.mark.study
def test_loo_pit_of_a_right_model_is_uniform(name, request):
    fit = request.getfixturevalue(name)
    tree = fit.to_datatree(log_likelihood=True, posterior_predictive=True, random_seed=1)
    assert az.loo(tree).n_data_points == fit.panel.n_items
    found = az.loo_pit(tree, random_state=1)
    for variable in ("n_sales", "mean_log_size", "demand"):
        assert stats.kstest(found[variable], "uniform").pvalue > 0.01
    assert drew(az.plot_loo_pit(tree))


@pytest.mark.sampler
def test_loo_pit_allows_for_items_without_a_sale():
    panel = tb.datasets.simulate(300, 6, random_seed=1).panel
    fit = tb.TSBHB("group").fit(panel, "nuts", random_seed=1)
    tree = fit.to_datatree(log_likelihood=True, posterior_predictive=True, random_seed=1)
    assert (fit.items["n_sales"] == 0).sum() > 100
    for smoothed in (False, True):  # the plot uses the second
        found = az.loo_pit(tree, "mean_log_size", random_state=1, pareto_pit=smoothed)
        assert stats.kstest(found["mean_log_size"], "uniform").pvalue > 0.01


@pytest.mark.sampler
def test_loo_pit_shows_a_wrong_model(simulation):
    frame = simulation.panel.to_frame().join(simulation.items["group"], on="unique_id")
    frame["y"] *= np.where(frame["group"] == "fast", 1000, 1)
    fit = tb.TSBHB("global").fit(frame, "nuts", random_seed=1)
    tree = fit.to_datatree(log_likelihood=True, posterior_predictive=True, random_seed=1)
    assert stats.kstest(az.loo_pit(tree, "mean_log_size")["mean_log_size"], "uniform").pvalue < 1e-3


@pytest.mark.sampler
@pytest.mark.parametrize(
    ("name", "variable"), [("nuts_fit", "mu0"), ("hierarchy_nuts_fit", "mu0_spread")]
)
def test_priors_beside_posteriors(name, variable, request):
    fit = request.getfixturevalue(name)
    tree = fit.to_datatree(**EVERYTHING, group_dim="pool", random_seed=1)
    assert tree.posterior["mu0"].dims == tree.prior["mu0"].dims == ("chain", "draw", "pool")
    assert drew(az.plot_prior_posterior(tree, var_names=[variable]))
    assert drew(az.plot_ppc_dist(tree, group="prior_predictive", var_names="n_sales", kind="ecdf"))
    assert len(az.psense_summary(tree, var_names=[variable])) == 2
    with pytest.raises(tb.InputError, match="group_dim must be a name that the tree lacks"):
        fit.to_datatree(group_dim="mu0")


@pytest.mark.sampler
@pytest.mark.parametrize("name", ["nuts_fit", "gamma_nuts_fit", "hierarchy_nuts_fit"])
def test_default_priors_expect_sales_within_a_few_powers_of_ten(name, request):
    fit = request.getfixturevalue(name)
    demand = fit.to_datatree(prior=True, random_seed=1).prior_predictive["demand"].to_numpy()
    sizes = demand[demand > 0] / np.exp(fit.items["log_size_raw"].mean())
    low, high = np.quantile(sizes, [0.01, 0.99])
    assert 1e-3 < low < 0.1 < 10 < high < 1e3
    assert (demand > 0).mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("model", [tb.TSBHB(), tb.DynamicTSBHB()], ids=["static", "dynamic"])
def test_demand_is_replicated_for_a_rootogram(model):
    panel = tb.datasets.simulate(30, 30, whole_numbers=True, random_seed=1).panel
    tree = model.fit(panel).to_datatree(posterior_predictive=True, random_seed=1)
    observed, replicates = tree.observed_data["demand"], tree.posterior_predictive["demand"]
    assert list(observed) == list(panel.to_frame()["y"])
    assert replicates.dtype.kind == "i"
    assert abs((replicates == 0).mean() - (observed == 0).mean()) < 0.02
    assert drew(az.plot_ppc_rootogram(tree, var_names="demand"))


def test_empirical_bayes_names_its_estimates_among_the_constants(dynamic_fit, hierarchy_fit):
    found = dynamic_fit.to_datatree().constant_data["size"].sel(size_term="memory: half-life 4")
    assert found == dynamic_fit.effects.loc[("memory", "half-life 4"), "size"]
    found = hierarchy_fit.to_datatree().constant_data["mu0_effect"].sel(level="product=p0002")
    assert found == pytest.approx(hierarchy_fit.effects.loc[("product", "p0002"), "size"])


@pytest.mark.sampler
def test_a_dynamic_fits_item_draws_are_as_healthy_as_its_chains(dynamic_nuts_fit):
    tree = dynamic_nuts_fit.to_datatree(dynamic_nuts_fit.panel.ids[:10], random_seed=0)
    ess = az.ess(tree, var_names=["item_sigma", "scale"])
    assert ess["item_sigma"].median() > 0.5 * ess["scale"].median()


@pytest.mark.sampler
def test_long_histories_get_the_call_of_az_compare_that_works(nuts_fit, caplog):
    grams = nuts_fit.panel.to_frame().join(nuts_fit.panel.attributes, on="unique_id")
    grams["y"] *= 1e30  # which lowers each log density as a far longer history would
    quick = {"draws": 500, "tune": 300, "random_seed": 1, "progressbar": False}
    fits = {name: tb.TSBHB(name).fit(grams, "nuts", **quick) for name in ("group", "global")}
    with caplog.at_level("INFO", "tsbhb_pymc"):
        trees = {name: fit.to_datatree(log_likelihood=True) for name, fit in fits.items()}
    assert 'method="BB-pseudo-BMA"' in caplog.text
    assert az.compare(trees, method="BB-pseudo-BMA").loc["group", "weight"] > 0.99
