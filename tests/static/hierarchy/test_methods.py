"""Empirical Bayes, NUTS and ADVI on one hierarchy."""

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from benchmarks import calibration, common, hierarchy
from tsbhb_pymc.static.hierarchy import laplace

PARTS, SDS = ["occurrence", "size"], ["occurrence_sd", "size_sd"]


def test_intervals_of_effects_cover_the_truth():
    z = []
    for seed in range(8):
        chain = hierarchy.simulate(15, 40, 40, seed)
        effects = tb.TSBHB(hierarchy.LEVELS).fit(chain.panel).effects
        truth = chain.effects.copy()
        truth.loc[("predictor", "log price"), :] = hierarchy.SLOPES
        own = effects.loc[truth.index]
        z.append((own[PARTS] - truth).to_numpy() / own[SDS].to_numpy())
    assert (np.abs(z) < 1.645).mean() == pytest.approx(0.9, abs=0.04)
    assert np.abs(np.array(z)[:, -1]).max() < 3.5


def test_two_items_a_level_do_not_collapse_the_spreads():
    model = tb.TSBHB(tb.Hierarchy("product", predictors="price"))
    fits = [model.fit(hierarchy.simulate(1, 1500, 60, seed, 3000).panel) for seed in range(4)]
    spreads = [fit.effects.loc[("spread", "product"), PARTS] for fit in fits]
    np.testing.assert_allclose(np.mean(spreads, axis=0), 0.7, rtol=0.07)
    typical = pd.concat([fit.hyperparameters for fit in fits]).median()
    found = [typical["alpha"] + typical["beta"], typical["tau"], typical["sigma"]]
    assert found == pytest.approx([12, 0.4, 0.6], rel=0.12)


@pytest.mark.sampler
def test_eb_lies_within_half_a_standard_deviation_of_nuts(hierarchy_fit, hierarchy_nuts_fit):
    eb, nuts = hierarchy_fit.effects, hierarchy_nuts_fit.effects
    assert hierarchy_nuts_fit.diagnostics()["ok"].all()
    assert np.abs((eb - nuts)[PARTS].to_numpy() / nuts[SDS].to_numpy()).max() < 0.5
    np.testing.assert_allclose(eb.drop("spread")[SDS], nuts.drop("spread")[SDS], rtol=0.25)


@pytest.mark.sampler
@pytest.mark.filterwarnings("ignore:ADVI's Normal approximation is poor")
@pytest.mark.parametrize(("size", "method"), [("lognormal", "advi"), ("gamma", "nuts")])
def test_the_other_methods_and_sizes_agree_with_eb(chain, size, method):
    model = tb.TSBHB(hierarchy.LEVELS, size=size)
    options = {"chains": 2, "tune": 500} if method == "nuts" else {}
    eb, full = model.fit(chain.panel), model.fit(chain.panel, method, random_seed=1, **options)
    gap = (eb.effects - full.effects)[PARTS].to_numpy() / eb.effects[SDS].to_numpy()
    assert np.abs(gap).max() < 1
    assert full.items["mean"].sum() == pytest.approx(eb.items["mean"].sum(), rel=0.02)


@pytest.mark.sampler
@pytest.mark.study
def test_ranks_are_uniform_and_a_wrong_likelihood_shows(hierarchy_nuts_fit):
    def smallest_p_value(n_fits):
        ranks = calibration.hierarchy_ranks(n_fits, seed=1)
        return calibration.p_values(ranks.stack().to_frame()).min(axis=None)

    assert smallest_p_value(8) > 0.005
    with calibration.wrong_hierarchy():
        assert smallest_p_value(4) < 0.005


def test_an_optimiser_that_does_not_settle_warns(chain, monkeypatch):
    monkeypatch.setattr(laplace, "MAX_ROUNDS", 2)
    with pytest.warns(tb.FitWarning, match="did not converge for 'the hierarchy'"):
        tb.TSBHB(hierarchy.LEVELS).fit(chain.panel)


@pytest.mark.sampler
@pytest.mark.study
def test_small_groups_of_raf(data_folder):
    train, test = common.small_groups()
    loss = {}
    for name, pooling in {"column": "DESCRIPTION", "levels": tb.Hierarchy("DESCRIPTION")}.items():
        fits = [hierarchy.fitted(pooling, train, "nuts", seed) for seed in (1, 2)]
        eb, *nuts = (hierarchy.scores(f, test) for f in (hierarchy.fitted(pooling, train), *fits))
        assert nuts[0]["total"] == pytest.approx(nuts[1]["total"], rel=0.05)
        assert nuts[0]["total"] < 1.3 * eb["total"]
        loss[name] = nuts[0]["pinball"]
    assert fits[0].diagnostics()["ok"].all()
    one_pool = hierarchy.scores(hierarchy.fitted("global", train), test)["pinball"]
    assert loss["levels"] < min(loss["column"], 1.015 * one_pool)


@pytest.mark.slow
def test_new_items_of_vn2(data_folder):
    panel = common.vn2()
    train, test, new = hierarchy.with_new_items(panel, seed=0)
    one_pool, levels = (
        hierarchy.scores(tb.TSBHB(pooling).fit(train), test, new_items=new)["pinball"]
        for pooling in ("global", tb.Hierarchy(*panel.attributes))
    )
    assert levels < 0.8 * one_pool
