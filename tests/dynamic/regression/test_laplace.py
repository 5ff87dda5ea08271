import numpy as np
import pytest
from scipy import optimize, special

from tsbhb_pymc.dynamic.dependence import N_TRAITS, shared_part
from tsbhb_pymc.dynamic.regression import copula_fitting
from tsbhb_pymc.dynamic.regression.laplace import Clusters, Normal, estimate
from tsbhb_pymc.dynamic.regression.likelihoods import Likelihood

PRIOR = Normal(np.zeros(2), np.full(2, 5.0), np.full(2, -1))


def logistic(seed, shock=0.0, n_items=150, n_dates=60):
    """The slope's column varies by date alone, so a shock to a date hides it."""
    rng = np.random.default_rng(seed)
    item, date = np.divmod(np.arange(n_items * n_dates), n_dates)
    design = np.array([np.ones(len(item)), rng.normal(size=n_dates)[date]])
    odds = [-1, 0.5] @ design + shock * rng.normal(size=n_dates)[date]
    sold = rng.random(len(item)) < special.expit(odds)
    rows = Likelihood(np.zeros((1, len(item))), [design], np.array([sold, np.ones(len(sold))]))
    return rows, Clusters(item, date, np.arange(len(item)))


def test_independent_rows_get_the_textbook_estimate_and_error():
    rows, clusters = logistic(0, n_dates=300)
    (x,), sign = rows.designs, 2 * rows.outcome[0] - 1
    mode = optimize.minimize(lambda b: -special.log_expit(sign * (b @ x)).sum(), [0, 0]).x
    p, found = special.expit(mode @ x), estimate(rows, clusters, PRIOR)
    np.testing.assert_allclose(found.mean, mode, atol=2e-3)
    plain = np.linalg.inv(x * p * (1 - p) @ x.T)
    np.testing.assert_allclose(found.covariance.diagonal() ** 0.5, plain.diagonal() ** 0.5, 0.2)


def test_a_row_counted_again_adds_no_evidence():
    rows, clusters = logistic(1)
    again = np.arange(len(rows)).repeat(4)
    once = estimate(rows, clusters, PRIOR)
    often = estimate(rows[again], Clusters(*(key[again] for key in clusters)), PRIOR)
    np.testing.assert_allclose(often.covariance, once.covariance, rtol=0.1, atol=2e-5)


def test_errors_allow_for_shocks_that_all_items_share():
    found = [estimate(*logistic(seed, shock=0.4), PRIOR) for seed in range(60)]
    claimed = np.mean([own.covariance[1, 1] for own in found]) ** 0.5
    assert claimed == pytest.approx(np.std([own.mean[1] for own in found]), rel=0.25)


@pytest.mark.parametrize("correlation", [0.02, 0.4])
def test_the_copula_is_recovered(correlation):
    rng, n = np.random.default_rng(0), 40_000
    z = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], n).T
    p, traits = rng.uniform(0.1, 0.7, (2, n)), np.zeros((2, N_TRAITS, n))
    traits[:, 0] = 1
    for found in (
        copula_fitting.of_sales(special.ndtr(z) < p, p, traits),
        copula_fitting.of_sizes(z - 1e-4, z + 1e-4, traits),
    ):
        assert shared_part(found, traits[0, :, 0]) == pytest.approx(correlation, abs=0.02)
