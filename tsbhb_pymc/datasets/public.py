"""Public data sets."""

import hashlib
import os
import shutil
import urllib.request
import zipfile
from collections.abc import Callable
from dataclasses import replace
from http.client import HTTPException
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.panel.sparse import Names
from tsbhb_pymc.paths import existing
from tsbhb_pymc.reading.formats.files import read_table
from tsbhb_pymc.reading.layout.words import find_column
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.panels import Panel, public
from tsbhb_pymc.reading.rows.tables import Table
from tsbhb_pymc.writing.destination import atomic

ONLINE_RETAIL_URL = "https://archive.ics.uci.edu/static/public/352/online+retail.zip"
RAF_URL = (
    "https://raw.githubusercontent.com/danieldehaan96/spdf/e0fa6cede0aa27d029fd853950ce14025e62d7db/"
    "RAF%20data%20-%207%20years%20demand%20%20-%205000%20items.xls"
)
RAF_SHA256 = "1165f2d54759bf7661becc39a2e80265626b59965c61f2ad8ad12a3d7940cf09"


def online_retail(
    path: str | PathLike[str] | None = None, *, url: str = ONLINE_RETAIL_URL
) -> Panel:
    """Load UCI Online Retail with the paper's preprocessing.

    Lines with a positive quantity and price are capped at the 99.5th percentile and summed by
    day. An item runs from its first sale to its last, and is kept if that is 30 days or more.

    Parameters
    ----------
    path : path, optional
        The invoice lines. Without it the UCI file is downloaded once, to the folder that
        ``TSBHB_CACHE`` names or else to ``~/.cache/tsbhb-pymc``.
    url : str
        Where to download from.

    Returns
    -------
    Panel
        3,649 items. The paper trains on ``split(train_fraction=1/3)``.

    References
    ----------
    D. Chen, Online Retail, UCI Machine Learning Repository, doi:10.24432/C5BW33, CC BY 4.0.
    """
    path = _downloaded(url, "online_retail.zip", _is_whole_zip) if path is None else path
    table = read_table(path, Options(freq="D", end="item"))
    code, date, quantity, price = (
        table.frame[find_column(list(table.frame), name, "column")]
        for name in ("StockCode", "InvoiceDate", "Quantity", "UnitPrice")
    )
    units = table.numbers(quantity)
    sale = (units > 0) & (table.numbers(price) > 0)
    if not sale.any():
        raise InputError("The file has no line with a positive quantity and price.")
    capped = np.minimum(units, np.quantile(units[sale], 0.995))
    table.frame = pd.DataFrame({"unique_id": code, "ds": date, "y": capped})[sale]
    panel = public(table.to_panel())
    return replace(panel.take(panel.length >= 30), notices=())


def raf(path: str | PathLike[str] | None = None, *, url: str = RAF_URL) -> Panel:
    """Load seven years of monthly demand for 5,000 Royal Air Force spares.

    Parameters
    ----------
    path : path, optional
        The workbook. Without it the file is downloaded once, as for `online_retail`, and checked
        against its SHA-256.
    url : str
        Where to download from.

    Returns
    -------
    Panel
        With the attributes ``DESCRIPTION``, ``Lead Time (months)`` and ``PRICE (£)``.

    References
    ----------
    As collected by D. de Haan (2021), in the GitHub repository danieldehaan96/spdf.
    """
    path = _downloaded(url, "raf.xls", _is_raf) if path is None else path
    return replace(public(read_table(path, Options()).to_panel()), notices=())


def _is_whole_zip(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except zipfile.BadZipFile:
        return False


def _is_raf(path: Path) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() == RAF_SHA256


def _downloaded(url: str, name: str, is_right: Callable[[Path], bool]) -> Path:
    """Give the cached file, which is fetched if it is missing or damaged."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    cached = Path(os.environ.get("TSBHB_CACHE") or home / "tsbhb-pymc") / name
    if cached.exists() and is_right(cached):
        return cached
    announce([f"Downloading {url} to {cached}{', which was damaged' * cached.exists()}."])
    cached.parent.mkdir(parents=True, exist_ok=True)
    with atomic(cached) as draft:
        try:
            with urllib.request.urlopen(url, timeout=60) as response, draft.open("wb") as file:
                shutil.copyfileobj(response, file)
            if not is_right(draft):
                raise OSError("it is not the expected file, or its checksum is wrong")
        except (OSError, HTTPException) as error:
            raise InputError(
                f"Cannot download {url}: {error}. Fetch the file yourself and pass its path."
            ) from error
    return cached


def m5(
    folder: str | PathLike[str],
    n_series: int | None = None,
    *,
    covariates: bool = False,
    random_seed: int = 42,
) -> Panel:
    """Load the M5 competition's daily Walmart sales.

    Parameters
    ----------
    folder : path
        Holds ``calendar.csv`` and ``sales_train_validation.csv`` or
        ``sales_train_evaluation.csv``. The second, being longer, is preferred.
    n_series : int, optional
        Take a random sample of this many series.
    covariates : bool
        Add ``price`` from ``sell_prices.csv``, ``snap`` and ``event``. Days before a series has
        a price, when it was not on sale, are then unobserved.
    random_seed : int
        Seeds the sample.

    Returns
    -------
    Panel
        With the item, department, category, store and state as attributes.

    References
    ----------
    Makridakis, Spiliotis and Assimakopoulos (2022), the M5 accuracy competition.
    """
    longer = existing(folder) / "sales_train_evaluation.csv"
    name = longer.name if longer.exists() else "sales_train_validation.csv"
    sales = _m5_file(folder, name, ["item_id", "store_id", "state_id", "d_1"])
    calendar = _m5_file(folder, "calendar.csv", ["date", "wm_yr_wk"])
    if n_series is not None:
        if arguments.whole_number("n_series", n_series) > len(sales):
            raise InputError(f"n_series={n_series:,}, but the file has {len(sales):,} series.")
        rng = np.random.default_rng(arguments.seed(random_seed))
        sales = sales.iloc[rng.choice(len(sales), n_series, replace=False)]
    days = [column for column in sales if column.startswith("d_")]
    labels = sales.drop(columns=days)
    if "id" not in labels:
        labels["id"] = labels["item_id"] + "_" + labels["store_id"]
    labels = labels.sort_values("id")
    calendar = calendar.iloc[[int(day[2:]) - 1 for day in days]]
    demand = sales.loc[labels.index, days].set_axis(pd.to_datetime(calendar["date"]), axis=1)
    panel = public(Table(pd.concat([labels, demand], axis=1), Options(id_col="id")).to_panel())
    panel = replace(panel, names=Names(), notices=())
    return _with_m5_covariates(panel, folder, labels, calendar) if covariates else panel


def _m5_file(folder: str | PathLike[str], name: str, needed: list[str]) -> pd.DataFrame:
    path = existing(Path(folder) / name)
    try:
        frame = pd.read_csv(path)
    except ValueError as error:
        raise InputError(f"{name} cannot be read ({error}). Get a new copy.") from error
    for column in needed:
        find_column(list(frame), column, f"In {name}, column")
    return frame


def _with_m5_covariates(
    panel: Panel, folder: str | PathLike[str], labels: pd.DataFrame, calendar: pd.DataFrame
) -> Panel:
    keys = ["store_id", "item_id"]
    prices = _m5_file(folder, "sell_prices.csv", [*keys, "wm_yr_wk", "sell_price"])
    by_week = prices.pivot(index=keys, columns="wm_yr_wk", values="sell_price")
    price = by_week.reindex(pd.MultiIndex.from_frame(labels[keys]), columns=calendar["wm_yr_wk"])
    grids = {
        "price": price.ffill(axis=1).to_numpy(),
        "snap": calendar[["snap_" + state for state in labels["state_id"]]].to_numpy(float).T,
        "event": np.tile(calendar["event_name_1"].notna().to_numpy(float), (len(labels), 1)),
    }
    panel = replace(panel, covariates={name: grid.ravel() for name, grid in grids.items()})
    return panel.window(panel.start + np.isnan(grids["price"]).sum(axis=1), panel.stop)
