import io

import numpy as np
import pytest

import tsbhb_pymc as tb
from benchmarks.coverage import planted
from tsbhb_pymc.plots import style


def test_the_season_memory_and_slopes_are_drawn_with_their_intervals():
    frame = planted(0, 30, 70).rename(columns={"promo": "$a_{$"})
    fit = tb.DynamicTSBHB(covariates="$a_{$").fit(frame)
    with style.detached():
        figure = tb.plots.effects(fit)
    figure.savefig(io.BytesIO())
    assert len(figure.axes) == 6
    assert figure.axes[4].get_yticklabels()[0].get_text() == "$a_{$"
    mean, sd = fit.effects.loc["season", ["size", "size_sd"]].to_numpy().T
    bars = np.array(figure.axes[1].collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars.T, [mean - 1.598 * sd, mean + 1.598 * sd], atol=1e-4)


def test_without_a_season_only_the_memory_is_drawn(simulation, fit):
    with style.detached():
        figure = tb.plots.effects(tb.DynamicTSBHB(season_length=1).fit(simulation.panel))
    assert len(figure.axes) == 2
    with pytest.raises(tb.InputError, match="needs a fit of DynamicTSBHB"):
        tb.plots.effects(fit)
