import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tsbhb_pymc as tb
from benchmarks import checks, faults
from tests.builders import long, panel_of
from tsbhb_pymc.criticism import evidence, heldout
from tsbhb_pymc.criticism.futures import Futures
from tsbhb_pymc.criticism.verdicts import Measure, apart
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.posterior.moments import Moments


@pytest.mark.slow
@pytest.mark.parametrize("model", faults.MODELS)
@pytest.mark.parametrize(("fault", "check"), faults.FAULTS.items())
def test_a_planted_fault_is_flagged_by_its_own_check(model, fault, check):
    assert check in checks.flags(faults.with_fault(model, fault, seed=100))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["group", "hierarchy", "dynamic"])
@pytest.mark.parametrize("options", [{}, {"whole_numbers": True}])
def test_a_models_own_data_raise_no_flag(model, options):
    assert checks.false_alarms(200, 175, model, seed=100, **options) == []


@pytest.mark.slow
def test_exact_one_step_forecasts_of_items_that_come_and_go_pass(monkeypatch):
    """The chances are a hidden Markov chain's own filter, so any flag is the check's fault."""
    rng, (stops, returns, rate) = np.random.default_rng(0), (0.02, 0.004, 0.5)
    active, belief, sold, chance = np.ones(400, bool), np.ones(400), [], []
    for _ in range(200):
        chance.append(rate * belief)
        sold.append(active & (rng.random(400) < rate))
        belief = np.where(sold[-1], 1, belief * (1 - rate) / (1 - rate * belief))
        belief = belief * (1 - stops) + (1 - belief) * returns
        active = rng.random(400) < np.where(active, 1 - stops, returns)
    demand = np.array(sold).T * rng.lognormal(1, 0.5, (400, 200))
    fit = tb.DynamicTSBHB().fit(long(dict(enumerate(demand))))
    first = record_of(fit).history.start[0]

    def flagged(times):
        def exact(past, targets):
            p = np.array(chance)[targets.period - first, targets.item]
            p = np.where(p < 0.1, times * p, p)
            mean, square = p * np.exp(1.125), p * np.exp(2.5)
            return Moments(mean, p, mean, square - mean**2, 0 * p + 0.5)

        monkeypatch.setattr(evidence, "law_moments", exact)
        return {"obsolescence", "drift", "clustering", "worst items"} & set(checks.flags(fit))

    assert flagged(times=1) == set()
    assert "obsolescence" in flagged(times=5)


def with_shocks(seed, by_date):
    """A panel whose items' chances are all multiplied by a factor for each date."""
    rng = np.random.default_rng(seed)
    p = rng.beta(3, 6, (600, 1)) * by_date
    demand = rng.lognormal(1, 0.5, p.shape) * (rng.random(p.shape) < p)
    return panel_of(dict(enumerate(demand)), freq="MS", start="2015-01-01")


@pytest.mark.slow
def test_a_shock_to_one_date_is_no_season_but_a_season_that_was_not_learned_is():
    shocks = np.random.default_rng(1).lognormal(0, 0.2, 120)
    assert "season" not in checks.flags(tb.DynamicTSBHB().fit(with_shocks(1, shocks)))
    record = record_of(tb.DynamicTSBHB().fit(with_shocks(1, 1 + 0.6 * (np.arange(120) % 12 == 11))))
    own = record.posterior.coefficients
    draws = own.draws.copy()
    draws[:, [i for (effect, _), i in own.places("occurrence").items() if "season" in effect]] = 0
    posterior = replace(record.posterior, coefficients=replace(own, draws=draws))
    assert "season" in checks.flags(tb.Fit(replace(record, posterior=posterior)))


@pytest.mark.parametrize(
    "model", [tb.TSBHB("global"), tb.DynamicTSBHB()], ids=["static", "dynamic"]
)
def test_a_lasting_change_cannot_widen_its_own_range(model):
    train, test = with_shocks(2, np.ones(36)).split(6)
    record = record_of(model.fit(train))

    def checked(times):
        held = Holdout.of(record, faults.changed_later(test, times))
        futures = Futures.of(record, held, np.random.default_rng(0))
        return heldout.held_out_calibration(futures), heldout.held_out_totals(futures)

    sound = checked(1)
    assert [own.verdict for own in sound] == ["passed"] * 2
    for times in (0, 3):
        for changed, before in zip(checked(times), sound, strict=True):
            assert changed.verdict == "flagged"
            assert [(x.low, x.high) for x in changed.measures] == [
                (x.low, x.high) for x in before.measures
            ]


@pytest.mark.slow
def test_good_and_bad_dates_are_chance_for_the_model_that_has_them():
    train, test = faults.with_shared_shocks(2000, 42, "MS", seed=100).split(6)
    assert checks.flags(tb.DynamicTSBHB().fit(train), test) == []
    check = tb.criticize(tb.TSBHB().fit(train), test, refit=False).checks["held-out totals"]
    assert check.verdict == "flagged"
    assert check.cost.startswith("The total for 2021-")


@pytest.mark.slow
@pytest.mark.parametrize("model", [tb.TSBHB(), tb.DynamicTSBHB()], ids=["static", "dynamic"])
@pytest.mark.parametrize("times", [0, 3])
def test_a_change_in_the_later_half_of_a_real_test_is_flagged(data_folder, model, times):
    train, test = tb.read_panel(data_folder / "pbs.csv.gz").split(180)
    test = faults.changed_later(test.split(168)[0], times)
    assert checks.calibration(record_of(model.fit(train)), test) == "flagged"


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "check"), faults.GROSS_FAULTS.items())
def test_a_gross_fault_is_caught_in_the_dynamic_models_one_step_forecasts(fault, check):
    assert check in checks.flags(faults.with_fault("dynamic", fault, seed=100))


def test_two_large_dead_items_are_flagged_by_their_units_alone():
    fit = faults.with_fault("TSBHB", "large items that die", seed=100)
    found = tb.criticize(fit, refit=False).checks
    for name in ("obsolescence", "worst items"):
        by_items, by_units = found[name].statistics["verdict"]
        assert by_items != "flagged" == by_units
    assert set(found["obsolescence"].items.index[:2]) == {0, 1}


def test_a_steep_fall_is_given_as_two_levels():
    fading = with_shocks(3, np.append(np.ones(12), np.full(24, 0.05)))
    finding = tb.criticize(tb.TSBHB().fit(fading), refit=False).checks["drift"].finding
    assert re.search(r"go from 2\.7\d to 0\.1\d times those expected", finding)


@pytest.mark.slow
def test_the_fitted_total_of_raf_is_reported(data_folder):
    fit = tb.TSBHB().fit(tb.datasets.raf(data_folder / "raf.xls").split(12)[0])
    check, fitted = tb.criticize(fit, refit=False).checks["total units"], fit.fitted_values()
    share = fitted["TSBHB"].sum() / fitted[fit.panel.names.target].sum()
    assert check.statistics["value"].item() == pytest.approx(share)
    assert check.verdict == "flagged"
    assert "0.85 of the units" in check.finding
    assert "15% too low" in check.cost


@given(st.floats(-2, 2), st.floats(1e-6, 1), st.sampled_from([".2f", ".0%", "+.1%"]))
def test_numbers_that_differ_never_look_the_same(value, gap, form):
    one, other = (float(x.rstrip("%")) for x in apart(value, value + gap, form))
    assert one < other


def test_numbers_get_no_more_decimals_than_they_need():
    assert apart(0.012, 0.0096) == ("0.012", "0.010")
    assert apart(0.31, 0.2, ".0%") == ("31%", "20%")


def test_a_verdict_weighs_size_as_well_as_significance():
    verdicts = [Measure("x", value, -1, 1, 0, tolerance=2).verdict for value in (0.5, -1.5, 2.5)]
    assert verdicts == ["passed", "minor", "flagged"]
    assert Measure("x", 5, -9, 9, 0, tolerance=2).verdict == "passed"


@pytest.mark.slow
def test_what_cannot_run_is_listed_with_its_reason(any_fit):
    table = tb.criticize(any_fit).to_frame()
    skipped = table.query("verdict == 'not run'")["finding"]
    assert (
        skipped["held-out calibration"] == skipped["held-out scores"] == "No test data were given."
    )
    assert len(skipped) == (5 if any_fit.method == "eb" else 3)
    assert set(table.drop(skipped.index)["verdict"]) <= {"passed", "minor"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
@pytest.mark.parametrize("series", [{"A": [0, 2, 0, 3]}, {i: [0] * 30 for i in range(30)}])
def test_nothing_passes_without_evidence(series):
    found = tb.criticize(tb.TSBHB().fit(long(series)))
    assert found.verdict.startswith("No verdict")
    assert "passed" not in set(found.to_frame()["verdict"])
    assert "has not passed" in found.to_html()


def test_a_change_after_the_origin_is_flagged(fit):
    later = tb.datasets.simulate(120, 100, random_seed=9).panel.split(20)[1]  # other true rates
    found = tb.criticize(fit, later, refit=False).checks
    assert found["held-out scores"].verdict == "flagged"
    assert list(found["held-out scores"].table.index) == ["fast", "slow"]
    assert found["held-out calibration"].verdict == "flagged"
    assert all(found[name].cost for name in ("held-out scores", "held-out calibration"))


@pytest.mark.sampler
def test_a_bad_sampler_run_is_flagged(simulation):
    with pytest.warns(tb.FitWarning):
        fit = tb.TSBHB("group").fit(simulation.panel, "nuts", draws=20, random_seed=1)
    check = tb.criticize(fit, refit=False).checks["sampler"]
    assert check.verdict == "flagged"
    assert "raise" in check.finding
    assert "Two halves of the draws" in check.cost


@pytest.mark.sampler
def test_a_prior_that_fights_the_data_is_flagged():
    model = tb.TSBHB("global", priors={"mu0": tb.Prior("Normal", mu=1, sigma=1)})
    frame = tb.datasets.simulate(4, 6, random_seed=2).panel.to_frame().eval("y = y * 500")
    fit = model.fit(frame, "nuts", random_seed=1)
    check = tb.criticize(fit, refit=False).checks["prior sensitivity"]
    assert check.verdict == "flagged"
    assert check.items["change"].iloc[0] > 0.05


@pytest.mark.slow
def test_zeros_that_the_prior_cannot_describe_are_flagged(fit):
    always_or_never = {f"new{i}": [i % 2] * 4 for i in range(400)}
    check = tb.criticize(fit.update(long(always_or_never)), refit=False).checks["zeros"]
    assert check.verdict == "flagged"
    assert check.items.index.str.startswith("new").all()


def test_the_worst_item_is_named(fit):
    found = tb.criticize(fit.update(long({"dead": [3] * 40 + [0] * 40})), refit=False).checks[
        "worst items"
    ]
    assert found.table.index[0] == "dead"


@pytest.mark.slow
@pytest.mark.study
def test_nothing_sells_on_saturdays_in_online_retail(retail):
    found = tb.criticize(tb.TSBHB().fit(retail[0]))
    assert found.checks["season"].verdict == "flagged"
    assert "Nothing sells on Saturdays" in found.checks["season"].finding
    assert len(found.to_html()) < 5e6
    assert found.recommended == tb.DynamicTSBHB()
    for name in ("season", "drift", "clustering"):
        assert "The recommended DynamicTSBHB clears this flag" in found.checks[name].finding


def test_the_dynamic_model_passes_on_a_tie_until_it_is_kept_from_using_it():
    fit = tb.DynamicTSBHB().fit(tb.datasets.simulate(400, 40, random_seed=0).panel)
    assert "dependence" not in checks.flags(fit)
    record = record_of(fit)
    own = record.posterior.coefficients
    draws = own.draws.copy()
    draws[:, own.places("size")["tie", "log odds"]] -= 0.3
    posterior = replace(record.posterior, coefficients=replace(own, draws=draws))
    wrong = tb.Fit(replace(record, posterior=posterior))
    assert "dependence" in checks.flags(wrong)


@pytest.mark.filterwarnings("ignore::tsbhb_pymc.FitWarning")
def test_a_history_of_one_period_has_no_one_step_forecast_to_check():
    found = tb.criticize(tb.DynamicTSBHB().fit(long({"A": [3], "B": [0]})))
    assert set(found.to_frame()["verdict"]) == {"not run"}
