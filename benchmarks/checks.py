"""Do the checks discriminate, and does the advice help?

False alarms on the models' own data, planted faults found, and verdicts on real panels.
"""

import sys

import pandas as pd

import tsbhb_pymc as tb
from benchmarks import faults, hierarchy
from benchmarks.common import markdown, online_retail, protocol, run, timed, verdict, vn2
from tsbhb_pymc.criticism import checks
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


def on_real_panels():
    rows = {}
    for name in ["Online Retail", "Auto", "Carparts", "RAF", "Hospital", "PBS", "M5", "VN2"]:
        panel, split = (vn2(), {"h": 8}) if name == "VN2" else protocol(name)[:2]
        train, test = panel.split(**split)
        report = tb.criticize(tb.TSBHB().fit(train), test)
        chosen = report.remedies.query("outcome == 'recommended'")
        rows[name] = {
            "flags": (report.to_frame()["verdict"] == "flagged").sum(),
            "recommended": ", ".join(chosen["call"]),
            "pinball loss saved": ", ".join(f"{x:.1%}" for x in chosen["pinball_gain"]),
            "its flags": ", ".join(flags(report.recommended.fit(train), test)),
            "DynamicTSBHB's": len(flags(tb.DynamicTSBHB().fit(train), test)),
        }
    table = pd.DataFrame(rows).T.rename_axis("panel")
    print(markdown(table))
    verdict("the dynamic model's flags a panel", table["DynamicTSBHB's"].mean(), at_most=1.5)

    panel = online_retail()
    seconds, page = timed(lambda: tb.criticize(tb.TSBHB().fit(panel)).to_html())
    verdict("seconds for a report on all of Online Retail", seconds, at_most=45)
    verdict("its MB", len(page.encode()) / 1e6, at_most=5)


if __name__ == "__main__":
    parts = {"sound": on_sound_panels, "planted": on_planted_faults, "real": on_real_panels}
    for part in sys.argv[1:] or parts:
        run(parts[part])
