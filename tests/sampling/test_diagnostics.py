"""Each diagnostic fires, alone, on the fault that it is for."""

from types import SimpleNamespace

import numpy as np
import pytest

from tsbhb_pymc.sampling.advi import pareto_k
from tsbhb_pymc.sampling.diagnostics import diagnose


def failed(draws, **trace):
    rng = np.random.default_rng(1)
    trace = {"diverging": np.zeros((4, 1000), bool), "energy": rng.normal(size=(4, 1000))} | trace
    posterior = SimpleNamespace(draws={"mu0": draws.reshape(4000, -1)}, parameters=dict)
    groups = [f"g{i}" for i in range(draws.shape[-1])]
    return {d.name: d.where for d in diagnose("nuts", posterior, trace, groups) if not d.ok}


def healthy(n_groups=1):
    return np.random.default_rng(0).normal(size=(4, 1000, n_groups))


def test_healthy_chains_raise_nothing():
    assert failed(healthy(300)) == {}


def test_one_stray_chain_is_found_among_many_groups():
    draws = healthy(1000)
    draws[0, :, 777] += 0.4
    assert failed(draws)["r_hat"] == "mu0 of 'g777'"


def test_slow_chains():
    assert "ess_bulk" in failed(healthy()[:, ::20].repeat(20, axis=1))


def test_chains_that_linger_in_a_tail():
    draws = healthy()
    draws[:, 100:125] -= 10
    draws[:, 600:625] -= 10
    assert set(failed(draws)) == {"ess_tail"}


def test_a_divergence():
    assert set(failed(healthy(), diverging=np.arange(4000).reshape(4, -1) == 9)) == {"divergences"}


def test_energy_that_wanders():
    assert set(failed(healthy(), energy=healthy()[..., 0].cumsum(axis=1))) == {"bfmi"}


@pytest.mark.parametrize("k", [0.3, 1, 2])
def test_pareto_k_is_that_of_the_ratios(k):
    ratios = np.random.default_rng(0).pareto(1 / k, (20, 4000)) + 1
    assert pareto_k(np.log(ratios)).mean() == pytest.approx(k, abs=0.12)
