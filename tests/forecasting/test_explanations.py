from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tests.builders import long
from tsbhb_pymc.cli import main
from tsbhb_pymc.models.fit import record_of

WEEK = np.array([0.8, 0.8, 0.8, 0.9, 1.1, 1.5, 1.3]) / 0.9992
N, DAYS, H, RISEN = 120, 280, 7, 24


def product(table):
    return table.groupby(["unique_id", "ds"], sort=False)["factor"].prod().to_numpy()


@pytest.fixture(scope="module")
def planted():
    """Promotions double sizes, and so has a lasting change for some items in their last quarter."""
    rng, day = np.random.default_rng(0), np.arange(DAYS + H)
    p, mu = rng.beta(6, 4, (N, 1)), rng.normal(2, 0.5, (N, 1))
    promo = rng.random((N, len(day))) < 0.15
    risen = (np.arange(N) < RISEN)[:, None] & (day >= 0.75 * DAYS)
    size = rng.lognormal(mu, 0.4, promo.shape) * WEEK[day % 7] * 2.0 ** (1 * promo + risen)
    frame = long(dict(enumerate(size * (rng.random(promo.shape) < p)))).assign(promo=promo.ravel())
    past = frame["ds"] < "2024-10-07"
    fit = tb.DynamicTSBHB(covariates=["promo"]).fit(frame[past])
    future = frame[~past].drop(columns="y")
    table = fit.explain(H, level=90, X_df=future).merge(future)
    return fit, future, table, (p * np.exp(mu + 0.08)).ravel()


def test_the_factors_multiply_to_the_forecast_of_any_fit(any_fit):
    table = any_fit.explain(3, level=[80])
    np.testing.assert_allclose(product(table), any_fit.forecast(3)[any_fit.model.alias], 1e-9)
    assert table["cause"].iloc[0] == "usual"
    assert table["cause"].nunique() <= 10
    assert table["factor"].between(table["factor-lo-80"], table["factor-hi-80"]).all()


def test_a_planted_promotion_season_and_level_are_recovered_and_covered(planted):
    fit, future, table, usual = planted
    np.testing.assert_allclose(product(table), fit.forecast(H, X_df=future)["DynamicTSBHB"], 1e-9)
    risen = np.where(table["unique_id"] < RISEN, 1.25, 1)  # over the whole history
    truth = {
        "promo": 1.0 + table["promo"],
        "season": WEEK[table["ds"].dt.weekday],
        "usual": usual[table["unique_id"]] * risen,
        "recent level": np.where(risen > 1, 2 / risen, 1),
    }
    for cause, true in truth.items():
        own = table.assign(true=true).query("cause == @cause")
        error = (own["factor"] / own["true"]).groupby(own["true"].rank(pct=True) > 0.85).median()
        np.testing.assert_allclose(error, 1, atol=0.1, err_msg=cause)
        assert own["true"].between(own["factor-lo-90"], own["factor-hi-90"]).mean() > 0.8
    assert (table.query("cause == 'promo' and not promo")["factor"] == 1).all()


def test_some_items_get_the_rows_that_they_have_among_all(planted):
    fit, future, table, _ = planted
    some = fit.explain(H, [7, 3], X_df=future.query("unique_id in (3, 7)"))
    assert some["unique_id"].unique().tolist() == [7, 3]
    both = some.merge(table, on=["unique_id", "ds", "cause"])
    np.testing.assert_allclose(both["factor_x"], both["factor_y"])
    with pytest.raises(tb.InputError, match="no item"):
        fit.explain(H, [999], X_df=future)


def test_the_shared_parts_variance_is_that_of_their_covariance_between_dates(planted):
    series, lead = record_of(planted[0]).posterior.shared.series[0], np.arange(1, 30)
    parts = tuple({own.part_of for own in series.structure.components})
    found = series.variance_of(parts, 0 * lead, lead, series.first + series.n_dates + lead - 1)
    for measure in range(2):
        whole = series.covariance_ahead(measure, 0, len(lead)).diagonal()
        np.testing.assert_allclose(found[measure] + series.dynamics.shock[measure], whole, 1e-6)


def test_a_dynamic_fit_prints_its_effects_as_factors(planted):
    text = repr(planted[0])
    assert "half-life" not in text
    assert "alpha" not in text
    assert len(text.splitlines()) < 25
    (line,) = [x for x in text.splitlines() if "promo +1" in x]
    assert float(line.split()[-4]) == pytest.approx(2, abs=0.1)
    assert len(planted[0].effects) > 50


def test_a_closed_day_and_a_dead_item_are_named_as_such():
    rng, day = np.random.default_rng(0), np.arange(210)
    demand = rng.poisson(3, (40, 210)) * (day % 7 != 6)
    demand[0, 100:] = 0
    frame = long(dict(enumerate(demand))).assign(season=np.tile(day % 5 == 0, 40))
    future = long(dict.fromkeys(range(40), [0] * 7), "2024-07-29").assign(season=False)
    table = tb.DynamicTSBHB(covariates="season").fit(frame).explain(7, level=90, X_df=future)
    assert {"season", "season (built in)"} <= set(table["cause"])
    closure, silence = (table.query("cause == @x") for x in ("closure", "silence"))
    assert ((closure["factor"] == 0) == (closure["ds"].dt.weekday == 6)).all()
    assert ((silence["factor"] < 0.2) == (silence["unique_id"] == 0)).all()
    assert (silence.query("unique_id == 0")["factor-lo-90"] == 0).all()


def test_the_static_models_usual_is_the_items_own_average(fit):
    more = fit.update(long({"unsold": [0] * 5}))
    table = more.explain(1).pivot(index="unique_id", columns="cause", values="factor")
    average = more.panel.to_frame().groupby("unique_id")["y"].mean()
    np.testing.assert_allclose(table["usual"][average > 0], average[average > 0])
    assert table.loc["unsold"].to_dict() == pytest.approx(
        {"usual": more.items["mean"]["unsold"], "pooled rate": 1, "pooled size": 1}
    )


def test_a_dynamic_fit_of_an_earlier_release_says_what_to_do():
    path = next((Path(__file__).parents[1] / "fixtures").glob("*2*dynamic*"))
    with pytest.raises(tb.InputError, match="Fit it again"):
        tb.load(path).explain(1)


def test_the_command_explains_all_items_or_some(dynamic_fit, tmp_path, capsys):
    saved, out, item = str(tmp_path / "fit.nc"), str(tmp_path / "why.csv"), dynamic_fit.panel.ids[3]
    dynamic_fit.save(saved)
    asked = ["forecast", saved, "--horizon", "2", "--level", "90", "--output", out, "--explain"]
    for items in (None, [item]):
        assert main([*asked, *(items or [])]) == 0
        expected = dynamic_fit.explain(2, items, 90).filter(like="factor")
        np.testing.assert_allclose(pd.read_csv(out).filter(like="factor"), expected, 1e-5)
    assert main([*asked, "--total"]) == 2
    assert "--explain does not apply to totals" in capsys.readouterr().err


def test_the_plot_goes_from_the_usual_demand_to_the_forecast(planted):
    fit, future, table, _ = planted
    steps = tb.plots.explain(fit, 3, lead=6, X_df=future).axes[0]
    own = table["factor"][(table["unique_id"] == 3) & (table["ds"] == "2024-10-12")]
    assert steps.patches[0].get_width() == pytest.approx(own.iloc[0])
    assert steps.patches[-1].get_width() == pytest.approx(own.prod())
    assert any(label.get_text().startswith("season") for label in steps.get_yticklabels())


def test_a_rise_of_all_items_is_the_catalogues():
    rng, day = np.random.default_rng(0), np.arange(100)
    size = rng.lognormal(rng.normal(2, 0.5, (60, 1)), 0.4, (60, 100)) * np.where(day < 70, 1, 3)
    frame = long(dict(enumerate(size * (rng.random(size.shape) < 0.5))))
    factor = tb.DynamicTSBHB().fit(frame).explain(7).groupby("cause")["factor"].median()
    assert factor["recent level"] == pytest.approx(1, abs=0.1)
    assert 3 / 1.6 < factor["catalogue level"] < 3  # against the history's mean, and its start


@pytest.mark.parametrize("shut", [0, 1])
def test_a_flag_closes_whichever_way_it_is_written(shut):
    is_shut = np.tile(np.arange(107) % 9 == 4, 30)
    frame = long(dict(enumerate(np.random.default_rng(0).poisson(2, (30, 107)))))
    frame = frame.assign(y=frame["y"] * ~is_shut, door=np.where(is_shut, shut, 1 - shut))
    past = frame["ds"] < "2024-04-10"
    fit = tb.DynamicTSBHB(covariates="door", holidays="US").fit(frame[past])
    table = fit.explain(7, X_df=frame[~past].drop(columns="y")).query("cause == 'door'")
    assert table["factor"].tolist() == (1.0 * ~is_shut[~past]).tolist()
    assert "closed" in repr(fit)
    assert "Christmas" not in repr(fit)
