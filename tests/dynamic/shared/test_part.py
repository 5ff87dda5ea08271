import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tsbhb_pymc.dynamic.shared import closures, components, series
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.models.fit import record_of

DATES = pd.date_range("2023-01-02", periods=400)


@pytest.fixture(scope="module")
def table():
    """Sundays close, open and close again, and the last weeks have a long silence."""
    day = np.arange(len(DATES))
    demand = np.random.default_rng(0).poisson(2, (30, len(day))).astype(float)
    demand[:, (day % 7 == 6) & ((day < 200) | (day > 360))], demand[:, 378:395] = 0, 0
    wide = pd.DataFrame(demand, columns=DATES).rename_axis(index="unique_id", columns="ds")
    rows = wide.stack().rename("y").reset_index()
    return rows.assign(family=np.where(rows["unique_id"] % 2, "nuts", "bolts"))


def shared_of(fit):
    return record_of(fit).posterior.shared


def test_updates_by_a_day_give_what_one_pass_does(table):
    fit = tb.DynamicTSBHB("family").fit(table[table["ds"] < DATES[355]])
    for date in DATES[355:]:
        fit = fit.update(table[table["ds"] == date])
    shared = shared_of(fit)
    structures = [filtered.structure for filtered in shared.series]
    variances = [filtered.variances for filtered in shared.series]
    at_once = SharedPart.of(shared.factors, shared.indices, structures, variances).state
    assert shared.closures.era[354] < shared.closures.era[-1]
    for name, array in shared.state.items():
        np.testing.assert_allclose(array, at_once[name], atol=1e-12, err_msg=name)


def test_a_loaded_fit_runs_no_filter_and_takes_no_constant_of_one(table, tmp_path, monkeypatch):
    fit = tb.DynamicTSBHB("family", holidays="US").fit(table)
    fit.save(tmp_path / "fit.nc")

    def results(fit):
        return [fit.forecast(9, level=80), fit.fitted_values(), fit.totals(9, "family", level=80)]

    before = results(fit)
    monkeypatch.delattr(series, "run_filter")
    monkeypatch.delattr(closures.Closures, "continued")
    for name in ("_HALF_LIFE_OF_SWELL", "_HALF_LIFE_OF_SLOPE", "_MOST_HARMONICS", "_KNOTS_OF_DAYS"):
        monkeypatch.setattr(components, name, 3)
    for after, expected in zip(results(tb.load(tmp_path / "fit.nc")), before, strict=True):
        pd.testing.assert_frame_equal(after, expected, check_exact=True)
