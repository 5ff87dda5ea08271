import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot

import tsbhb_pymc as tb
from tests.builders import long

ODD = "$a_{$"
TESTED_APART = {"group_shrinkage", "effects", "service"}
PLOTS = {
    "shrinkage": lambda fit, test: tb.plots.shrinkage(fit),
    "demand_map": lambda fit, test: tb.plots.demand_map(fit),
    "priors": lambda fit, test: tb.plots.priors(fit),
    "history": lambda fit, test: tb.plots.history(fit, ODD, test=test),
    "forest": lambda fit, test: tb.plots.forest(fit, [ODD, "item_001"], "size"),
    "comparison": lambda fit, test: tb.plots.comparison({ODD: fit, "_b": fit}),
    "reliability": lambda fit, test: tb.plots.reliability(fit, test, "quantiles"),
    "pit": lambda fit, test: tb.plots.pit(fit, test),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(result):
    figure = result.figure
    figure.savefig(io.BytesIO())
    return figure


@pytest.mark.parametrize("name", sorted({*tb.plots.__all__} - TESTED_APART))
def test_every_plot_draws_for_every_method_and_keeps_global_settings(any_fit, name):
    before = dict(mpl.rcParams) | {"backend": None}
    fit = any_fit.update(long({ODD: [1, 0, 3]}))
    figure = drawn(PLOTS[name](fit, long({ODD: [0, 2]}, start="2024-01-04")))
    assert all(ax.get_xlabel() for ax in figure.axes)
    assert figure.axes[0].get_ylabel()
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


def test_a_large_catalogue_is_thinned_and_says_so():
    fit = tb.TSBHB("group").fit(tb.datasets.simulate(100_000, 12, random_seed=1).panel)
    legend = tb.plots.shrinkage(fit, "occurrence").get_legend()
    assert "1,500 of 50,000" in legend.get_texts()[0].get_text()


def test_the_pit_of_a_right_model_is_flat():
    train, test = tb.datasets.simulate(1000, 140, random_seed=1).panel.split(60)
    bars = tb.plots.pit(tb.TSBHB("group").fit(train), test).patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], 1, atol=0.06)
