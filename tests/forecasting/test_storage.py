import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tsbhb_pymc as tb
from tests.builders import histories, long
from tsbhb_pymc.dynamic.regression.context import LATEST
from tsbhb_pymc.models.fit import record_of

FIXTURES = {
    "v1-dynamic.nc": [5.7771633, 12.0],
    "v1-gamma-calibrated.nc": [3.8684281, 6.3925232],
    "v1-nuts.nc": [5.1574563, 12.974923],
}


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
def test_a_new_process_gives_identical_forecasts(fit, saved):
    script = "import tsbhb_pymc as tb; tb.load('fit.nc').forecast(3, 80).to_parquet('out.parquet')"
    subprocess.run([sys.executable, "-c", script], cwd=saved.parent, check=True)
    found = pd.read_parquet(saved.parent / "out.parquet")
    pd.testing.assert_frame_equal(found, fit.forecast(3, 80), check_exact=True)


@pytest.mark.parametrize(
    "ids", [["007", "Zoë/\0"], np.array([3, 200], "uint8"), pd.Categorical(["a", "b"])]
)
def test_a_fit_comes_back_whole(tmp_path, ids):
    frame = long({0: [1, np.nan, 2, 0], 1: [0, 5, 1, 3]})
    frame = frame.assign(
        unique_id=pd.Series(ids).repeat(4).array,
        ds=frame["ds"].dt.tz_localize("Asia/Tokyo"),
        kind=["x"] * 4 + [None] * 4,
        price=range(8),
    )
    model = tb.TSBHB(
        {ids[0]: "g"},
        variance_prior_df=np.inf,
        priors={"tau": tb.Prior("Gamma", alpha=2, beta=3)},
        alias="M",
    )
    fit = model.fit(frame.drop(index=[3, 7])).update(frame.loc[[3, 7]])
    fit.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.notices, repr(loaded)) == (model, fit.notices, repr(fit))
    pd.testing.assert_frame_equal(loaded.panel.to_frame(), fit.panel.to_frame())
    pd.testing.assert_frame_equal(loaded.panel.attributes, fit.panel.attributes)
    pd.testing.assert_frame_equal(loaded.forecast(2, 80), fit.forecast(2, 80), check_exact=True)


def test_every_method_comes_back_whole(any_fit, tmp_path):
    any_fit.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.forecast(1, 80), any_fit.forecast(1, 80), check_exact=True)
    pd.testing.assert_frame_equal(loaded.diagnostics(), any_fit.diagnostics())
    assert loaded.to_datatree(random_seed=1).equals(any_fit.to_datatree(random_seed=1))


def test_every_panel_that_a_user_gets_is_the_public_class(fit, saved):
    later = fit.update(long({"new": [1, 2]}))
    panels = [tb.load(saved).panel, later.panel, *later.panel.split(1), tb.datasets.example(3)]
    assert {type(panel) for panel in panels} == {tb.Panel}


def test_format_version_1_opens():
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / "v1-eb.nc")
    assert histories(fit.panel)["B"] == [0, 5, None, 1, 0, 0]
    assert list(fit.forecast(1)["TSBHB"]) == pytest.approx([1.8320533, 2.0992369, 4.2508967])


@pytest.mark.parametrize(("name", "expected"), FIXTURES.items())
def test_the_other_kinds_of_version_1_open(name, expected):
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / name)
    assert list(fit.forecast(1, quantiles=0.9).iloc[2, 2:]) == pytest.approx(expected, rel=1e-6)
    assert fit.update(long({"A": [3]}, start="2024-07-01")).items.loc["A", "n_sales"] == 4


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("hierarchy", [5.1181467, 11.948502]),
        ("dynamic", [3.82998, 11]),
        ("external", [1.4899475, 4.2120215]),
    ],
)
def test_format_version_2_opens(kind, expected):
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / f"v2-{kind}.nc")
    future = pd.DataFrame({"ds": ["2025-01-01"], "offer": "tv"}) if kind == "dynamic" else None
    found = fit.forecast(1, quantiles=0.9, X_df=future).iloc[2, 2:]
    assert list(found) == pytest.approx(expected, rel=1e-6)


def test_format_version_3_opens():
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / "v3-dynamic.nc")
    future = pd.DataFrame({"ds": ["2025-04-01", "2025-05-01"], "promo": [1, 0]})
    later = fit.update(long({0: [4]}, "2025-04-01", "MS").assign(promo=1))
    found = [own.forecast(1, X_df=future)["DynamicTSBHB"].sum() for own in (fit, later)]
    assert found == pytest.approx([18.56372220, 18.34769714], rel=1e-6)


def test_format_version_4_opens():
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / "v4-dynamic.nc")
    future = pd.DataFrame({"ds": ["2025-04-01", "2025-05-01"], "promo": [1, 0]})
    later = fit.update(long({0: [4]}, "2025-04-01", "MS").assign(promo=1))
    before, after = (each.forecast(1, X_df=future)["DynamicTSBHB"] for each in (fit, later))
    assert list(before[:3]) == pytest.approx([3.1003698, 3.6647902, 3.5403436], rel=1e-6)
    assert list(after[:3]) == pytest.approx([2.940186, 3.6492906, 3.5249022], rel=1e-6)


def test_loading_and_forecasting_run_no_filter(dynamic_fit, tmp_path):
    """Every filter is compiled, so none can run without Numba."""
    dynamic_fit.save(tmp_path / "fit.nc")
    script = (
        "import sys; sys.modules['numba'] = None; import tsbhb_pymc as tb;"
        "print(tb.load(sys.argv[1]).forecast(3)['DynamicTSBHB'].sum())"
    )
    said = subprocess.check_output([sys.executable, "-c", script, tmp_path / "fit.nc"])
    assert float(said) == dynamic_fit.forecast(3)["DynamicTSBHB"].sum()


@pytest.mark.parametrize("name", ["v1-dynamic", "v2-dynamic-daily", "v3-dynamic"])
def test_an_earlier_model_stays_itself_when_saved_again(name, tmp_path):
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / f"{name}.nc")
    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.fitted_values(), fit.fitted_values(), check_exact=True)
    assert record_of(again).posterior.state["model_version"] == int(name[1])


def test_a_newer_model(dynamic_fit, tmp_path):
    record = record_of(dynamic_fit)
    context = replace(record.posterior.context, version=LATEST._replace(number=99))
    newer = replace(record, posterior=replace(record.posterior, context=context))
    tb.Fit(newer).save(tmp_path / "fit.nc")
    with pytest.raises(tb.InputError, match=r"version 99 of the dynamic model.*Upgrade"):
        tb.load(tmp_path / "fit.nc")


def test_a_sampled_fit_of_version_1_keeps_its_priors_and_its_mean(tmp_path, caplog):
    fit = tb.load(Path(__file__).parents[1] / "fixtures" / "v1-nuts.nc")
    assert "Fit again" in caplog.text
    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.forecast(1), fit.forecast(1), check_exact=True)
    tree = again.to_datatree(log_prior=True)
    expected = stats.halfnorm.logpdf(tree.posterior["sigma"], scale=1.5)
    np.testing.assert_allclose(tree.log_prior["sigma"], expected)


def test_foreign_files(tmp_path):
    (tmp_path / "text.nc").write_text("sku,date,qty")
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("text.nc", "other.nc", "."):
        with pytest.raises(tb.InputError, match="not a saved fit"):
            tb.load(tmp_path / name)


def test_a_newer_file(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(tb.InputError, match=r"version 99.*Upgrade"):
        tb.load(saved)


@pytest.mark.parametrize("damage", ["cut short", "one number"])
def test_a_damaged_file(fit, saved, damage):
    data, number = saved.read_bytes(), fit.panel.value[5].tobytes()
    saved.write_bytes(data[:-999] if damage == "cut short" else data.replace(number, bytes(8)))
    with pytest.raises(tb.InputError, match="damaged"):
        tb.load(saved)


def test_an_interrupted_save_leaves_the_earlier_file(fit, saved, monkeypatch):
    def interrupted(self, path, **_):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
