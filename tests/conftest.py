import gc
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import settings

import tsbhb_pymc as tb
from benchmarks import hierarchy
from tests.builders import long, sampling
from tsbhb_pymc.messages import muted
from tsbhb_pymc.sampling.methods import Method

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")
# For the workers and notebooks that start from here, whose idle threads would spin on both cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.hookimpl(trylast=True)
def pytest_addoption(parser):
    parser.addoption("--studies", action="store_true", help="also run the tests marked study")


def pytest_sessionstart(session):
    """Compile the dynamic model once, before any worker needs it or a test hears of the wait."""
    if not hasattr(session.config, "workerinput"):
        with muted():
            tb.DynamicTSBHB().fit(tb.datasets.example(10, 20))


def pytest_runtest_setup(item):
    if item.get_closest_marker("study") and not item.config.getoption("--studies"):
        pytest.skip("a long study, which --studies runs")


def pytest_collection_modifyitems(items):
    """Put the tests that sample first, so that one worker compiles each model for all of them.

    Under `--dist=worksteal` the first worker starts at the top, and others take from its end.
    """
    items.sort(key=lambda item: not item.get_closest_marker("sampler"))


def pytest_collection_finish():
    """Spare the garbage collector from walking through every imported library again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Fail a test that samples without its mark, or the quick run would slow down unnoticed."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("sampler"):
            patch.setattr(Method, "sample", lambda *_: pytest.fail("add @pytest.mark.sampler"))
        return (yield)


def unavailable(reason):
    """Skip on a developer's machine; fail in CI, where nothing may go untested."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("TSBHB_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "online_retail.csv.gz").exists():
        unavailable(f"no real data in {folder}; set TSBHB_DATA")
    return folder


@pytest.fixture(scope="session")
def retail(data_folder):
    """Online Retail under the paper's protocol: the training and the test window."""
    panel = tb.datasets.online_retail(data_folder / "online_retail.csv.gz")
    return panel.split(train_fraction=1 / 3)


@pytest.fixture(scope="session")
def once(tmp_path_factory, worker_id):
    """Give a function that samples a fit in one worker, and hands it to the others."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder if worker_id == "master" else folder.parent

    def shared(name, sample):
        with FileLock(folder / f"{name}.lock"):
            if not (folder / name).exists():
                (folder / name).write_bytes(pickle.dumps(sample()))
            return pickle.loads((folder / name).read_bytes())

    return shared


@pytest.fixture(scope="session")
def simulation():
    return tb.datasets.simulate(120, 80, random_seed=3)


@pytest.fixture(scope="session")
def fit(simulation):
    return tb.TSBHB("group").fit(simulation.panel)


@pytest.fixture(scope="session")
def nuts_fit(simulation):
    return tb.TSBHB("group").fit(simulation.panel, "nuts", random_seed=1)


@pytest.fixture(scope="session")
def advi_fit(simulation):
    return tb.TSBHB("group").fit(simulation.panel, "advi", random_seed=1)


@pytest.fixture(scope="session")
def dynamic_fit(simulation):
    return tb.DynamicTSBHB("group").fit(simulation.panel)


@pytest.fixture(scope="session")
def dynamic_nuts_fit(dynamic_fit, once):
    return once("dynamic", lambda: dynamic_fit.model.fit(dynamic_fit.panel, "nuts", random_seed=1))


@pytest.fixture(scope="session")
def gamma_fit():
    """Shape 2 and rates from Gamma(4, 10), so mu0 is log 5."""
    rng = np.random.default_rng(0)
    sizes = rng.gamma(2, 1 / rng.gamma(4, 1 / 10, (1000, 1)), (1000, 40))
    sold = rng.random(sizes.shape) < rng.beta(2, 4, (1000, 1))
    return tb.TSBHB("global", size="gamma").fit(long(dict(enumerate(sizes * sold))))


@pytest.fixture(scope="session")
def gamma_nuts_fit(gamma_fit, once):
    return once("gamma", lambda: gamma_fit.model.fit(gamma_fit.panel, "nuts", random_seed=1))


@pytest.fixture(scope="session")
def chain():
    """Stores crossed with products, and a price, with the true effects."""
    return hierarchy.simulate(n_stores=8, n_products=20, n_periods=60, seed=0)


@pytest.fixture(scope="session")
def hierarchy_fit(chain):
    return tb.TSBHB(hierarchy.LEVELS).fit(chain.panel)


@pytest.fixture(scope="session")
def hierarchy_nuts_fit(hierarchy_fit, once):
    # Eight stores leave a spread near zero, whose tail needs more than the default draws.
    model, panel = hierarchy_fit.model, hierarchy_fit.panel
    return once("hierarchy", lambda: model.fit(panel, "nuts", random_seed=1, draws=2000))


@pytest.fixture(scope="session")
def grouped_hierarchy_fit(simulation):
    return tb.TSBHB(tb.Hierarchy("group")).fit(simulation.panel)


@pytest.fixture(
    params=[
        "fit",
        sampling("nuts_fit"),
        sampling("advi_fit"),
        "dynamic_fit",
        "grouped_hierarchy_fit",
    ]
)
def any_fit(request):
    return request.getfixturevalue(request.param)
