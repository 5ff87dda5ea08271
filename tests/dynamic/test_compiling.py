"""The compiled recursions: their cache, their threads, and the functions that they borrow."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import tsbhb_pymc as tb
from tsbhb_pymc.dynamic import steps
from tsbhb_pymc.dynamic.bounds import tail_moments
from tsbhb_pymc.dynamic.items import running
from tsbhb_pymc.dynamic.items.recursions import run_items
from tsbhb_pymc.dynamic.shared.kalman_recursions import filter_index
from tsbhb_pymc.dynamic.shared.tally_kernel import tally_dates
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.posterior import threads

KERNEL = """
from tsbhb_pymc.dynamic.compiling import kernel
from tsbhb_pymc.laws.tails import ANY_SIZE

@kernel
def constant():
    return ANY_SIZE
"""


@pytest.fixture
def read_only_install(tmp_path):
    """A copy of the package with a tiny kernel. A file blocks its cache's folder, even for root."""
    package = tmp_path / "tsbhb_pymc"
    shutil.copytree(Path(tb.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))
    shutil.rmtree(package / "dynamic" / "__pycache__", ignore_errors=True)
    (package / "dynamic" / "__pycache__").touch()
    (package / "dynamic" / "tiny.py").write_text(KERNEL)

    def call(home):
        script = "from tsbhb_pymc.dynamic.tiny import constant; print(constant())"
        folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(home)) | {"NUMBA_CACHE_DIR": ""}
        done = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=os.environ | folders,
            capture_output=True,
            text=True,
            check=True,
        )
        return float(done.stdout), done.stderr

    return package, call


@pytest.mark.slow
def test_it_compiles_once_and_again_when_another_file_changes(read_only_install, tmp_path):
    package, call = read_only_install
    value, said = call(tmp_path)
    assert value == -30
    assert said.count("Compiling the dynamic model") == 1
    assert call(tmp_path) == (-30, "")
    tails = package / "laws" / "tails.py"
    tails.write_text(tails.read_text().replace("-30.0", "-300.0"))
    assert call(tmp_path)[0] == -300


@pytest.mark.slow
def test_it_works_where_nothing_can_be_written(read_only_install):
    package, call = read_only_install
    value, said = call(package / "py.typed")
    assert value == -30
    assert "Set NUMBA_CACHE_DIR" in said


def test_other_libraries_can_still_compile_what_they_generate():
    namespace = {}
    exec("def twice(x): return 2 * x", namespace)  # as PyTensor does, which gives no module
    assert numba.njit(namespace["twice"])(2) == 4


def test_any_number_of_cores_gives_the_same_digits(monkeypatch):
    monkeypatch.setattr(steps, "MOST_CELLS", 2000)
    monkeypatch.setattr(steps, "ITEMS_AT_ONCE", 16)
    monkeypatch.setattr(running, "CELLS_A_BLOCK", 300)
    panel = tb.datasets.example(70, 60)

    def forecast(n_cores):
        monkeypatch.setattr(threads, "n_cores", lambda: n_cores)
        return tb.DynamicTSBHB("category").fit(panel).forecast(7, level=80)

    pd.testing.assert_frame_equal(forecast(1), forecast(5), check_exact=True)


def test_fits_in_several_threads_do_not_disturb_each_other():
    panels = [tb.datasets.example(20, n_days) for n_days in (30, 40, 50)]

    def filters(panel):
        return record_of(tb.DynamicTSBHB().fit(panel)).posterior.memory.state

    with threadpool_limits(1, "blas"), ThreadPoolExecutor(3) as pool:
        together = list(pool.map(filters, panels))
    np.testing.assert_equal(together, list(map(filters, panels)))


def test_no_kind_of_panel_compiles_a_kernel_again(tmp_path):
    table = tb.datasets.example(12, 40).to_frame()
    table = table.assign(promo=table.index % 5 == 0, out=table.index % 7 == 0)
    for freq, covariates in [("D", ["promo"]), ("W", [])]:
        panel = tb.Panel.from_frame(table, sold_out="out", freq=freq)
        tb.DynamicTSBHB(covariates=covariates).fit(panel).save(tmp_path / "fit.nc")
        tb.load(tmp_path / "fit.nc").fitted_values()
    assert [len(kernel.signatures) for kernel in (run_items, tally_dates, filter_index)] == [1] * 3


@pytest.mark.parametrize("z", [-6.0, 0.0, 1.5, 30.0])
def test_scipys_functions_serve_compiled_code(z):
    law, compiled = stats.truncnorm(z, np.inf), numba.njit(lambda z: tail_moments(z))
    assert compiled(z) == pytest.approx((law.mean(), 1 - law.var()), abs=1e-6)
