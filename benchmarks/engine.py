"""The dynamic model's speed beside that of another checkout, such as the last release's.

    git worktree add ../release <its commit>
    python -m benchmarks.engine ../release [WORK ...]

Each work is timed in a fresh process for each checkout in turn, after a small fit has warmed it up.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import verdict
from benchmarks.scale import write_log

HERE = Path(__file__).parents[1]
TIMED = """
import json, re, sys
import tsbhb_pymc as tb
from benchmarks.common import protocol, timed
from tsbhb_pymc.messages import muted

model, log = tb.DynamicTSBHB(), sys.argv[1]
with muted():
    model.fit(tb.datasets.example(10, 20)).forecast(1)
    {prepare}
    seconds = min(timed(lambda: {work})[0] for _ in range({repeats}))
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, int(peak) * 1024 / 1e9]))
"""
# By name: what to prepare, what to time, how often, and how many times as fast it should be.
WORKS = {
    "m5": ("panel = protocol('M5')[0]", "model.fit(panel).forecast(28)", 3, 5),
    "retail": (
        "panel = protocol('Online Retail')[0].split(train_fraction=1 / 3)[0]",
        "model.fit(panel).forecast(28)",
        7,
        1,
    ),
    "carparts": (
        "panel = protocol('Carparts')[0].split(6)[0]",
        "model.fit(panel).forecast(6)",
        7,
        1,
    ),
    "replay": (
        "panel = tb.datasets.example(172, 1095)",
        "tb.backtest_stock(model, panel, 365, 7, service_levels=0.95, replay=True)",
        1,
        10,
    ),
    "million": ("pass", "model.fit(tb.read_panel(log)).forecast(28, level=[80])", 1, 5),
}


def measure(checkout, name, log):
    """Give the seconds of a work, and the peak gigabytes of its process."""
    prepare, work, repeats, _ = WORKS[name]
    script = TIMED.format(prepare=prepare, work=work, repeats=repeats)
    return json.loads(subprocess.check_output([sys.executable, "-c", script, log], cwd=checkout))


def main():
    other, *names = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "sales.parquet"
        for name in names or WORKS:
            if name == "million":
                write_log(log, 1_000_000, np.random.default_rng(0))
            theirs, ours = (measure(checkout, name, log) for checkout in (other, HERE))
            print(
                "{}: {:.2f} s in {:.2f} GB, against {:.2f} s in {:.2f} GB".format(
                    name, *ours, *theirs
                )
            )
            verdict(f"{name}, times as fast", theirs[0] / ours[0], at_least=WORKS[name][-1])


if __name__ == "__main__":
    main()
