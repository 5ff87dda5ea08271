"""The paper's figures on Online Retail."""

import numpy as np
import pytest

import tsbhb_pymc as tb

QUANTILES = [0.1, 0.25, 0.5, 0.75, 0.9]
CLASSES = ["smooth", "erratic", "intermittent", "lumpy"]


@pytest.fixture(scope="module")
def paper_fit(retail):
    return tb.TSBHB().fit(retail[0])


@pytest.fixture(scope="module")
def rows(retail, paper_fit):
    forecast = paper_fit.forecast(1, quantiles=QUANTILES).drop(columns="ds")
    return retail[1].to_frame().merge(forecast)


def test_protocol_and_classes(retail, paper_fit):
    train, test = retail
    assert (train.n_items, train.length.sum(), test.length.sum()) == (3649, 356_291, 716_717)
    assert list(paper_fit.hyperparameters.loc[CLASSES, "n_items"]) == [9, 75, 1041, 2524]


def test_point_scores(retail, paper_fit, rows):
    error = rows["y"] - rows["TSBHB"]
    scale = retail[0].to_frame().groupby("unique_id")["y"].agg(lambda y: (y.diff() ** 2).mean())
    scaled = ((error**2).groupby(rows["unique_id"]).mean() / scale)[scale > 0]
    found = [error.abs().mean(), (error**2).mean() ** 0.5, scaled.mean() ** 0.5]
    assert found == pytest.approx([5.7663, 17.6930, 4.7875], rel=1e-3)
    by_class = scaled.groupby(paper_fit.items["group"]).mean()[CLASSES] ** 0.5
    assert list(by_class) == pytest.approx([1.3849, 0.9272, 8.2849, 2.1896], rel=1e-3)


def test_full_bayes_is_healthy_in_every_class(retail):
    nuts = tb.TSBHB().fit(retail[0], "nuts", random_seed=1)
    found = nuts.diagnostics()["value"]
    assert (found["divergences"], found["r_hat"] <= 1.01, found["ess_bulk"] >= 1000) == (
        0,
        True,
        True,
    )
    large = {"group": ["intermittent", "lumpy"]}
    exact = nuts.to_datatree().posterior.dataset.sel(large)
    advi = (
        tb.TSBHB().fit(retail[0], "advi", random_seed=1).to_datatree().posterior.dataset.sel(large)
    )
    draws = ["chain", "draw"]
    assert abs((advi.mean(draws) - exact.mean(draws)) / exact.std(draws)).to_dataarray().max() < 0.5
    np.testing.assert_allclose(exact["mu0"].std(draws), [0.031, 0.015], rtol=0.1)


def test_uncalibrated_quantile_scores(rows):
    quantiles, y, q = (
        rows.filter(like="-q-").to_numpy(),
        rows[["y"]].to_numpy(),
        np.array(QUANTILES),
    )
    pinball = np.maximum(q * (y - quantiles), (q - 1) * (y - quantiles)).mean()
    low, high = quantiles[:, [0]], quantiles[:, [-1]]
    found = [pinball, ((low <= y) & (y <= high)).mean(), (high - low).mean()]
    assert found == pytest.approx([1.9158, 0.9014, 10.56], rel=1e-3)
