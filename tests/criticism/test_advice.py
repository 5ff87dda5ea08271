import shlex

import holidays
import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from benchmarks import checks, faults, hierarchy
from tests.builders import long, panel_of
from tsbhb_pymc.cli import commands, main
from tsbhb_pymc.cli.flags import build_parser
from tsbhb_pymc.criticism import advice, bench, gains
from tsbhb_pymc.criticism.attributes import telling_attributes
from tsbhb_pymc.criticism.covariates import BLANKS, FOLLOWS, telling_covariates
from tsbhb_pymc.criticism.remedies import Choice


@pytest.fixture(scope="module")
def dying():
    return faults.planted("items that die", seed=100).split(14)


@pytest.fixture(scope="module")
def report(dying):
    return tb.criticize(tb.TSBHB().fit(dying[0]), dying[1])


@pytest.mark.slow
def test_the_verdict_is_borne_out_by_doing_as_it_says(dying, report):
    train, test = dying
    sentence, call, _ = report.verdict.splitlines()
    better = eval(call).fit(train)
    assert better.model == report.recommended == tb.DynamicTSBHB()
    models = {"start": tb.TSBHB(), "better": tb.DynamicTSBHB()}
    losses = [tb.compare({"start": report.fit, "better": better}, test).scores["pinball"]]
    for k in range(1, 5):
        origin = pd.date_range("2024-01-01", periods=126)[-1 - 12 * k]
        losses.append(tb.backtest(models, train, 12, origin=origin).scores["pinball"])
    row = report.remedies.loc["the dynamic model"]
    assert row["pinball_gain"] == pytest.approx(
        np.mean([1 - x["better"] / x["start"] for x in losses])
    )
    assert 0 < row["pinball_low"] < row["pinball_gain"] < row["pinball_high"]
    assert f"{row['pinball_gain']:.1%} lower" in sentence
    assert list(report.advice.flags) == checks.flags(better, test)
    assert repr(report).index(sentence) < repr(report).index("flagged")


@pytest.mark.slow
def test_a_lower_loss_with_a_far_worse_total_is_not_recommended(dying, report, monkeypatch):
    def doubled(own, model):
        return gains.Results(0.9 * own.start.losses, 2 * own.start.totals), None

    monkeypatch.setattr(bench.Bench, "run", doubled)
    found = tb.criticize(report.fit, dying[1])
    assert found.recommended is report.fit.model
    assert "had a lower loss, but a far worse total" in found.verdict


@pytest.mark.slow
@pytest.mark.study
def test_the_holidays_that_the_user_names_are_tried(tmp_path, monkeypatch, capsys):
    days = pd.date_range("2018-01-01", periods=450).date
    busy = 1.2 * np.array([day in holidays.US(years=[2018, 2019]) for day in days])
    demand = faults.sales(np.random.default_rng(0), 60, busy, busy)
    faults.as_panel(demand, "D").to_frame().to_csv(tmp_path / "sales.csv", index=False)
    monkeypatch.chdir(tmp_path)
    assert main(["report", "sales.csv", "--holidays", "US"]) == 0
    said = capsys.readouterr().out
    assert "and the holidays of US. Scored" in said or "Use the holidays of US" in said
    assert "--model dynamic --holidays US" in said


def test_holidays_to_try_are_checked_first(fit):
    with pytest.raises(tb.InputError, match="no known country"):
        tb.criticize(fit, holidays="Atlantis")
    with pytest.raises(tb.InputError, match="needs refits"):
        tb.criticize(fit, holidays="US", refit=False)


@pytest.mark.slow
def test_when_nothing_helps_it_says_so():
    train, test = faults.planted("occurrence tied to size", seed=100).split(14)
    found = tb.criticize(tb.TSBHB("global").fit(train), test)
    assert found.verdict.startswith("Keep this model: nothing that was tried helped")
    assert "the dynamic model made no clear difference" in found.verdict
    assert found.recommended is found.fit.model
    assert "Dynamic" not in found.checks["dependence"].finding


@pytest.mark.slow
def test_nothing_is_refitted_without_a_flag_or_when_turned_off(fit, report, monkeypatch):
    for model in (tb.TSBHB, tb.DynamicTSBHB):
        monkeypatch.setattr(model, "infer", lambda *_: pytest.fail("refitted"))
    assert tb.criticize(fit).verdict == "Keep this model: no check that ran is flagged."
    found = tb.criticize(report.fit, refit=False)
    assert found.verdict.startswith("No verdict, since refits are off. The flags suggest")
    assert found.remedies.empty


def test_histories_too_short_to_hold_out_get_no_verdict(fit):
    always_or_never = {f"new{i}": [i % 2] * 4 for i in range(400)}
    found = tb.criticize(fit.update(long(always_or_never)))
    assert "the histories are too short. Give later periods as test=" in found.verdict


def test_a_remedy_that_cannot_be_fitted_is_listed_with_its_reason(dying, report, monkeypatch):
    def refuse(*_):
        raise tb.InputError("Too large.")

    monkeypatch.setattr(tb.DynamicTSBHB, "infer", refuse)
    outcome = tb.criticize(report.fit, dying[1]).remedies.loc["the dynamic model", "outcome"]
    assert outcome == "could not be fitted: Too large."


@pytest.mark.slow
def test_a_large_panel_is_tried_on_a_sample(dying, report, monkeypatch):
    monkeypatch.setattr(bench, "MOST_CELLS", 22_000)
    saved = [
        x.remedies["pinball_gain"]["the dynamic model"]
        for x in (report, tb.criticize(report.fit, dying[1]))
    ]
    assert saved[0] != saved[1] == pytest.approx(saved[0], rel=0.5)


def test_a_hierarchy_is_recommended_where_histories_are_short():
    train, test = hierarchy.simulate(12, 40, 24, seed=0).panel.split(18)
    start = tb.TSBHB("global").fit(train)
    found = advice.advise(
        checks.record_of(start),
        checks.Holdout.of(checks.record_of(start), test),
        ["prior sensitivity"] * 9,
        True,
        0,
    )
    levels = found.choice.model.pooling
    assert ({*levels.factors}, levels.predictors) == ({"store", "product"}, ("price",))


@pytest.mark.slow
def test_gamma_sizes_are_recommended_for_gamma_sales():
    rng = np.random.default_rng(0)
    train, test = panel_of(
        dict(enumerate(rng.gamma(0.7, rng.lognormal(2, 0.5, (150, 1)), (150, 60))))
    ).split(20)
    found = tb.criticize(tb.TSBHB("global").fit(train), test)
    assert found.remedies.loc["Gamma sizes", "outcome"] in ("helped", "recommended")


@pytest.fixture(scope="module")
def promotions():
    rng = np.random.default_rng(0)
    promo = np.repeat(rng.random((100, 20)) < 0.25, 5, axis=1)
    demand = rng.lognormal(1 + promo, 0.4) * (rng.random(promo.shape) < 0.2 + 0.5 * promo)
    frame = long(dict(enumerate(demand.round())))
    return frame.assign(promo=promo.ravel() * 1.0)


@pytest.mark.slow
def test_a_covariate_is_tried_and_the_others_are_named(promotions):
    frame = promotions.assign(revenue=2.5 * promotions["y"], price=promotions["promo"].shift())
    train, test = tb.Panel.from_frame(frame).split(20)
    found = tb.criticize(tb.TSBHB().fit(train), test)
    assert found.recommended == tb.DynamicTSBHB(covariates=["promo"])
    assert "if you know the covariates in advance" in found.verdict
    assert "--covariates promo --future" in found.verdict
    assert f"Not tried as covariates: 'revenue' {FOLLOWS}; 'price' {BLANKS}." in repr(found)
    later = test.to_frame().drop(columns="promo")
    assert "promo" not in tb.criticize(found.fit, later, refit=False).verdict
    with pytest.warns(tb.FitWarning, match="test lacks the covariate 'promo' in 2,000 periods"):
        checks.flags(found.recommended.fit(train), later)


def test_no_column_that_demand_causes_is_tried_whatever_its_name(promotions):
    y, rng = promotions["y"], np.random.default_rng(0)
    by_item, noise = y.groupby(promotions["unique_id"]), rng.normal(size=len(y))
    caused = [
        (y > 0) * (3 + noise),
        (y == 0) * 1.0,
        np.where(y > 0, "active", "idle"),
        7 * y + noise,
        -by_item.cumsum() % 60,
        -by_item.shift(fill_value=0).groupby(promotions["unique_id"]).cumsum() % 60,
        y.groupby((y > 0).cumsum()).cumcount(),
        by_item.transform(lambda x: x.rolling(3, min_periods=1).mean()),
    ]
    caused = {f"x{i}": x for i, x in enumerate(caused)}
    idle = {"noise": noise, "n": range(len(y)), "weekday": promotions["ds"].dt.weekday}
    sound = {
        "unit_price": 10 - 3 * promotions["promo"] + noise,
        "offer": promotions["promo"].map({0: "none", 1: "leaflet"}),
    }
    panel = tb.Panel.from_frame(promotions.assign(**idle, **caused, **sound), target_col="y")
    tried, refused = telling_covariates(panel, None)
    assert (sorted(tried), refused) == (
        ["offer", "promo", "unit_price"],
        dict.fromkeys(caused, FOLLOWS),
    )


def test_a_remedy_gets_no_credit_for_dropping_an_option(simulation):
    train, test = simulation.panel.split(20)
    found = tb.criticize(tb.TSBHB("group", process_variance=False).fit(train), test)
    assert found.recommended == tb.TSBHB("group")
    assert found.verdict.startswith("Use the default options.")


def test_a_few_items_give_no_interval_and_so_no_verdict():
    fit = tb.TSBHB("global").fit(long({i: [i + 1, 2, 0] * 40 + [0] * 80 for i in range(3)}))
    assert "at least 10 items" in tb.criticize(fit).verdict


def test_attributes_that_hold_the_answer_or_nothing_are_passed_over(simulation):
    sales, rng = simulation.panel.to_frame(), np.random.default_rng(0)
    attributes = pd.DataFrame({"x": sales.groupby("unique_id")["y"].mean()})
    attributes["group"], attributes["sales class"] = simulation.items["group"], attributes["x"] > 1
    attributes["colour"] = rng.choice(["red", "blue"], len(attributes))
    panel = tb.Panel.from_frame(sales, attributes=attributes.reset_index())
    assert telling_attributes(panel) == (["group"], [])


@pytest.mark.parametrize(
    "choice",
    [
        Choice(gamma=True, pooling="shelf"),
        Choice(dynamic=True, gamma=True, covariates=("a b", "it's"), season_length=14),
        Choice(dynamic=True, pooling=tb.Hierarchy("x y", "z", predictors=["PRICE (£)"])),
        Choice(pooling=tb.Hierarchy(predictors=["price"])),
    ],
)
def test_the_call_and_the_flags_both_give_the_model(choice):
    args = build_parser().parse_args(["fit", "x.csv", *shlex.split(choice.flags)])
    assert eval(choice.call) == commands.model_of(args) == choice.model


@pytest.mark.slow
def test_a_verdict_from_the_history_alone_can_be_pasted(dying, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = dying[0].to_frame().set_axis(["a b", "c", "d"], axis=1)
    frame.to_csv("my sales.csv", index=False)
    report = "report 'my sales.csv' --id-col 'a b' --time-col c --target-col d --monthfirst"
    assert main(shlex.split(report)) == 0
    said = capsys.readouterr().out
    assert "Scored from 5 origins, 12 days ahead," in " ".join(said.split())
    (line,) = [x for x in said.splitlines() if "tsbhb forecast" in x]
    assert commands.model_of(build_parser().parse_args(shlex.split(line)[1:])) == tb.DynamicTSBHB()
    assert main(shlex.split(line)[1:]) == 0
    assert capsys.readouterr().out.startswith("a b,c,DynamicTSBHB")
    assert main(shlex.split(report + " --no-refit")) == 0
    assert "refits are off" in capsys.readouterr().out


def test_a_somewhat_worse_total_is_said_beside_a_better_loss(dying, report, monkeypatch):
    def higher(own, model):
        totals = 1.07 * own.start.totals
        return gains.Results(0.9 * own.start.losses, totals), checks.record_of(report.fit)

    monkeypatch.setattr(bench.Bench, "run", higher)
    found = tb.criticize(report.fit, dying[1])
    total = found.remedies.query("outcome == 'recommended'")["total"].item()
    assert f"But its mean forecasts were {total - 1:.0%} too high" in found.verdict


def test_a_test_too_small_to_check_is_not_passed_in_silence():
    train, test = tb.datasets.simulate(15, 8, random_seed=0).panel.split(2)
    found = tb.criticize(tb.TSBHB("global").fit(train), test.to_frame().assign(y=1000.0))
    assert "But the test periods were not checked. It needs at least 100" in found.verdict
