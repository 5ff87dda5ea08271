"""The fitted model against a second implementation, written from docs/models/equations.md."""

import re
from collections import Counter
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

import tsbhb_pymc as tb
from tests.dynamic.by_the_page import panels
from tests.dynamic.by_the_page.model import Model
from tests.dynamic.by_the_page.regression import prior_mean, widened
from tests.dynamic.by_the_page.silences import log_posterior
from tsbhb_pymc.models.fit import record_of

PAGE = Path(__file__).parents[2] / "docs" / "models" / "equations.md"
PREDICTORS = ("occurrence", "size", "scale", "skew", "tail")
HEAVY_TAILED = ("season", "month", "year_detail", "holiday", "around_holiday")
CASES = {  # A panel, its periods, and leads that reach its closures, holidays and a second year.
    "days": (panels.by_day, "days", [*range(1, 9), 30, 56, 57, 130, 292, 293, 315, 340, 366, 370]),
    "weeks": (panels.by_week, "weeks", [1, 2, 3, 4, 9, 30, 53, 54, 90]),
    "months": (panels.by_month, "months", [1, 2, 3, 4, 6, 12, 13, 14, 30]),
    "a short silence": (lambda: panels.silent_for(14), "days", [1, 2, 7, 50]),
    "a long silence": (lambda: panels.silent_for(15), "days", [1, 2, 7, 50]),
    "few months": (panels.few_months, "months", [1, 2, 13]),
    "closed each year": (panels.closed_each_year, "weeks", [*range(1, 15), 27, 63, 64, 65]),
    "events": (panels.eventful, "days", [*range(1, 9), 30]),
    "in the off-season": (lambda: panels.off_season(197), "weeks", [1, 8, 9, 10, 26, 48, 49, 62]),
    "before the off-season": (lambda: panels.off_season(182), "weeks", [1, 10, 11, 23, 24, 40]),
}

pytestmark = pytest.mark.filterwarnings("ignore:No item has sold since")


def learned_by(fit):
    """What the optimisers found, as plain numbers."""
    p = record_of(fit).posterior
    series, c, survival = p.shared.series[0], p.coefficients, p.context.survival
    structure, variances = series.structure, series.variances
    priors = p.memory.filters.items[["alpha", "beta", "mu0", "tau", "sigma"]].tolist()
    return SimpleNamespace(
        priors=dict(zip(fit.items.index, priors, strict=True)),
        sigma={
            k: dict(zip(structure.learned, variances.sd[0, j], strict=True))
            for j, k in enumerate("osu")
        },
        omega={
            k: {
                name: variances.peaks[j, structure.states_named(name)]
                for name in HEAVY_TAILED
                if name in structure.learned
            }
            for j, k in enumerate("osu")
        },
        coefficients={
            name: {at: (c.draws[0, j], c.low[j], c.high[j]) for at, j in c.places(name).items()}
            for name in PREDICTORS
        },
        reach=c.reach,
        theta=(survival.breaks, survival.stops, survival.scale, survival.tail),
        w=p.strength.weight,
    )


@cache
def both(case):
    simulate, unit, _ = CASES[case]
    frame, holidays = simulate()
    fit = tb.DynamicTSBHB(holidays=holidays).fit(frame)
    return fit, Model(frame, unit, holidays, learned_by(fit))


@pytest.mark.parametrize("case", CASES)
def test_the_page_gives_the_forecasts(case):
    fit, model = both(case)
    leads = CASES[case][2]
    forecast = fit.forecast(max(leads), quantiles=[0.5, 0.9], probability=True)
    columns = [f"DynamicTSBHB{suffix}" for suffix in ("-p", "", "-q-50", "-q-90")]
    for h in leads:
        rows, laws = forecast.groupby("unique_id").nth(h - 1), model.laws(h)
        by_the_page = [
            (law.p, law.mean, law.quantile(0.5), law.quantile(0.9))
            for law in map(laws.get, rows.unique_id)
        ]
        np.testing.assert_allclose(rows[columns], by_the_page, rtol=1e-5, err_msg=f"lead {h}")


@pytest.mark.parametrize("case", CASES)
def test_the_page_has_every_term_and_its_prior_mean(case):
    fit, model = both(case)
    coefficients = record_of(fit).posterior.coefficients
    count = 0
    for name, (_, terms) in model.predictors(1)["item 00"].items():
        means = {at: coefficients.prior_mean[j] for at, j in coefficients.places(name).items()}
        assert means == {at: prior_mean(name, *at) for at in terms}
        count += len(terms)
    assert count == coefficients.draws.shape[1]


def test_the_page_counts_the_coefficients():
    claim = re.search(r"(\d+) coefficients for days with a year", PAGE.read_text(encoding="utf-8"))
    frame, _ = panels.by_day()
    plain = record_of(tb.DynamicTSBHB().fit(frame)).posterior.coefficients
    with_holidays = record_of(both("days")[0]).posterior.coefficients
    assert plain.draws.shape[1] == with_holidays.draws.shape[1] - 2 == int(claim[1])


def test_the_survival_is_at_the_mode_of_the_pages_posterior():
    _, model = both("few months")  # It has so few runs that none is left out of the sample.
    silences = [item.silence for item in model.items.values()]
    mode = minimize(lambda at: -log_posterior(at, silences), np.zeros(4), method="L-BFGS-B")
    np.testing.assert_allclose(model.learned.theta, np.exp(mode.x), rtol=1e-3)


def test_every_term_moves_some_forecast_by_more_than_the_tolerance():
    reached = {}
    for case, (_, _, leads) in CASES.items():
        _, model = both(case)
        for predictors in (of_item for h in leads for of_item in model.predictors(h).values()):
            for name, (_, terms) in predictors.items():
                for at, value in terms.items():
                    effect = abs(value * model.learned.coefficients[name][at][0])
                    reached[name, at] = max(reached.get((name, at), 0), effect)
    assert [term for term, effect in reached.items() if effect < 1e-4] == []


def test_the_panel_of_days_reaches_the_rare_rules():
    _, model = both("days")
    assert model.shared["s"].outliers > model.shared["s"].jumps > 0
    assert model.learned.omega["s"]["around_holiday"].max() > 1
    assert any(item.silence.q_star and item.silence.q for item in model.items.values())


def reached_by(model):
    return set(sum((item.reached for item in model.items.values()), Counter(model.indices.reached)))


def test_the_panel_of_events_reaches_their_rules():
    _, model = both("events")
    assert reached_by(model) >= {
        "a cull",
        "a misread date",
        "a size far from the centre",
        "a bounded step",
        "bounded units",
        "a change of rate",
        "a change of size",
        "a forgotten break",
        "a tamed sale",
        "a pattern in the season",
    }
    assert model.shared["s"].wild == {50}
    assert model.indices.sales[62] == 1
    assert 62 in model.closures.unobserved


@pytest.mark.parametrize("case", ["in the off-season", "before the off-season"])
def test_the_panels_with_an_off_season_reach_its_rules(case):
    _, model = both(case)
    assert model.closures.has_off_season
    assert {model.closures.open(h) for h in CASES[case][2]} == {0, 1}
    assert "a pattern in the year" in reached_by(model)
    assert model.Theta["year"] < 200


def test_some_priors_are_widened():
    items = [item for case in CASES for item in both(case)[1].items.values()]
    assert any(widened(item)[0] < 0.99 * item.alpha for item in items)
    assert any(widened(item)[2] > 1.01 * item.tau for item in items)
