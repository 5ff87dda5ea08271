"""What NUTS costs: against the written-out model, on a million items, and for a forecast."""

import tracemalloc
from unittest import mock

import arviz as az
import nutpie
import pymc as pm

import tsbhb_pymc as tb
from benchmarks.common import online_retail, repeated, run, timed, verdict
from tsbhb_pymc.inference import nuts

HYPERPARAMETERS = ["alpha", "beta", "mu0", "tau", "sigma"]


def smallest_ess(tree):
    return float(az.ess(tree, var_names=HYPERPARAMETERS).dataset.to_dataarray().min())


def fit(panel):
    return tb.TSBHB().fit(panel, "nuts", random_seed=1, progressbar=False)


def sampling_seconds(panel):
    spent, sample = [], nuts.sample

    def clocked(*args, **options):
        seconds, result = timed(lambda: sample(*args, **options))
        spent.append(seconds)
        return result

    with mock.patch.object(nuts, "sample", clocked):
        for _ in range(3):
            fit(panel)
    return sorted(spent)[1]


def main():
    train, _ = online_retail().split(train_fraction=1 / 3)
    first = fit(train)
    with mock.patch.object(nutpie, "compile_pymc_model", wraps=nutpie.compile_pymc_model) as spy:
        fit(tb.datasets.example())
        again = fit(train)
    print(f"first fit {first.seconds:.1f} s, repeated {again.seconds:.1f} s")
    verdict("compilations after the first", spy.call_count, at_most=0)
    seconds, _ = timed(lambda: again.forecast(28, level=[80]))
    verdict("interval forecast / repeated fit", seconds / again.seconds, at_most=1)

    large = repeated(train, 275)
    small_seconds, large_seconds = sampling_seconds(train), sampling_seconds(large)
    print(f"sampling: {small_seconds:.1f} s, and {large_seconds:.1f} s for {large.n_items:,} items")
    verdict("large / small", large_seconds / small_seconds, at_most=2)
    tracemalloc.start()
    fit(large)
    verdict("GB allocated by that fit", tracemalloc.get_traced_memory()[1] / 1e9, at_most=2)
    tracemalloc.stop()

    model = tb.TSBHB().build(train, collapsed=False)
    options = {
        "chains": 4,
        "random_seed": 1,
        "progressbar": False,
        "compute_convergence_checks": False,
    }
    seconds, tree = timed(lambda: pm.sample(model=model, var_names=HYPERPARAMETERS, **options))
    slow, fast = smallest_ess(tree), smallest_ess(first.to_datatree())
    print(f"smallest bulk ESS: {fast:.0f}; written out, {slow:.0f} in {seconds:.0f} s")
    verdict(
        "ESS per second, tabulated / written out",
        fast / first.seconds / (slow / seconds),
        at_least=300,
    )


if __name__ == "__main__":
    run(main)
