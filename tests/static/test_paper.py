"""The paper's figures on Online Retail."""

import numpy as np
import pytest

import tsbhb_pymc as tb
from benchmarks import common
from tsbhb_pymc.panel.sparse import concatenate

QUANTILES = [0.1, 0.25, 0.5, 0.75, 0.9]
CLASSES = ["smooth", "erratic", "intermittent", "lumpy"]


@pytest.fixture(scope="module")
def paper_fit(retail):
    return tb.TSBHB().fit(retail[0])


@pytest.fixture(scope="module")
def rows(retail, paper_fit):
    forecast = paper_fit.forecast(1, quantiles=QUANTILES).drop(columns="ds")
    return retail[1].to_frame().merge(forecast)


@pytest.mark.slow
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


@pytest.mark.sampler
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


ABLATIONS = {
    "local": (tb.TSBHB(pool_occurrence=False, pool_size=False), [5.9931, 17.7577], 1e-3),
    "pooled p": (tb.TSBHB(pool_size=False), [5.9897, 17.7519], 1e-3),
    "pooled size": (tb.TSBHB(pool_occurrence=False), [5.7753, 17.7019], 1e-3),
    "TSB": ("TSB", [5.5736, 18.7272, 4.8031], 1e-4),
    "Croston": ("CrostonClassic", [6.3294, 18.2320, 5.1051], 1e-4),
}


def scores(model, retail):
    return tb.backtest(model, concatenate(retail), train_fraction=1 / 3).scores.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "expected", "tolerance"), ABLATIONS.values(), ids=ABLATIONS)
def test_point_ablations_and_baselines(retail, model, expected, tolerance):
    found = scores(model, retail)[["mae", "rmse", "rmsse"][: len(expected)]]
    assert list(found) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("process_variance", "expected"),
    [(True, [1.9193, 0.8480, 10.03]), (False, [2.03, 0.8067, 5.09])],
)
def test_the_probabilistic_configuration(retail, process_variance, expected):
    found = scores(tb.TSBHB.paper(process_variance=process_variance), retail)
    assert list(found[["pinball", "coverage_80", "width_80"]]) == pytest.approx(expected, rel=5e-3)


def test_the_calibration_and_a_conformal_baseline(retail):
    assert tb.TSBHB.paper().fit(retail[0]).calibration == (0, 0.95)
    assert scores("CP-TSB", retail)["pinball"] == pytest.approx(2.4990, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [("Online Retail", 0.9161), ("Auto", 0.5612), ("Carparts", 0.3736), ("RAF", 0.2669)],
)
def test_the_all_zero_spl(data_folder, name, expected):
    panel, split, _ = common.protocol(name)
    assert tb.backtest("zero", panel, **split).scores["spl"].iloc[0] == pytest.approx(
        expected, abs=5e-5
    )


def test_the_m5_subset(data_folder):
    panel, split, _ = common.protocol("M5")
    found = tb.backtest(tb.TSBHB("global"), panel, **split).scores.iloc[0]
    assert list(found[["mae", "rmse", "rmsse", "spl"]]) == pytest.approx(
        [3.0363, 6.4813, 2.4111, 1.6027], rel=1e-3
    )
