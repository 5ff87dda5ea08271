"""Do the checks discriminate, and does the advice help?

False alarms on the models' own data, planted faults found, and verdicts on real panels.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks import faults, hierarchy
from benchmarks.common import (
    DATA,
    markdown,
    online_retail,
    protocol,
    race,
    run,
    timed,
    verdict,
    vn2,
)
from tsbhb_pymc.criticism import checks
from tsbhb_pymc.criticism.futures import Futures
from tsbhb_pymc.criticism.heldout import held_out_calibration
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.models.fit import record_of

ONE_GROUP = {"all": {"alpha": 1.5, "beta": 5, "mu0": 1.2, "tau": 0.7, "sigma": 0.7}}


def flags(fit, test=None):
    """The flags of `criticize`, without the time for its figures and refits."""
    record = record_of(fit)
    held = None if test is None else Holdout.of(record, test)
    return checks.examine(record, held, 0).flags


def false_alarms(n_items, n_periods, model, seed, method="eb", **options):
    # The simulator's two groups tie size to rate, a real fault unless the model is told of them.
    groups = ONE_GROUP if model == "taxonomy" else None
    panel = tb.datasets.simulate(n_items, n_periods, groups, random_seed=seed, **options).panel
    if model == "hierarchy" and not options:
        panel = hierarchy.simulate(n_items // 10, 10, n_periods, seed).panel
    specification = {
        "group": tb.TSBHB("group"),
        "taxonomy": tb.TSBHB(),
        "hierarchy": tb.TSBHB(tb.Hierarchy("group") if options else hierarchy.LEVELS),
        "dynamic": tb.DynamicTSBHB("group"),
    }[model]
    train, test = panel.split(n_periods // 5)
    return flags(specification.fit(train, method, random_seed=seed, progressbar=False), test)


def on_sound_panels(repeats=20):
    settings = {
        "30 items, 100 days": (30, 100, {}),
        "200 items, 175 days": (200, 175, {}),
        "200 items, 175 days, whole numbers": (200, 175, {"whole_numbers": True}),
        "1,000 items, 30 months": (1000, 30, {"freq": "MS"}),
        "200 items, 175 days, NUTS": (200, 175, {"method": "nuts"}),
    }
    rows = {}
    for name, (n_items, n_periods, options) in settings.items():
        for model in ["group", "taxonomy", "hierarchy", "dynamic"][: 1 if "NUTS" in name else 4]:
            found = [false_alarms(n_items, n_periods, model, s, **options) for s in range(repeats)]
            which = ", ".join(sorted({check for own in found for check in own}))
            rows[name, model] = {"flagged": sum(map(bool, found)), "of": repeats, "by": which}
    table = pd.DataFrame(rows).T.rename_axis(["panel", "model"])
    print(markdown(table))
    for model, own in table.groupby("model"):
        verdict(f"false flags, {model}", own["flagged"].sum() / own["of"].sum(), at_most=0.1)


def on_shared_shocks(repeats=20):
    rows = {}
    for n_items, n_periods, freq, h in [
        (200, 175, "D", 28),
        (300, 42, "MS", 6),
        (100, 176, "W", 12),
    ]:
        found = []
        for seed in range(repeats):
            train, test = faults.with_shared_shocks(n_items, n_periods, freq, seed).split(h)
            found.append(flags(tb.DynamicTSBHB().fit(train), test))
        which = ", ".join(sorted({check for own in found for check in own}))
        rows[f"{n_items} items, {n_periods} {freq}"] = {
            "flagged": sum(map(bool, found)),
            "by": which,
        }
    table = pd.DataFrame(rows).T.rename_axis(f"of {repeats}")
    print(markdown(table))
    verdict("false flags", table["flagged"].mean() / repeats, at_most=0.1)


def on_planted_faults(repeats=20):
    found = {
        fault: {
            model: sum(
                check in flags(faults.with_fault(model, fault, seed)) for seed in range(repeats)
            )
            for model in faults.MODELS
        }
        for fault, check in faults.FAULTS.items()
    }
    table = pd.DataFrame(found).T.rename_axis(f"found in {repeats}")
    print(markdown(table))
    verdict("least share found", table.min(axis=None) / repeats, at_least=0.9)


def real_splits():
    """Every public panel, as its training and test periods."""
    for name in ["Online Retail", "Auto", "Carparts", "RAF", "Hospital", "PBS", "M5"]:
        panel, split, _ = protocol(name)
        yield name, *panel.split(**split)
    yield "VN2", *vn2().split(8)
    for file, h in {"bakery": 28, "walmart": 39, "orange_juice": 13, "freshretail": 14}.items():
        yield file, *tb.read_panel(DATA / f"{file}.csv.gz").split(h)


def on_later_changes():
    """Stop or triple the later half of each real panel's test periods."""
    rows = {}
    for name, train, test in real_splits():
        for model in (tb.TSBHB(), tb.DynamicTSBHB()):
            record = record_of(model.fit(train))
            rows[name, model.alias] = {
                change: calibration(record, faults.changed_later(test, times))
                for change, times in {"as it was": 1, "stopped": 0, "tripled": 3}.items()
            }
    table = pd.DataFrame(rows).T.rename_axis(["panel", "model"])
    print(markdown(table))
    verdict("changes flagged", (table[["stopped", "tripled"]] == "flagged").mean(None), at_least=1)


def calibration(record, test):
    futures = Futures.of(record, Holdout.of(record, test), np.random.default_rng(0))
    return held_out_calibration(futures).verdict


def on_real_panels():
    rows = {}
    for name, train, test in real_splits():
        report = tb.criticize(tb.TSBHB().fit(train), test)
        chosen = report.remedies.query("outcome == 'recommended'")
        saved = chosen[["pinball_gain", "pinball_low", "pinball_high"]].to_numpy()
        rows[name] = {
            "flags": (report.to_frame()["verdict"] == "flagged").sum(),
            "recommended": ", ".join(chosen["call"]),
            "pinball loss saved": ", ".join("{:.1%} ({:.1%} to {:.1%})".format(*x) for x in saved),
            "flags left": ", ".join(report.advice.flags),
        }
    print(markdown(pd.DataFrame(rows).T.rename_axis("panel")))


def on_speed():
    panel = online_retail()
    for model in (tb.TSBHB(), tb.DynamicTSBHB()):
        seconds, page = timed(lambda model=model: tb.criticize(model.fit(panel)).to_html())
        verdict(f"seconds for {model.alias}'s report on all of Online Retail", seconds, at_most=60)
        verdict("its MB", len(page.encode()) / 1e6, at_most=5)
        fit = model.fit(panel)
        seconds = race(
            {"forecast": partial(fit.forecast, 28), "explain": partial(fit.explain, 28)}, 5
        )
        verdict("explain / forecast", seconds["explain"] / seconds["forecast"], at_most=10)


if __name__ == "__main__":
    parts = {
        "sound": on_sound_panels,
        "shocks": on_shared_shocks,
        "planted": on_planted_faults,
        "changed": on_later_changes,
        "real": on_real_panels,
        "speed": on_speed,
    }
    for part in sys.argv[1:] or parts:
        run(parts[part])
