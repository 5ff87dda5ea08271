import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import tsbhb_pymc as tb

ODD = "$a_{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_components_draws_the_index_and_each_part(dynamic_fit, fit):
    figure = tb.plots.components(dynamic_fit)
    figure.savefig(io.BytesIO())
    titles = [ax.get_title("left").partition(",")[0] for ax in figure.axes[1:]]
    assert titles == ["Trend", "Season", "Drift", "Shocks of single dates"]
    index = dynamic_fit.to_datatree(["item_001"]).constant_data["units_index"]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), index)
    with pytest.raises(tb.InputError, match="DynamicTSBHB"):
        tb.plots.components(fit)


@pytest.mark.parametrize("model", [tb.TSBHB("global"), tb.DynamicTSBHB()])
def test_totals_draws_the_largest_groups_with_their_names_as_typed(model, simulation):
    table = simulation.panel.to_frame()
    table["kind"] = ODD + (table["unique_id"].factorize()[0] % 14).astype(str).astype(object)
    fit = model.fit(table)
    figure = tb.plots.totals(fit, 5, "kind")
    figure.savefig(io.BytesIO())
    assert len(figure.axes) == 12
    kind = figure.axes[0].get_title("left").removeprefix("kind ")
    sold, mean = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_allclose(
        sold, table[table["kind"] == kind].groupby("ds")["y"].sum()[-len(sold) :]
    )
    np.testing.assert_allclose(mean, fit.totals(5, "kind").set_index("kind").loc[kind, model.alias])
    assert not any(text.get_parse_math() for text in figure.findobj(Text) if ODD in text.get_text())
