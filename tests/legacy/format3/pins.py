"""The calls on saved fits of format 3 whose results are pinned. `make.py` says what the fits hold.

A `computed` pin must hold in every later release. A `simulated` one also rests on the order of
random numbers, and an `updated` one on how later periods are taken in.
"""

import gzip
import json
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from tests.legacy.format3.covariates import covariates

FOLDER = Path(__file__).parents[2] / "fixtures" / "format3"
KINDS = ("computed", "simulated", "updated")
N_LATER = 8  # periods in an update
QUANTILES = [0.1, 0.5, 0.9, 0.99]
# One of each sort that `make.sales` builds in.
SOME = [f"i{k:04}" for k in (0, 1, 2, 3, 4, 5, 6, 9, 10)]
NEW = pd.DataFrame(
    {"unique_id": ["i9001", "i9002"], "family": ["nuts", "valves"], "store": "north", "cost": 4.0}
)
TOLERANCE = 1e-6
# Stock is computed in single precision, whose rounding differs between processors.
STOCK_TOLERANCE = 1e-4


@cache
def loaded(name):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        path.write_bytes(gzip.decompress((FOLDER / f"{name}.nc.gz").read_bytes()))
        return tb.load(path)


@cache
def updated(name):
    return loaded(name).update(pd.read_csv(FOLDER / f"{name}.later.csv.gz", parse_dates=["ds"]))


@cache
def recorded(name, kind):
    return json.loads(gzip.decompress((FOLDER / f"{name}.{kind}.json.gz").read_bytes()))


@dataclass(frozen=True)
class Pin:
    fit: str
    kind: str
    name: str
    call: Callable
    tolerance: float = TOLERANCE

    def __str__(self):
        return f"{self.fit}-{self.name}"

    def run(self):
        """Give the columns of today's result, as numbers or as text."""
        with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
            table = self.call((updated if self.kind == "updated" else loaded)(self.fit))
        table = table.reset_index(drop=table.index.names == [None])
        return {str(name): plain(column) for name, column in table.items()}

    def differences(self):
        """Name each recorded column that has changed. A later release may add others."""
        today, before = self.run(), recorded(self.fit, self.kind)[self.name]
        changes = {
            name: change(today.get(name, np.empty(0)), np.array(column), self.tolerance)
            for name, column in before.items()
        }
        return [f"{name}: {text}" for name, text in changes.items() if text]


def plain(column):
    if column.dtype.kind in "biuf":
        return column.to_numpy(float)
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d").to_numpy(str)
    return np.array(["" if pd.isna(cell) else str(cell) for cell in column])


def change(today, before, tolerance):
    if today.shape != before.shape:
        return f"{len(today)} rows, not {len(before)}"
    if before.dtype.kind == "f":
        # Chances near 0 are differences of numbers near 1, so their error is absolute.
        same = np.isclose(today, before, tolerance, tolerance / 100, equal_nan=True)
    else:
        same = today == before
    if same.all():
        return ""
    row = same.argmin()
    return f"{(~same).sum()} rows differ, first row {row}: {today[row]}, not {before[row]}"


def future(fit, h, new=()):
    """Give `X_df`, which starts early enough for the items that end before the others."""
    if not (names := list(getattr(fit.model, "covariates", ()))):
        return None
    dates = pd.date_range("2023-12-01", "2040-01-01", freq=fit.panel.freq)
    dates = dates[: dates.searchsorted(pd.Timestamp("2025-01-01")) + h]
    return covariates([*fit.panel.ids, *new], dates[-h - 24 :])[["unique_id", "ds", *names]]


def forecast(h):
    return lambda fit: fit.forecast(h, quantiles=QUANTILES, probability=True, X_df=future(fit, h))


def far_forecast(h):
    """Every 11th row, which meets each weekday and month, out to beyond the longest lead."""
    return lambda fit: fit.forecast(h, probability=True, X_df=future(fit, h)).iloc[::11]


def new_items(fit):
    table = fit.forecast(
        3, 80, probability=True, new_items=NEW, X_df=future(fit, 3, NEW["unique_id"])
    )
    return table[table["unique_id"].isin(NEW["unique_id"])]


def fitted_values(fit):
    table = fit.fitted_values(quantiles=0.9, probability=True)
    return table.iloc[:: 1 + len(table) // 600]


def explanation(h):
    return lambda fit: fit.explain(h, SOME, 90, X_df=future(fit, h))


def totals(h, **options):
    return lambda fit: fit.totals(h, X_df=future(fit, h), **options)


def paths(fit):
    return fit.sample(4, 8, X_df=future(fit, 4), random_seed=0).to_series().unstack("sample")


def stock_levels(lead_time, **options):
    def call(fit):
        ahead = future(fit, 3 * lead_time + 6)
        return fit.stock_levels(lead_time, X_df=ahead, progressbar=False, **options)

    return call


def orders(**options):
    return lambda fit: fit.orders(3, [2, 0], 2, X_df=future(fit, 12), progressbar=False, **options)


def pins_of(name, h, *, far=0, stock="computed", has_prior=True, has_history_law=True):
    """Give a fit's pins. With many draws its `stock` is simulated."""
    computed = {
        "forecast": forecast(h),
        "totals": totals(h),
        "cumulated group totals": totals(h, by="family", weight="cost", cumulative=True),
    }
    if has_history_law:
        computed |= {
            "items": lambda fit: fit.items,
            "fitted values": fitted_values,
            "explanation": explanation(min(h, 8)),
        }
    if has_prior:
        computed |= {"new items": new_items, "hyperparameters": lambda fit: fit.hyperparameters}
    if far:
        computed["far forecast"] = far_forecast(far)
    if far or "hierarchy" in name:
        computed["effects"] = lambda fit: fit.effects
    simulated = {
        "paths": paths,
        "totals": totals(4, level=80),
        "cumulated group totals": totals(4, by="family", level=80, cumulative=True),
    }
    few = {"n_samples": 400}
    decisions = {
        "stock levels": stock_levels(3, quantiles=0.5, **few),
        "orders": orders(review_period=2, fill_rate=0.9, **few),
    }
    after_update = {"forecast": forecast(4), "items": lambda fit: fit.items} if has_prior else {}
    return [
        *(Pin(name, "computed", *pin) for pin in computed.items()),
        *(Pin(name, stock, *pin, STOCK_TOLERANCE) for pin in decisions.items()),
        *(Pin(name, "simulated", *pin) for pin in simulated.items()),
        *(Pin(name, "updated", *pin) for pin in after_update.items()),
    ]


PINS = [
    *pins_of("day", 28, far=400),
    *pins_of("day_paused", 12, far=140),
    *pins_of("week", 18, far=130),
    *pins_of("month", 13, far=70),
    *pins_of("month_nuts", 6, far=30, stock="simulated"),
    *pins_of("static_hierarchy", 2),
    *pins_of("static_nuts", 2, stock="simulated"),
    *pins_of("static_gamma", 2),
    *pins_of("static_paper", 2),
    *pins_of("posterior", 2, stock="simulated", has_prior=False),
    *pins_of("predictive", 8, has_prior=False, has_history_law=False),
]
