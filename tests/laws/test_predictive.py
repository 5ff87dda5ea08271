import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from tests.builders import panel_of
from tsbhb_pymc.laws.predictive import Predictive
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.static import size, taxonomy


def mixture(n_draws, whole=False):
    rng = np.random.default_rng(0)
    p, location, scale = (rng.uniform(*r, (n_draws, 5)) for r in [(0.2, 0.9), (0, 2), (0.2, 1)])
    return Predictive(p, np.exp(location), size.LogNormal(location, scale), whole)


@pytest.mark.parametrize("n_draws", [1, 30])
@pytest.mark.parametrize("q", [0.05, 0.6, 0.9, 0.9999])
def test_quantiles_invert_the_mixtures_distribution(n_draws, q):
    law = mixture(n_draws)
    for row, found in enumerate(law.quantile(q)):
        sizes = stats.lognorm(law.size.scale[:, row], scale=np.exp(law.size.location[:, row]))

        def excess(y, row=row, sizes=sizes):
            return 1 - (law.p[:, row] * sizes.sf(y)).mean() - q

        expected = 0 if excess(0) >= 0 else optimize.brentq(excess, 0, 1e4, xtol=1e-12)
        assert found == pytest.approx(expected, rel=1e-8)


def test_whole_quantiles_are_the_smallest_that_reach_the_level():
    law = mixture(10, whole=True)
    below, through = law.bounds(law.quantile(0.9), whole=True)
    assert (below < 0.9).all()
    assert (through >= 0.9).all()


def test_the_size_posterior_is_bayes_rule():
    logs, sigma, mu0, tau = np.array([0.3, 1.9, 1.1]), 0.8, 2.0, 0.5

    def moment(k):
        def density(mu):
            return mu**k * stats.norm.pdf(mu, mu0, tau) * stats.norm.pdf(logs, mu, sigma).prod()

        return integrate.quad(density, -5, 8)[0]

    found = size.size_posterior(3, logs.mean(), sigma**2, mu0, tau)
    mean = moment(1) / moment(0)
    assert (found.mean, found.uncertainty) == pytest.approx((mean, moment(2) / moment(0) - mean**2))


def test_statistics_match_pandas(simulation):
    frame = simulation.panel.to_frame().query("y > 0")
    logs = np.log(frame["y"]).groupby(frame["unique_id"])
    found = pd.DataFrame(vars(ItemStats.of(simulation.panel)), simulation.panel.ids).query("m > 0")
    np.testing.assert_allclose(found["log_mean"], logs.mean())
    np.testing.assert_allclose(found["log_ss"], logs.var(ddof=0) * logs.size(), atol=1e-12)


def test_a_value_at_a_threshold_goes_to_the_upper_class():
    series = {
        "a": [1] * 25 + [0] * 8,  # ADI 1.32
        "b": [1] * 25 + [0] * 7,
        "c": [3, 10, 17],  # CV² 0.49
        "d": [0, 0, 5],
        "e": [0, 0, 0],
    }
    assert list(taxonomy.classify(ItemStats.of(panel_of(series)))) == [2, 0, 1, 2, -1]
