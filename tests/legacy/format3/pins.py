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
STEPS = (1, 3, 11, 17, 29)
TOLERANCE = 1e-6
# Stock is computed in single precision, whose rounding differs by up to 3e-5 between processors.
STOCK_TOLERANCE = 3e-4


@cache
def loaded(name):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        path.write_bytes(gzip.decompress((FOLDER / f"{name}.nc.gz").read_bytes()))
        return tb.load(path)


def later_rows(name):
    return pd.read_csv(FOLDER / f"{name}.later.csv.gz")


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
            table = self.call(loaded(self.fit))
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


def thinned(table, most=1500):
    """Keep rows a prime number apart, so that they meet every lead, weekday and month."""
    return table.iloc[:: next(step for step in STEPS if len(table) <= step * most)]


def forecast(h):
    return lambda fit: thinned(
        fit.forecast(h, quantiles=QUANTILES, probability=True, X_df=future(fit, h))
    )


def far_forecast(h):
    return lambda fit: thinned(fit.forecast(h, probability=True, X_df=future(fit, h)))


def with_extreme_covariates(fit):
    """Prices so far from training that their effect is cut off."""
    ahead = future(fit, 3)
    return fit.forecast(3, probability=True, X_df=with_wild_prices(ahead))


def with_wild_prices(table):
    return table.assign(price=table["price"] * np.resize([1e-4, 1, 1e4, 1, 1], len(table)))


def new_items(fit):
    ahead = future(fit, 3, NEW["unique_id"])
    table = fit.forecast(3, 80, probability=True, new_items=NEW, X_df=ahead)
    return table[table["unique_id"].isin(NEW["unique_id"])]


def fitted_values(fit):
    return thinned(fit.fitted_values(quantiles=0.9, probability=True))


def explanation(h):
    def call(fit):
        return fit.explain(h, fit.panel.ids.intersection(SOME), [20, 90], X_df=future(fit, h))

    return call


def totals(h, **options):
    return lambda fit: thinned(fit.totals(h, X_df=future(fit, h), **options))


def paths(h, n_samples):
    def call(fit):
        drawn = fit.sample(h, n_samples, X_df=future(fit, h), random_seed=0)
        return thinned(drawn.to_series().unstack("sample"))

    return call


def stock_levels(lead_time, **options):
    def call(fit):
        chosen = {"items": list(fit.panel.ids[:30]), "X_df": future(fit, 40)}
        return fit.stock_levels(lead_time, progressbar=False, **chosen, **options)

    return call


def stock_within_budget(fit):
    """Few items, since the search among many is cut short where rounding happens to decide."""
    chosen = {"items": SOME, "X_df": future(fit, 3)}
    return fit.stock_levels(2, budget=1234.5, unit_cost="cost", progressbar=False, **chosen)


def orders(on_hand, on_order, lead_time, **options):
    def call(fit):
        chosen = {"items": list(fit.panel.ids[:30]), "X_df": future(fit, 40)}
        return fit.orders(on_hand, on_order, lead_time, progressbar=False, **chosen, **options)

    return call


def after_update(name, change=lambda rows: rows):
    def call(fit):
        later = fit.update(change(later_rows(name)))
        return thinned(
            forecast(4)(later).join(later.items, on="unique_id"),
            500,
        )

    return call


def sold_out_higher(rows):
    """Every sale is a bound, well above what the item used to sell."""
    return rows.assign(y=rows["y"] * np.resize([3, 5, 4, 9, 6], len(rows)), ran_out=rows["y"] > 0)


def sold_out_of_specks(rows):
    """New items whose sales are tiny beside the prior's, and half of them bounds."""
    return rows.assign(
        unique_id=rows["unique_id"].str.replace("i0", "i9"),
        y=rows["y"] / 1000,
        ran_out=(rows["y"] > 0) & (rows.index % 2 == 0),
    )


def after_many_periods(fit, demand, warmth=0.0):
    """Update `numbered_warm` with values by period and item, and forecast."""
    periods = 52 + np.arange(len(demand) + 3)
    rows = pd.MultiIndex.from_product([periods, fit.panel.ids], names=["ds", "unique_id"])
    past, ahead = rows[: demand.size].to_frame(False), rows[demand.size :].to_frame(False)
    warmth = np.broadcast_to(warmth, demand.shape)
    later = fit.update(past.assign(y=demand.ravel(), warmth=warmth.ravel(), ran_out=False))
    return later.forecast(
        3, probability=True, X_df=ahead.assign(warmth=np.tile(warmth.mean(axis=0), 3))
    )


def after_endless_silence(fit):
    """An item is back from a break, and then silent while each period counts for 20 zeros."""
    demand, warmth = np.resize([20.0, 0, 25, 15], (1500, 9)), np.zeros((1500, 9))
    demand[:, 0] = np.repeat([0, 20, 0], [200, 50, 1250])
    warmth[:, 0] = 1000 * np.arange(1500)
    return after_many_periods(fit, demand, warmth)


def after_collapse(fit):
    """Sizes dwindle until the index of units meets its floor, and then recover."""
    decline = np.geomspace(1, 1e-7, 200)
    unit = np.append(decline, decline[::-1])[:, None]
    return after_many_periods(fit, unit * np.resize([20.0, 0, 25, 15], (400, 9)))


def weighted_totals(by):
    """Weighted totals are not rounded, so they show a small change in how a group moves."""
    return totals(6, by=by, level=80, weight="cost")


def after_a_family_leaps(fit):
    """A shock so far out in one group that its variance is widened as far as it may be."""
    rows = later_rows("day_groups")
    leap = np.where((rows["family"] == "nuts") & (rows["ds"] == rows["ds"].min()), 1e4, 1)
    return weighted_totals("family")(fit.update(rows.assign(y=rows["y"] * leap)))


def usual_pins(name, h, stock="computed"):
    """Give the pins that every fit has. With many draws its `stock` is simulated."""
    by_family = {"by": "family", "cumulative": True}
    return [
        Pin(name, "computed", "forecast", forecast(h)),
        Pin(name, "computed", "totals", totals(h)),
        Pin(name, "computed", "group totals", totals(h, weight="cost", **by_family)),
        stock_pin(name, stock, "stock levels", stock_levels(3, quantiles=0.5, n_samples=400)),
        stock_pin(
            name,
            stock,
            "orders",
            orders(3, [2, 0], 2, review_period=2, fill_rate=0.9, n_samples=400),
        ),
        Pin(name, "simulated", "paths", paths(4, 8)),
        Pin(name, "simulated", "totals", totals(4, level=80)),
        Pin(name, "simulated", "group totals", totals(4, level=80, **by_family)),
    ]


def stock_pin(*arguments):
    return Pin(*arguments, STOCK_TOLERANCE)


def item_pins(name, h):
    """Give the pins of a fit that knows more of its items than their future paths."""
    return [
        Pin(name, "computed", "items", lambda fit: thinned(fit.items, 300)),
        Pin(name, "computed", "fitted values", fitted_values),
        Pin(name, "computed", "explanation", explanation(min(h, 8))),
    ]


def static_pins(name, h=2, stock="computed"):
    return [
        *usual_pins(name, h, stock),
        *item_pins(name, h),
        Pin(name, "computed", "hyperparameters", lambda fit: fit.hyperparameters),
        Pin(name, "computed", "new items", new_items),
        Pin(name, "updated", "forecast and items", after_update(name)),
    ]


def effects_pin(name):
    return Pin(name, "computed", "effects", lambda fit: fit.effects)


def dynamic_pins(name, h, far, stock="computed"):
    """`far` reaches beyond the longest lead of training."""
    far_pin = Pin(name, "computed", "far forecast", far_forecast(far))
    return [*static_pins(name, h, stock), effects_pin(name), far_pin]


def further_stock_pins(name):
    """Give the other targets, and cycles that need the finest and the coarsest grids."""
    costs = {"holding_cost": 0.3, "shortage_cost": "cost"}
    calls = {
        "stock for little service": stock_levels(1, service_level=0.55),
        "stock for a long cycle": stock_levels(20, service_level=0.999, review_period=2),
        "orders by cost": orders(4, [1, 6, 2], 4, pack_size=6, minimum=10, **costs),
        "orders with backorders": orders(-2, [5], 3, lost_sales=False),
    }
    return [stock_pin(name, "computed", *call) for call in calls.items()]


PINS = [
    *dynamic_pins("day", 28, 400),
    *dynamic_pins("day_paused", 12, 140),
    *dynamic_pins("week", 18, 130),
    *dynamic_pins("week_steady", 6, 70),
    *dynamic_pins("month", 13, 70),
    *dynamic_pins("month_nuts", 6, 30, "simulated"),
    *dynamic_pins("numbered", 10, 60),
    *static_pins("static_hierarchy"),
    *static_pins("static_nuts", stock="simulated"),
    *static_pins("static_gamma"),
    *static_pins("static_paper"),
    *usual_pins("posterior", 2, "simulated"),
    *item_pins("posterior", 2),
    *usual_pins("predictive", 8),
    *map(effects_pin, ["static_hierarchy", "static_gamma"]),
    *further_stock_pins("month"),
    *further_stock_pins("static_gamma"),
    *further_stock_pins("static_hierarchy"),
    stock_pin("month", "computed", "stock within a budget", stock_within_budget),
    stock_pin("static_hierarchy", "computed", "stock within a budget", stock_within_budget),
    Pin("quarter_wide", "computed", "forecast", forecast(2)),
    Pin("quarter_wide", "computed", "totals", totals(4)),
    Pin("quarter_wide", "computed", "explanation", explanation(4)),
    Pin(
        "quarter_wide",
        "simulated",
        "group totals",
        totals(12, by="shelf", level=80, cumulative=True),
    ),
    Pin("quarter_wide", "updated", "forecast and items", after_update("quarter_wide")),
    Pin("day", "computed", "extreme covariates", with_extreme_covariates),
    Pin("day", "updated", "extreme covariates", after_update("day", with_wild_prices)),
    Pin("day_paused", "simulated", "long paths", paths(410, 2)),
    Pin(
        "week_steady",
        "simulated",
        "usual paths",
        lambda fit: fit.sample(1, random_seed=0).mean("sample").to_pandas(),
    ),
    stock_pin(
        "month",
        "simulated",
        "stock by lead times that vary",
        stock_levels(3, lead_time_sd=1.2, n_samples=400),
    ),
    stock_pin(
        "week_steady",
        "simulated",
        "stock by lead times that vary",
        stock_levels("5 weeks", lead_time_sd=0.6),
    ),
    stock_pin(
        "week_steady",
        "simulated",
        "orders by lead times that vary",
        orders(50, [], 2, lead_time_sd=0.45),
    ),
    *(
        stock_pin(name, "simulated", f"stock for {lead}", stock_levels(lead, n_samples=400))
        for name in ("posterior", "static_nuts")
        for lead in (0, 1, 6, 12)
    ),
    Pin("month_short", "computed", "forecast", forecast(3)),
    Pin("month_short", "updated", "forecast and items", after_update("month_short")),
    Pin("numbered_warm", "updated", "endless silence", after_endless_silence),
    Pin("numbered_warm", "updated", "collapse", after_collapse),
    *(
        Pin(name, "updated", "sold out", after_update(name, sold_out_higher))
        for name in ("month", "static_hierarchy", "static_gamma", "static_nuts")
    ),
    Pin("static_gamma", "updated", "specks", after_update("static_gamma", sold_out_of_specks)),
    *(
        Pin(name, "simulated", "totals by family and store", weighted_totals(["family", "store"]))
        for name in ("month_short", "day_paused", "numbered")
    ),
    Pin("month_short", "simulated", "totals by store", weighted_totals("store")),
    Pin("week_long", "simulated", "totals by family", weighted_totals("family")),
    Pin("day_groups", "updated", "totals after a leap", after_a_family_leaps),
    Pin("static_gamma", "simulated", "totals of many periods", totals(480, level=80)),
    Pin("static_huge", "computed", "items", lambda fit: fit.items),
    Pin("static_tiny", "computed", "items", lambda fit: fit.items),
    stock_pin(
        "static_gamma",
        "computed",
        "orders that are dear to hold",
        orders(0, [], 6, holding_cost=3, shortage_cost="cost"),
    ),
    # So much stock lies beyond the first grid, where the guessed tail and longer grids count.
    *(
        stock_pin(
            name, "computed", f"orders with {held} held", orders(held, [], lead, service_level=0.6)
        )
        for name, held, lead in [
            ("day_paused", 15, 0),
            ("day_paused", 40, 1),
            ("month_short", 150, 4),
        ]
    ),
]
