"""Do the checks discriminate, and does the advice help?

False alarms on the models' own data, planted faults found, and verdicts on real panels.
"""

import sys

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks import hierarchy
from benchmarks.common import markdown, online_retail, protocol, run, timed, verdict, vn2
from tsbhb_pymc.criticism import checks
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.models.fit import record_of

# Each fault, and the check that should find it.
FAULTS = {
    "heavy tails": "sizes",
    "bulk orders": "total units",
    "items that die": "obsolescence",
    "weekday pattern": "season",
    "drift": "drift",
    "clustered demand": "clustering",
    "occurrence tied to size": "dependence",
}
MODELS = ["TSBHB", "hierarchy", "dynamic"]
ONE_GROUP = {"all": {"alpha": 1.5, "beta": 5, "mu0": 1.2, "tau": 0.7, "sigma": 0.7}}
DAYS = 140


def planted(fault, seed, sound_days=0, n_items=200):
    """A panel from the model, but for one fault that sets in after `sound_days`."""
    rng, day = np.random.default_rng(seed), np.arange(-sound_days, DAYS)
    shape, faulty = (n_items, len(day)), day >= 0
    p, mu = rng.beta(2, 6, (n_items, 1)), rng.normal(1.5, 0.6, (n_items, 1))
    noise, chance = rng.normal(size=shape), rng.random(shape)
    sound = np.exp(mu + 0.7 * noise) * (chance < p)
    if fault == "heavy tails":
        noise = rng.standard_t(4, shape) / np.sqrt(2)
    elif fault == "bulk orders":
        mu = mu + np.log(20) * (rng.random(shape) < 0.03)
    elif fault == "items that die":
        last = np.where(rng.random(n_items) < 0.15, rng.uniform(0.3, 0.8, n_items), 1) * DAYS
        p = p * (day < last[:, None])
    elif fault == "weekday pattern":
        p = p * np.where(day % 7 < 5, 1.1, 0.75)
    elif fault == "drift":
        p = p * (0.8 + 0.4 * day / DAYS)
    elif fault == "drift apart":
        p = p * (1 + rng.choice([-0.8, 0.8], (n_items, 1)) * day / DAYS)
    elif fault == "clustered demand":
        fresh = np.where(rng.random(shape) < 0.85, day + sound_days, 0)
        # 15% of days repeat the one before.
        chance = np.take_along_axis(chance, np.maximum.accumulate(fresh, axis=1), axis=1)
    elif fault == "occurrence tied to size":
        mu = mu + 2.5 * (p - 0.25)
    demand = np.where(faulty, np.exp(mu + 0.7 * noise) * (chance < p), sound)
    table = pd.DataFrame(demand, columns=pd.date_range("2024-01-01", periods=len(day)))
    table.insert(0, "shelf", [f"shelf {i % 10}" for i in range(n_items)])
    return tb.Panel.from_frame(table.rename_axis("unique_id"))


def with_fault(model, fault, seed):
    """A fit of a panel with a fault that the model does not know.

    The dynamic model would learn most, so there the fault comes with an update, and a model
    without a season meets the weekday pattern. It follows a common drift, so items drift apart.
    """
    if model != "dynamic":
        pooling = "taxonomy" if model == "TSBHB" else tb.Hierarchy("shelf")
        return tb.TSBHB(pooling).fit(planted(fault, seed))
    sound, faulty = planted("drift apart" if fault == "drift" else fault, seed, DAYS).split(DAYS)
    season_length = 1 if fault == "weekday pattern" else None
    return tb.DynamicTSBHB(season_length=season_length).fit(sound).update(faulty)


def flags(fit, test=None):
    """The flags of `criticize`, without the time for its figures and refits."""
    record = record_of(fit)
    held = None if test is None else Holdout.of(record, test)
    return checks.flags(checks.findings(Evidence(record, held, np.random.default_rng(0))))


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
            model: sum(check in flags(with_fault(model, fault, seed)) for seed in range(repeats))
            for model in MODELS
        }
        for fault, check in FAULTS.items()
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
