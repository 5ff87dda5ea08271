import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import histories, long, panel_of


def test_column_names(fit):
    forecast = fit.forecast(2, level=[80.0, 97.5], quantiles=[0.5, 0.975, 0.07], probability=True)
    suffixes = ["-lo-97.5", "-lo-80", "-hi-80", "-hi-97.5", "-q-7", "-q-50", "-q-97.5", "-p"]
    assert list(forecast) == ["unique_id", "ds", "TSBHB", *(f"TSBHB{s}" for s in suffixes)]
    assert list(fit.hyperparameters) == ["alpha", "beta", "mu0", "tau", "sigma", "n_items"]
    assert " ".join(fit.items) == (
        "group n_periods n_sales adi cv2 p_raw p_prior p p_weight log_size_raw log_size_prior "
        "log_size size_weight sigma size mean p_alive"
    )
    assert list(tb.TSBHB(alias="M").fit(fit.panel).forecast(1, 80))[2:] == [
        "M",
        "M-lo-80",
        "M-hi-80",
    ]


def test_models_and_fits_are_immutable(fit):
    for target, name in [(fit, "method"), (fit.model, "alias")]:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(target, name, "other")
    items = fit.items
    items["p"] = 0
    assert fit.items["p"].min() > 0


def test_awkward_items_among_others(simulation):
    awkward = {"none": [0] * 30, "one": [0, 0, 4], "full": [3, 5] * 9, "late": [0] * 55 + [2, 9]}
    frame = pd.concat([simulation.panel.to_frame(), long(awkward)])
    forecast = tb.TSBHB().fit(frame).forecast(1, level=95).set_index("unique_id").loc[list(awkward)]
    assert np.isfinite(forecast.iloc[:, 1:]).all(axis=None)
    assert (forecast["TSBHB"] > 0).all()


@pytest.mark.parametrize(
    ("series", "notice", "total"),
    [
        ({"A": [0, 2, 0, 3]}, "Only one item", 1.25),
        ({"A": [7]}, "Only one item", 7),
        ({"A": [5, 0, 5, 0], "B": [0, 5, 5, 0], "C": [5, 5, 0, 0]}, "same quantity", 7.5),
        ({"A": [4, 0], "B": [0, 6], "C": [5, 0]}, "No item has two sales", 7.5),
        ({"A": [0, 0], "B": [0, 0]}, "no sale at all", 0),
    ],
)
def test_panels_with_nothing_to_learn_from(series, notice, total):
    with pytest.warns(tb.FitWarning):
        fit = tb.TSBHB().fit(long(series))
    assert notice in " ".join(fit.notices)
    forecast = fit.forecast(1, level=99)
    assert np.isfinite(forecast.iloc[:, 2:]).all(axis=None)
    assert forecast["TSBHB"].sum() == pytest.approx(total, rel=0.02, abs=0)
    assert np.isfinite(fit.sample(2, 10)).all()


def test_items_of_1_and_24_periods_both_get_intervals():
    fit = tb.TSBHB().fit(long({"new": [3], "old": [0, 2, 5] * 8}, freq="MS"))
    forecast = fit.forecast(1, level=80)
    assert list(forecast["ds"].astype(str)) == ["2024-02-01", "2026-01-01"]
    assert (forecast["TSBHB-hi-80"] > forecast["TSBHB-lo-80"]).all()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"h": 0}, "h"),
        ({"h": 1.5}, "h"),
        ({"h": 1, "level": [-5]}, "level"),
        ({"h": 1, "level": 100}, "level"),
        ({"h": 1, "level": 0.8}, "level"),
        ({"h": 1, "level": "80"}, "level"),
        ({"h": 1, "quantiles": [50]}, "quantiles"),
        ({"h": 1, "quantiles": [np.nan]}, "quantiles"),
    ],
)
def test_bad_arguments_are_named(fit, options, name):
    with pytest.raises(tb.InputError, match=f"^{name} "):
        fit.forecast(**options)


def test_pooling_by_a_mapping_equals_pooling_by_its_column(simulation, fit):
    mapped = tb.TSBHB(simulation.items["group"].to_dict()).fit(simulation.panel)
    pd.testing.assert_frame_equal(mapped.items, fit.items)
    with pytest.raises(tb.InputError, match="Such columns are 'group'"):
        tb.TSBHB("colour").fit(simulation.panel)
    with pytest.raises(tb.InputError, match="gives no item a group"):
        tb.TSBHB({"stranger": "a"}).fit(simulation.panel)


def test_small_and_missing_groups_use_the_pool_of_all_items(simulation):
    groups = simulation.items["group"].to_dict() | {"item_000": "tiny", "item_001": None}
    fit = tb.TSBHB(groups).fit(simulation.panel)
    pool = tb.TSBHB("global").fit(simulation.panel)
    pd.testing.assert_frame_equal(fit.items[:2], pool.items[:2])
    assert "'tiny'" in " ".join(fit.notices)


def test_items_and_groups_never_seen(simulation, fit):
    def prior_mean(group):
        rate = group["alpha"] / (group["alpha"] + group["beta"])
        return rate * np.exp(group["mu0"] + group["sigma"] ** 2 / 2)

    new = fit.forecast(1, new_items={"x": "fast", "y": "unheard of"}).set_index("unique_id")
    pool = tb.TSBHB("global").fit(simulation.panel).hyperparameters.iloc[0]
    assert new.loc["x", "TSBHB"] == pytest.approx(prior_mean(fit.hyperparameters.loc["fast"]))
    assert new.loc["y", "TSBHB"] == pytest.approx(prior_mean(pool))
    assert new["ds"].nunique() == 1
    with pytest.raises(tb.InputError, match="has seen: 'item_000'"):
        fit.forecast(1, new_items=["item_000"])


def test_update_places_a_new_item_by_its_column(fit):
    rows = long({"a new one": [2, 0]}, start="2024-06-01").assign(group="slow")
    updated = fit.update(rows)
    assert updated.items.loc["a new one", "group"] == "slow"
    pd.testing.assert_frame_equal(updated.items[1:], fit.items)


def test_update_refuses_rows_that_were_seen_or_are_off_the_calendar():
    fit = tb.TSBHB().fit(panel_of({"A": [1, 0, 2], "B": [3, 4, 0]}, freq="W-MON"))
    with pytest.raises(tb.InputError, match="already runs through 2024-01-15"):
        fit.update(long({"A": [1]}, start="2024-01-15"))
    with pytest.raises(tb.InputError, match="not on the fitted data's calendar"):
        fit.update(long({"A": [1]}, start="2024-01-23"))
    one_week = panel_of({"A": [5], "B": [0]}, start="2024-01-22")
    assert histories(fit.update(one_week).panel) == {"A": [1, 0, 2, 5], "B": [3, 4, 0, 0]}


def test_blanks_that_open_an_update_stay_unobserved():
    fit = tb.TSBHB().fit(long({"A": [1, 0, 2], "ended": [3, 4]}))
    later = fit.update(long({"A": [np.nan, np.nan, 2]}, start="2024-01-04"))
    assert histories(later.panel) == {"A": [1, 0, 2, None, None, 2], "ended": [3, 4]}


def test_update_reads_as_the_fit_did():
    frame = long({1: [1, 0, 2], 2: [3, 4, 0]}).astype({"unique_id": "int8"})
    fit = tb.TSBHB().fit(tb.Panel.from_frame(frame, returns="net", decimal=",", dayfirst=True))
    rows = pd.DataFrame({"unique_id": 257, "ds": "04/01/2024", "y": ["1.200", "-5"]})
    assert histories(fit.update(rows).panel)[257] == [1195]
    for time, message in [("2204-01-04", "mistyped"), ("2024-02", "cannot be split")]:
        with pytest.raises(tb.InputError, match=message):
            fit.update(rows.assign(ds=time))


def test_samples_agree_with_the_quantiles_and_share_an_items_uncertainty():
    fit = tb.TSBHB("global").fit(tb.datasets.simulate(20, 8, random_seed=0).panel)
    paths = fit.sample(2, 40_000, random_seed=1)
    forecast = fit.forecast(1, quantiles=0.99, probability=True)
    first, second = (paths.sel(lead=lead).to_numpy() for lead in (1, 2))
    np.testing.assert_allclose((first > 0).mean(axis=0), forecast["TSBHB-p"], atol=0.01)
    np.testing.assert_allclose(
        (first > forecast["TSBHB-q-99"].to_numpy()).mean(0), 0.01, atol=0.002
    )
    a, b, _, _, _, _ = fit.hyperparameters.iloc[0]
    correlation = [np.corrcoef(x > 0, y > 0)[0, 1] for x, y in zip(first.T, second.T, strict=True)]
    assert np.mean(correlation) == pytest.approx(1 / (a + b + 8 + 1), abs=0.005)
    assert paths.equals(fit.sample(2, 40_000, random_seed=1))


def test_fitted_values(fit):
    fitted = fit.fitted_values(level=80)
    pd.testing.assert_frame_equal(fitted.iloc[:, :3], fit.panel.to_frame())
    np.testing.assert_allclose(fitted.groupby("unique_id")["TSBHB"].mean(), fit.items["mean"])


def test_views_show_users_text_as_text(simulation):
    fit = tb.TSBHB(dict.fromkeys(simulation.items.index, "<b>x"), alias="<i>").fit(simulation.panel)
    assert "<b>x" in repr(fit)
    assert "120 items" in repr(fit)
    assert "&lt;b&gt;x" in fit._repr_html_()
    assert "<i>" not in fit._repr_html_()


@pytest.mark.slow
def test_empirical_bayes_loads_no_heavy_library(tmp_path):
    script = """
import sys, tsbhb_pymc as tb, tsbhb_pymc.cli
fit = tb.TSBHB().fit(tb.datasets.example(50))
fit.forecast(3, level=80), fit.items, fit._repr_html_(), fit.sample(2, 2), fit.save("fit.nc")
tb.load("fit.nc").forecast(1)
heavy = "pymc", "pytensor", "arviz", "matplotlib", "numba"
print([m for m in sys.modules if m.startswith(heavy)])
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b"[]"
