import numpy as np
import pytest
from scipy import stats

import tsbhb_pymc as tb
from benchmarks.hierarchy import LEVELS


@pytest.mark.sampler
def test_small_groups_are_where_the_method_matters():
    truth = tb.datasets.simulate(400, 30, random_seed=4)
    train, test = truth.panel.split(h=15)
    model = tb.TSBHB({item: "few" if i < 4 else "many" for i, item in enumerate(train.ids)})
    fits = {"eb": model.fit(train), "nuts": model.fit(train, "nuts", random_seed=1)}
    found = tb.compare(fits, test=test)
    groups = found.groups.loc["nuts"]
    assert groups.loc["few", "mean_change"] > 10 * groups.loc["many", "mean_change"]
    assert found.items["group"].iloc[0] == "few"
    assert "most often in 'few'" in repr(found)
    many = found.hyperparameters.loc["many"]
    assert many["eb", "estimate"].between(many["nuts", "low"], many["nuts", "high"]).all()
    rows = test.to_frame().merge(fits["nuts"].forecast(15))
    assert found.scores.loc["nuts", "mae"] == pytest.approx(
        (rows["y"] - rows["TSBHB"]).abs().mean()
    )


def test_a_fit_does_not_differ_from_itself(fit):
    found = tb.compare({"<a>": fit, "b": fit})
    assert "no practical difference" in found.summary[0]
    assert "<a>" not in found._repr_html_()


def test_fits_of_different_data_are_refused(fit):
    other = tb.TSBHB().fit(fit.panel.to_frame().eval("y = y * 2"))
    with pytest.raises(tb.InputError, match="different data"):
        tb.compare({"a": fit, "b": other})
    with pytest.raises(tb.InputError, match="two or more"):
        tb.compare([fit, fit])


@pytest.fixture(scope="module")
def young(chain):
    """Five days to train on, so that the prior matters."""
    train, test = chain.panel.split(55)
    models = {"one": tb.TSBHB("global"), "levels": tb.TSBHB(LEVELS)}
    return {name: model.fit(train) for name, model in models.items()}, test


def test_the_verdict_names_the_better_fit(young):
    found = tb.compare(*young)
    assert found.verdict.startswith("Use levels: against one, its held-out pinball loss is")
    assert repr(found).startswith(found.verdict)
    assert found.scores.loc["levels", "mu_width"] < found.scores.loc["one", "mu_width"]
    assert "give later periods as test=" in tb.compare(young[0]).verdict


def test_the_log_score_its_error_and_the_widths_are_scipys():
    train, test = tb.datasets.simulate(200, 30, random_seed=1).panel.split(10)
    fits = {k: tb.TSBHB(k, variance_prior_df=np.inf).fit(train) for k in ("global", "group")}
    by_item = {}
    for name, fit in fits.items():
        own = fit.items.join(fit.hyperparameters[["alpha", "beta", "tau"]], on="group")
        own["sd"] = own["tau"] * np.sqrt(1 - own["size_weight"])
        rows = test.to_frame().join(own, on="unique_id")
        size = stats.lognorm(np.hypot(rows["sigma"], rows["sd"]), scale=np.exp(rows["log_size"]))
        chance = np.where(rows["y"] > 0, rows["p"] * size.pdf(rows["y"]), 1 - rows["p"])
        by_item[name] = np.log(chance).reshape(200, 10).mean(axis=1)
    found, gap = tb.compare(fits, test).scores.loc["group"], by_item["group"] - by_item["global"]
    expected = [by_item["group"].mean(), gap.mean(), stats.sem(gap)]
    assert list(found[["log_score", "log_score_diff", "log_score_se"]]) == pytest.approx(
        expected, 1e-4
    )
    rate = stats.beta(own["alpha"] + own["n_sales"], own["beta"] + 20 - own["n_sales"])
    widths = [np.diff(rate.interval(0.89), axis=0).mean(), 2 * 1.598 * own["sd"].mean()]
    assert list(found[["p_width", "mu_width"]]) == pytest.approx(widths, rel=0.01)


def test_log_scores_of_a_density_and_of_whole_numbers_are_on_one_footing():
    """Sales are nearly all of one unit, where a density would score far above any chance."""
    groups = {"all": {"alpha": 5, "beta": 5, "mu0": 0, "tau": 0.02, "sigma": 0.15}}
    panel = tb.datasets.simulate(100, 60, groups, whole_numbers=True, random_seed=1).panel
    train, test = panel.split(20)
    fits = {"static": tb.TSBHB().fit(train), "dynamic": tb.DynamicTSBHB().fit(train)}
    ones = test.to_frame()
    scores = tb.compare(fits, ones.assign(y=ones["y"].clip(upper=1))).scores["log_score"]
    assert scores.max() < -0.6
    assert scores["static"] == pytest.approx(scores["dynamic"], abs=0.02)
