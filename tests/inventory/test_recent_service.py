import numpy as np
import pytest

import tsbhb_pymc as tb
from tests.builders import long

pytestmark = pytest.mark.filterwarnings("error::tsbhb_pymc.FitWarning")


@pytest.mark.slow
def test_levels_that_would_have_missed_are_a_warning():
    rng = np.random.default_rng(0)
    drifting = long(
        dict(enumerate(rng.poisson(30 * np.exp(rng.normal(0, 0.05, (200, 60)).cumsum(axis=1)))))
    )
    fit = tb.TSBHB().fit(drifting)
    for ask in (lambda: fit.stock_levels(9), lambda: fit.orders(0, lead_time=9, fill_rate=0.99)):
        with pytest.warns(tb.FitWarning, match="would have run short.*DynamicTSBHB"):
            ask()
    tb.DynamicTSBHB().fit(drifting).stock_levels(9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_steady_demand_raises_none(seed):
    panel = tb.datasets.simulate(30 + 60 * seed, 60, whole_numbers=seed % 2, random_seed=seed).panel
    assert len(tb.TSBHB().fit(panel).stock_levels(1 + seed)) == panel.n_items


def test_hospital(data_folder):
    fit = tb.TSBHB().fit(tb.read_panel(data_folder / "hospital.csv"))
    with pytest.warns(tb.FitWarning, match=r"2\d% of cycles would have run short.*allows 5%"):
        fit.stock_levels(11)
