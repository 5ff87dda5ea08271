import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import tsbhb_pymc as tb
from tests.builders import long

ODD = "$a_{$"
TESTED_APART = {"group_shrinkage", "effects", "service", "components", "totals"}
PLOTS = {
    "shrinkage": lambda fit, test: tb.plots.shrinkage(fit),
    "demand_map": lambda fit, test: tb.plots.demand_map(fit),
    "priors": lambda fit, test: tb.plots.priors(fit),
    "history": lambda fit, test: tb.plots.history(fit, ODD, test=test),
    "explain": lambda fit, test: tb.plots.explain(fit, ODD),
    "forest": lambda fit, test: tb.plots.forest(fit, [ODD, "item_001"], "size"),
    "comparison": lambda fit, test: tb.plots.comparison({ODD: fit, "_b": fit}),
    "reliability": lambda fit, test: tb.plots.reliability(fit, test, "quantiles"),
    "pit": lambda fit, test: tb.plots.pit(fit, test),
    "budget": lambda fit, test: tb.plots.budget(fit, 1, 2.5),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(result):
    figure = result.figure
    figure.savefig(io.BytesIO())
    return figure


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*tb.plots.__all__} - TESTED_APART))
def test_every_plot_draws_for_every_method_and_keeps_global_settings(any_fit, name):
    before = dict(mpl.rcParams) | {"backend": None}
    fit = any_fit.update(long({ODD: [1, 0, 3]}))
    figure = drawn(PLOTS[name](fit, long({ODD: [0, 2]}, start="2024-01-04")))
    assert all(ax.get_xlabel() for ax in figure.axes)
    assert figure.axes[0].get_ylabel()
    for legend in filter(None, (ax.get_legend() for ax in figure.axes)):
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)
        assert legend.get_window_extent().x1 <= figure.bbox.x1
    assert dict(mpl.rcParams) | {"backend": None} == before


def test_users_text_is_drawn_as_typed(simulation):
    fit = tb.TSBHB(dict.fromkeys(simulation.items.index, ODD)).fit(simulation.panel)
    for plot in (tb.plots.shrinkage, tb.plots.demand_map, tb.plots.priors):
        texts = [t for t in drawn(plot(fit)).findobj(mpl.text.Text) if ODD in t.get_text()]
        assert texts
        assert not any(text.get_parse_math() for text in texts)


def test_shrinkage_draws_the_estimates_on_the_given_axes(fit):
    ax = pyplot.subplots()[1]
    assert tb.plots.shrinkage(fit, "occurrence", ax=ax) is ax
    points = np.vstack([collection.get_offsets() for collection in ax.collections])
    assert sorted(map(tuple, points)) == sorted(map(tuple, fit.items[["p_raw", "p"]].to_numpy()))


@pytest.mark.slow
def test_a_large_catalogue_is_thinned_and_says_so():
    fit = tb.TSBHB("group").fit(tb.datasets.simulate(100_000, 12, random_seed=1).panel)
    legend = tb.plots.shrinkage(fit, "occurrence").get_legend()
    assert "1,500 of 50,000" in legend.get_texts()[0].get_text()


def test_the_pit_of_a_right_model_is_flat():
    train, test = tb.datasets.simulate(1000, 140, random_seed=1).panel.split(60)
    bars = tb.plots.pit(tb.TSBHB("group").fit(train), test).patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], 1, atol=0.06)


def test_the_priors_predict_raw_values_with_their_noise():
    groups = {"all": {"alpha": 20, "beta": 40, "mu0": 1, "tau": 0.2, "sigma": 1}}
    fit = tb.TSBHB("global").fit(tb.datasets.simulate(5000, 10, groups, random_seed=1).panel)
    left, right = tb.plots.priors(fit).axes
    alpha, beta = fit.hyperparameters.iloc[0][["alpha", "beta"]]
    predicted = left.patches[1].get_data().values
    expected = stats.betabinom.pmf(np.arange(len(predicted)), 10, alpha, beta)
    np.testing.assert_allclose(predicted, expected, atol=0.015)
    for ax in (left, right):
        raw, predicted = (patch.get_data().values for patch in ax.patches)
        assert np.abs(raw - predicted).sum() < 0.1


def test_dynamic_shrinkage_compares_all_time_with_all_time(fit, dynamic_fit):
    ax = tb.plots.shrinkage(dynamic_fit, "occurrence")
    points = np.vstack([collection.get_offsets() for collection in ax.collections])
    assert sorted(map(tuple, points)) == sorted(map(tuple, fit.items[["p_raw", "p"]].to_numpy()))
    assert "over all time" in ax.get_ylabel()


def test_a_forest_has_the_beta_posteriors_intervals(fit):
    item = fit.items.iloc[0]
    alpha, beta = fit.hyperparameters.loc[item["group"], ["alpha", "beta"]]
    posterior = stats.beta(alpha + item["n_sales"], beta + item["n_periods"] - item["n_sales"])
    ax = tb.plots.forest(fit, [item.name])
    drawn_ends = ax.collections[0].get_segments()[0][:, 0]
    np.testing.assert_allclose(drawn_ends, posterior.ppf([0.055, 0.945]), atol=0.01)
    assert not any("no width" in text.get_text() for text in ax.get_legend().get_texts())


def test_estimates_at_the_boundary_are_explained():
    fit = tb.TSBHB("global").fit(long({i: np.roll([i + 1, 0, 0, 2] * 5, i) for i in range(20)}))
    assert "no width" in tb.plots.forest(fit).get_legend().get_texts()[2].get_text()
    assert "only the ratio of alpha to beta" in repr(fit)


def test_the_history_draws_the_forecast(fit):
    ax = tb.plots.history(fit, "item_001", h=5, level=80)
    forecast = fit.forecast(5, 80).query("unique_id == 'item_001'")
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), forecast["TSBHB"])
    band = ax.collections[-1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(forecast["TSBHB-hi-80"].max())


def test_the_reliability_of_a_right_model_is_on_the_diagonal():
    train, test = tb.datasets.simulate(1000, 140, random_seed=1).panel.split(60)
    said, seen = tb.plots.reliability(tb.TSBHB("group").fit(train), test).lines[0].get_data()
    assert np.ptp(said) > 0.4
    np.testing.assert_allclose(seen, said, atol=0.02)
