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
        tree.log_prior["tau"], stats.halfnorm.logpdf(tree.posterior["tau"], scale=1.5)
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
