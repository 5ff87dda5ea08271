import io

import numpy as np
import pytest
from matplotlib.text import Text

import tsbhb_pymc as tb
from tsbhb_pymc.plots import style


@pytest.fixture(autouse=True)
def detached():
    with style.detached():
        yield


def plotted(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xdata()


def test_levels_are_drawn_between_their_own_value_and_the_whole(simulation):
    frame = simulation.panel.to_frame()
    frame["shelf"] = "$a_{$" + (frame["unique_id"].str[-3:].astype(int) // 5).astype(str)
    fit = tb.TSBHB(tb.Hierarchy("shelf")).fit(frame)
    figure = tb.plots.group_shrinkage(fit)
    figure.savefig(io.BytesIO())
    left, right = figure.axes
    own = (frame["y"] > 0).groupby(frame["shelf"]).mean()
    np.testing.assert_allclose(sorted(plotted(left, "on its own")), sorted(own))
    sizes = np.exp(fit.hyperparameters["mu0"])
    np.testing.assert_allclose(plotted(right, "in the hierarchy"), sorted(sizes))
    assert np.std(plotted(left, "in the hierarchy")) < 0.5 * own.std()
    assert not any(t.get_parse_math() for t in figure.findobj(Text) if "$" in t.get_text())


def test_it_needs_a_factor(fit, hierarchy_fit):
    with pytest.raises(tb.InputError, match="needs a fit with pooling="):
        tb.plots.group_shrinkage(fit)
    with pytest.raises(tb.InputError, match="one of 'store', 'product'"):
        tb.plots.group_shrinkage(hierarchy_fit, "price")
