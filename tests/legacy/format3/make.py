"""Make the saved fits of format 3 from simulated sales, and record their results.

    python -m tests.legacy.format3.make fits [NAME ...]
    python -m tests.legacy.format3.make results [NAME ...] [--kind updated]

Both were run with release 0.2 (commit edb56de), and only that release may make the fits and their
`computed` results. A later one that corrects updates or simulation on purpose records that kind
again.
"""

import argparse
import gzip
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

import tsbhb_pymc as tb
from tests.legacy.format3 import pins
from tests.legacy.format3.covariates import covariates

EASTERS = pd.to_datetime(["2021-04-04", "2022-04-17", "2023-04-09", "2024-03-31", "2025-04-20"])
HOLIDAYS = pd.concat(
    pd.DataFrame({"date": dates, "name": name})
    for name, dates in {
        "Easter Monday": EASTERS + pd.Timedelta(days=1),
        "Fair": pd.to_datetime([f"{year}-10-12" for year in range(2021, 2027)]),
        "Christmas": pd.to_datetime([f"{year}-12-25" for year in range(2021, 2027)]),
    }.items()
)


def sales(n_items, dates, seed, *, whole=True, with_covariates=()):
    """Simulate a catalogue that has something for every part of the dynamic model to learn."""
    rng, n_dates = np.random.default_rng(seed), len(dates)
    shape, item, age = (n_items, n_dates), np.arange(n_items)[:, None], np.linspace(0, 1, n_dates)
    table = covariates([f"i{k:04}" for k in range(n_items)], dates)

    def by_item(mean, sd):
        return rng.normal(mean, sd, (n_items, 1))

    def walks(n_walks, sd):
        return rng.normal(0, sd / np.sqrt(n_dates), (n_walks, n_dates)).cumsum(axis=1)

    year, weekday = 2 * np.pi * dates.dayofyear.to_numpy() / 365, dates.dayofweek.to_numpy()
    shared = 0.3 * np.sin(year) + 0.3 * age + walks(1, 0.3) + rng.normal(0, 0.12, n_dates)
    shared += 0.4 * (age > 0.6) + 0.9 * (rng.random(n_dates) < 0.02)  # a jump, and outliers
    shared += 0.6 * dates.isin(HOLIDAYS["date"]) + 0.3 * dates.isin(
        HOLIDAYS["date"] - pd.DateOffset(2)
    )
    effect = shared + walks(3, 0.4)[item[:, 0] % 3] + walks(n_items, 0.7)
    effect += 0.4 * np.sin(year + by_item(0, 2)) + by_item(0, 0.8) * (dates.month == 12)
    if dates.freqstr in ("D", "B"):
        effect += 0.3 * np.cos(weekday) + 0.3 * np.sin(weekday + by_item(0, 2))
    causes = {
        "price": -np.log(table["price"] / table.groupby("unique_id")["price"].transform("mean")),
        "promo": 0.6 * table["promo"],
        "display": table["display"].map({"none": 0, "aisle": 0.3, "window": 0.6}),
        "warmth": 0.04 * table["warmth"],
    }
    for name in with_covariates:
        effect += by_item(1, 0.5) * causes[name].to_numpy().reshape(shape)

    sold = rng.random(shape) < special.expit(by_item(0, 1.3) + 2.5 * (item % 4 == 1) + effect)
    sold[1, -n_dates // 4 :] = False  # a fast seller that has stopped
    sold[5, n_dates // 3 : n_dates // 2] = False  # one that was back from a break,
    sold[5, -pins.N_LATER - 7 :] = False  # and is silent again
    sold[9, -pins.N_LATER - 3 : -4] = False  # one that is back in the update
    sold[2] = False  # one that never sold
    sold[6] = np.arange(n_dates) == n_dates // 2  # and one that sold once
    noise = np.exp(by_item(-0.8, 0.4)) * rng.standard_t(8, shape)
    size = np.exp(by_item(1.2, 0.9) + 3 * (item == 0) + 0.6 * effect + noise)
    size = np.maximum(size.round(), 1) if whole else np.maximum(size.round(2), 0.01)
    size[10] = 1  # no spread of sizes at all
    shelf = np.where(item % 4 == 3, np.ceil(np.quantile(size, 0.7, axis=1, keepdims=True)), np.inf)
    demand = np.where((item % 5 == 3) & (rng.random(shape) < 0.05), np.nan, sold * size)
    first = np.select([item == 4, item == 7], [n_dates // 2, n_dates - pins.N_LATER - 3], 0)
    first[8] = n_dates - pins.N_LATER + 2  # new in the update
    of_row = item.repeat(n_dates)
    table = table[["unique_id", "ds", *with_covariates]].assign(
        y=np.minimum(demand, shelf).ravel(),
        ran_out=(demand >= shelf).ravel(),
        family=np.array(["bolts", "nuts", "pipes"])[of_row % 3],
        store=np.array(["north", "south"])[of_row // 3 % 2],
        cost=1.5 + of_row * 7 % 11 + of_row / 64,
    )
    return table[(np.arange(n_dates) >= first).ravel()].reset_index(drop=True)


def shut(table, closed):
    return table.assign(y=table["y"].mask(closed, 0), ran_out=table["ran_out"] & ~closed)


def split(table, n_later=pins.N_LATER, **options):
    """Give the panel to fit, and the rows to update with."""
    is_later = table["ds"] >= np.sort(table["ds"].unique())[-n_later]
    columns = {"id_col": "unique_id", "time_col": "ds", "target_col": "y", "sold_out": "ran_out"}
    return tb.Panel.from_frame(table[~is_later], **columns, **options), table[is_later]


def day():
    """Whole units in groups, all kinds of covariate, and a closed weekday, holiday and date."""
    names = ["price", "promo", "display"]
    table = sales(24, pd.date_range("2022-07-01", "2024-12-18"), 1, with_covariates=names)
    date = table["ds"].dt.strftime("%m-%d")
    closed = (table["ds"].dt.dayofweek == 6) | date.isin(["12-25", "01-02", "10-28"])
    train, later = split(shut(table, closed | table["ds"].between("2024-05-06", "2024-05-10")))
    return tb.DynamicTSBHB("family", holidays=HOLIDAYS, covariates=names).fit(train), later


def day_paused():
    """Fractional units on business days, a country's holidays, and a last silence of 12 days."""
    table = sales(24, pd.bdate_range("2024-03-01", "2024-11-20"), 2, whole=False)
    train, later = split(shut(table, table["ds"].between("2024-10-24", "2024-11-13")))
    return tb.DynamicTSBHB(holidays="US").fit(train), later


def week():
    """Fractional units in a hierarchy, summed from days, with the last week covered in part."""
    dates = pd.date_range("2022-01-05", "2024-09-29")
    table = sales(30, dates, 3, whole=False, with_covariates=["warmth"])
    sparse = table["unique_id"].str[1:].astype(int) % 4 != 1
    table = shut(table, sparse & (np.random.default_rng(3).random(len(table)) < 0.75))
    train, later = split(table, 24, freq="W")
    pooling = tb.Hierarchy("family", "store", predictors=["cost"])
    return tb.DynamicTSBHB(pooling, holidays=HOLIDAYS, covariates=["warmth"]).fit(train), later


def month():
    """Whole units over many years, with a flag, and an item that ends before the others."""
    dates = pd.date_range("2015-01-01", "2024-12-01", freq="MS")
    table = sales(40, dates, 4, with_covariates=["promo"])
    table = table[(table["unique_id"] != "i0012") | (table["ds"] < "2024-02-01")]
    train, later = split(table, end="item")
    return tb.DynamicTSBHB(covariates=["promo"]).fit(train), later


def month_nuts():
    """More draws than forecasts mix, with groups and holidays."""
    train, later = split(sales(18, pd.date_range("2021-01-01", "2024-12-01", freq="MS"), 5))
    model = tb.DynamicTSBHB("store", holidays=HOLIDAYS)
    return sampled(model, train, draws=32), later


def week_steady():
    """Nine items that always sell much the same, three of them large ones that ended apart."""
    dates, rng = pd.date_range("2022-10-02", "2024-12-15", freq="W"), np.random.default_rng(12)
    table = covariates([f"i{k:04}" for k in range(9)], dates)[["unique_id", "ds", "promo"]]
    item, left = np.arange(9).repeat(len(dates)), np.tile(np.arange(len(dates))[::-1], 9)
    rush = 1 + 0.3 * table["ds"].dt.strftime("%m%d").between("1219", "1225")
    size = np.where(item < 6, 100, 400) * rush * rng.lognormal(0.02 * table["promo"], 0.01)
    table = table.assign(
        y=size.round(2), ran_out=False, family=np.where(item % 2, "nuts", "bolts"), cost=1.0 + item
    )
    train, later = split(table[(item < 6) | (left > 20 + 3 * item)], end="item")
    return tb.DynamicTSBHB(holidays=HOLIDAYS).fit(train), later


def quarter_wide():
    """More items than the pull and explanations take in. They repeat, to keep the file small."""
    table = sales(43, pd.date_range("2019-01-01", "2024-10-01", freq="QS"), 13)
    number = table["unique_id"].str[1:].astype(int)
    table = pd.concat(table.assign(unique_id=number + 43 * copy) for copy in range(52))
    # Over 200 shelves, which have from one item up.
    table["shelf"] = (table["unique_id"] ** 0.7).astype(int).map("s{:03}".format)
    table["unique_id"] = table["unique_id"].map("i{:04}".format)
    train, later = split(table)
    return tb.DynamicTSBHB().fit(train), later[later["ds"] == later["ds"].min()]


def numbered():
    """Numbered periods with a season of 10, and breaks of every length."""
    table = sales(60, pd.date_range("2024-01-01", periods=70), 14)
    item, period = table["unique_id"].str[1:].astype(int), table["ds"].dt.dayofyear
    paused = (item > 10) & ((period - 20).between(0, item // 2) | (period > 56 + item % 7))
    train, later = split(shut(table, paused).assign(ds=period))
    return tb.DynamicTSBHB(season_length=10).fit(train), later


def month_short():
    """So few periods that the filters have only their quick half-lives, and fixed quantities."""
    dates = pd.date_range("2022-11-01", "2024-12-01", freq="MS")
    table = sales(12, dates, 15, whole=False, with_covariates=["promo"])
    quantity = 2.5 + table["unique_id"].str[1:].astype(int)
    train, later = split(table.assign(y=np.sign(table["y"]) * quantity, ran_out=False))
    return tb.DynamicTSBHB(covariates=["promo"]).fit(train), later


def day_groups():
    """Ten months of days, with families that move apart and that the fit does not pool by."""
    table = sales(36, pd.date_range("2024-02-01", "2024-11-30"), 16, whole=False)
    train, later = split(table)
    return tb.DynamicTSBHB().fit(train), later


def week_long():
    """More weeks than a group's variances are learned from, and four steady families."""
    dates, rng = pd.date_range(end="2024-12-15", periods=550, freq="W"), np.random.default_rng(19)
    table = covariates([f"i{k:04}" for k in range(12)], dates)[["unique_id", "ds"]]
    family = np.arange(12) // 3
    swings = rng.normal(0, 0.002, (4, len(dates))).cumsum(axis=1)
    # Two vie for third best known: one is steadier, and the other has more weeks.
    spread = np.array([0.005, 0.005, 0.005, 0.02])[family, None]
    size = 100 * np.exp(swings[family] + spread * rng.normal(size=(12, len(dates))))
    table = table.assign(
        y=size.round(1).ravel(),
        ran_out=False,
        family=np.array(["bolts", "nuts", "pipes", "valves"])[family].repeat(len(dates)),
        cost=1.5,
    )
    train, _ = split(table[(table["family"] != "pipes") | (table["ds"] >= dates[130])])
    return tb.DynamicTSBHB().fit(train), None


def numbered_warm():
    """A few items whose chance of a sale follows a covariate. The pins bring long updates."""
    rng, ids = np.random.default_rng(17), [f"i{k:04}" for k in range(9)]
    table = pd.MultiIndex.from_product([ids, range(60)], names=["unique_id", "ds"]).to_frame(False)
    warmth = rng.normal(size=len(table)).round(1)
    sold = rng.random(len(table)) < special.expit(0.5 + warmth)
    size = rng.lognormal(3, 0.4, len(table)).round(2)
    train, _ = split(table.assign(y=sold * size, warmth=warmth, ran_out=False))
    return tb.DynamicTSBHB(covariates=["warmth"]).fit(train), None


def static_hierarchy():
    """TSBHB with whole units in a hierarchy, and sold-out periods."""
    train, later = split(sales(24, pd.date_range("2024-01-01", periods=70), 6))
    return tb.TSBHB(tb.Hierarchy("family", "store", predictors=["cost"])).fit(train), later


def static_nuts():
    """TSBHB with fractional units by the taxonomy, and more draws than forecasts mix."""
    train, later = split(
        sales(16, pd.date_range("2024-01-07", periods=50, freq="W"), 7, whole=False)
    )
    return sampled(tb.TSBHB(), train, draws=220), later


def static_gamma():
    """TSBHB with Gamma sizes in a hierarchy."""
    train, later = split(sales(16, pd.date_range("2024-01-01", periods=60), 8, whole=False))
    return tb.TSBHB(tb.Hierarchy("family"), size="gamma").fit(train), later


def static_huge():
    """TSBHB in a hierarchy whose mean log size is near its cap."""
    return scaled_hierarchy(1e10), None


def static_tiny():
    """TSBHB in a hierarchy whose mean log size is near its floor."""
    return scaled_hierarchy(1e-12), None


def scaled_hierarchy(unit):
    table = sales(12, pd.date_range("2024-01-01", periods=40), 18, whole=False)
    train, _ = split(table.assign(y=table["y"] * unit, ran_out=False))
    return tb.TSBHB(tb.Hierarchy("family")).fit(train)


def static_paper():
    """The paper's TSBHB: the taxonomy, the bootstrap and calibration."""
    train, later = split(sales(30, pd.date_range("2024-01-01", periods=80), 9))
    return tb.TSBHB.paper().fit(train), later


def posterior():
    """Draws of each item's parameters, as from a user's own PyMC model."""
    train, _ = split(sales(12, pd.date_range("2024-01-01", periods=40), 10))
    rng, shape = np.random.default_rng(10), (2, 30, train.n_items)
    sureness = np.geomspace(5, 500, train.n_items)
    draws = {
        "p": rng.beta(0.4 * sureness, 0.6 * sureness, shape),
        "mu": rng.normal(1.5, sureness**-0.5, shape),
        "sigma": rng.gamma(50, 0.01, shape),
    }
    by_item = {name: (("chain", "draw", "item"), values) for name, values in draws.items()}
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset(by_item, {"item": list(train.ids)})})
    return tb.from_posterior(tree, train), None


def predictive():
    """Paths of future demand, as from any model."""
    train, _ = split(sales(12, pd.date_range("2024-01-01", periods=40), 11))
    rng = np.random.default_rng(11)
    # A prime number of paths, so that no quantile falls exactly between two of them.
    paths = rng.poisson(rng.gamma(1, 3, (211, train.n_items, 1)), (211, train.n_items, 8))
    return tb.from_predictive(xr.DataArray(paths, dims=("sample", "item", "lead")), train), None


def sampled(model, train, draws):
    options = {"draws": draws, "tune": 200, "chains": 2, "cores": 1}
    return model.fit(train, "nuts", random_seed=1, progressbar=False, **options)


MAKERS = [
    *(day, day_paused, week, month, month_nuts, week_steady, quarter_wide, numbered),
    *(static_hierarchy, static_nuts, static_gamma, static_paper, posterior, predictive),
    *(month_short, day_groups, week_long, numbered_warm, static_huge, static_tiny),
]


def write(name, content):
    (pins.FOLDER / name).write_bytes(gzip.compress(content, mtime=0))


def save_fit(name):
    fit, later = {maker.__name__: maker for maker in MAKERS}[name]()
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.nc"))
        write(f"{name}.nc.gz", Path(folder, "fit.nc").read_bytes())
    if later is not None:
        write(f"{name}.later.csv.gz", later.to_csv(index=False).encode())


def record_results(name, kinds):
    for kind in kinds:
        chosen = [pin for pin in pins.PINS if (pin.fit, pin.kind) == (name, kind)]
        if results := {pin.name: {k: rounded(v) for k, v in pin.run().items()} for pin in chosen}:
            write(f"{name}.{kind}.json.gz", json.dumps(results).encode())


def rounded(column):
    return [float(f"{cell:.8g}") if isinstance(cell, float) else cell for cell in column.tolist()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["fits", "results"])
    parser.add_argument("names", nargs="*", default=[maker.__name__ for maker in MAKERS])
    parser.add_argument("--kind", choices=pins.KINDS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tb.FitWarning)
    for name in arguments.names:
        if arguments.what == "fits":
            save_fit(name)
        else:
            record_results(name, [arguments.kind] if arguments.kind else pins.KINDS)


if __name__ == "__main__":
    main()
