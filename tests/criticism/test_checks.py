from dataclasses import replace

import pytest

import tsbhb_pymc as tb
from benchmarks import checks
from tests.builders import long
from tsbhb_pymc.criticism.verdicts import Measure
from tsbhb_pymc.models.fit import record_of


@pytest.mark.parametrize(("fault", "check"), checks.FAULTS.items())
def test_a_planted_fault_is_flagged_by_its_own_check(fault, check):
    assert check in checks.flags(tb.TSBHB().fit(checks.planted(fault, seed=100)))


@pytest.mark.parametrize("whole_numbers", [False, True])
def test_the_models_own_data_raise_no_flag(whole_numbers):
    assert checks.false_alarms(200, 175, "group", seed=100, whole_numbers=whole_numbers) == []


def test_a_verdict_weighs_size_as_well_as_significance():
    verdicts = [Measure("x", value, -1, 1, 0, tolerance=2).verdict for value in (0.5, -1.5, 2.5)]
    assert verdicts == ["passed", "minor", "flagged"]
    assert Measure("x", 5, -9, 9, 0, tolerance=2).verdict == "passed"


def test_what_cannot_run_is_listed_with_its_reason(any_fit):
    table = tb.criticize(any_fit).to_frame()
    skipped = table.query("verdict == 'not run'")["finding"]
    assert (
        skipped["held-out calibration"] == skipped["held-out scores"] == "No test data were given."
    )
    assert len(skipped) == (4 if any_fit.method == "eb" else 2)
    assert set(table.drop(skipped.index)["verdict"]) <= {"passed", "minor"}


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
@pytest.mark.parametrize("series", [{"A": [0, 2, 0, 3]}, {i: [0] * 30 for i in range(30)}])
def test_nothing_passes_without_evidence(series):
    found = tb.criticize(tb.TSBHB().fit(long(series)))
    assert "passed" not in set(found.to_frame()["verdict"])
    assert "has not passed" in found.to_html()


def test_a_change_after_the_origin_is_flagged(fit):
    later = tb.datasets.simulate(120, 100, random_seed=9).panel.split(20)[1]  # other true rates
    found = tb.criticize(fit, later).checks
    assert found["held-out scores"].verdict == "flagged"
    assert list(found["held-out scores"].table.index) == ["fast", "slow"]
    assert found["held-out calibration"].verdict == "flagged"


@pytest.mark.sampler
def test_a_bad_sampler_run_is_flagged(simulation):
    with pytest.warns(tb.FitWarning):
        fit = tb.TSBHB("group").fit(simulation.panel, "nuts", draws=20, random_seed=1)
    check = tb.criticize(fit).checks["sampler"]
    assert check.verdict == "flagged"
    assert "raise" in check.finding


@pytest.mark.sampler
def test_a_prior_that_fights_the_data_is_flagged():
    model = tb.TSBHB("global", priors={"mu0": tb.Prior("Normal", mu=1, sigma=1)})
    frame = tb.datasets.simulate(4, 6, random_seed=2).panel.to_frame().eval("y = y * 500")
    fit = model.fit(frame, "nuts", random_seed=1)
    assert tb.criticize(fit).checks["prior sensitivity"].verdict == "flagged"


def test_zeros_that_the_prior_cannot_describe_are_flagged(fit):
    always_or_never = {f"new{i}": [i % 2] * 4 for i in range(400)}
    assert tb.criticize(fit.update(long(always_or_never))).checks["zeros"].verdict == "flagged"


def test_the_worst_item_is_named(fit):
    found = tb.criticize(fit.update(long({"dead": [3] * 40 + [0] * 40}))).checks["worst items"]
    assert found.table.index[0] == "dead"


@pytest.mark.slow
def test_nothing_sells_on_saturdays_in_online_retail(retail):
    found = tb.criticize(tb.TSBHB().fit(retail[0]))
    assert found.checks["season"].verdict == "flagged"
    assert "Nothing sells on Saturdays" in found.checks["season"].finding
    assert len(found.to_html()) < 5e6
    assert all(
        "DynamicTSBHB" in found.checks[name].finding for name in ("season", "drift", "clustering")
    )
    # Its season is learned as it goes, so Christmas leaves a small departure on other days.
    dynamic = tb.criticize(tb.DynamicTSBHB().fit(retail[0])).checks["season"]
    assert dynamic.verdict != "flagged"
    assert "Saturdays" not in dynamic.finding


def test_the_dynamic_model_passes_on_a_tie_until_it_is_kept_from_using_it():
    fit = tb.DynamicTSBHB().fit(tb.datasets.simulate(400, 40, random_seed=0).panel)
    assert tb.criticize(fit).checks["dependence"].verdict != "flagged"
    record = record_of(fit)
    own = record.posterior.coefficients
    draws = own.draws.copy()
    draws[:, own.places("size")["tie", "to the other"]] -= 0.3
    posterior = replace(record.posterior, coefficients=replace(own, draws=draws))
    wrong = tb.Fit(replace(record, posterior=posterior))
    assert tb.criticize(wrong).checks["dependence"].verdict == "flagged"


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_a_history_of_one_period_has_no_one_step_forecast_to_check():
    found = tb.criticize(tb.DynamicTSBHB().fit(long({"A": [3], "B": [0]})))
    assert set(found.to_frame()["verdict"]) == {"not run"}
