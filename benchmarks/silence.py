"""After a silence against odds of 1,000 to 1, do items sell as often as forecast?"""

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import DATA, markdown, protocol, run, verdict

LONG_ODDS = np.log(1000)


def after_silence(rows):
    """Mark the rows after a run of zeros against long odds, at the item's rate before the run."""
    sold = rows["y"] > 0
    by_item = sold.groupby(rows["unique_id"])
    sales, periods = by_item.cumsum() - sold, by_item.cumcount()
    zeros = sold.groupby([rows["unique_id"], sales]).cumcount()
    return -zeros * np.log1p(-sales / (periods - zeros + 1)) > LONG_ODDS


def comebacks(fit):
    """Sales in the period after such a run, over those expected of it."""
    rows = fit.fitted_values(probability=True).set_axis(
        ["unique_id", "ds", "y", "mean", "p"], axis=1
    )
    rows = rows.dropna()
    silent = rows[after_silence(rows)]
    return (silent["y"] > 0).sum() / silent["p"].sum()


def later_comebacks(panel, h, n_origins=24):
    """The same over the `h` periods after several origins, from fits that have not seen them."""
    first, last, sold, expected = panel.start.min(), panel.stop.max(), 0, 0
    for origin in np.unique(
        np.linspace(first + (last - first) / 4, last - h, n_origins).astype(int)
    ):
        own = panel.take((panel.start < origin) & (panel.stop > origin))
        train, test = own.split_at(np.full(own.n_items, origin), 1)
        rows = own.window(own.start, test.start + 1).to_frame()
        silent = rows["unique_id"][
            after_silence(rows.dropna()).reindex(rows.index, fill_value=False)
            & (rows["ds"] == rows["ds"].max())
        ]
        forecast = tb.DynamicTSBHB().fit(train).forecast(h, probability=True)
        forecast = forecast.set_axis(["unique_id", "ds", "mean", "p"], axis=1)
        later = test.to_frame().merge(forecast[forecast["unique_id"].isin(silent)]).dropna()
        sold, expected = sold + (later["y"] > 0).sum(), expected + later["p"].sum()
    return sold / expected


def panels():
    yield "Online Retail", protocol("Online Retail")[0], 28
    yield "Online Retail, as a log to its end", tb.read_panel(DATA / "online_retail.csv.gz"), 28
    yield "M5 subset", protocol("M5")[0], 28
    yield "bakery", tb.read_panel(DATA / "bakery.csv.gz"), 28
    yield "Walmart", tb.read_panel(DATA / "walmart.csv.gz"), 8
    vn2 = pd.read_csv(DATA / "vn2" / "sales.csv").drop(columns=["Store", "Product"])
    yield "VN2", tb.Panel.from_frame(vn2.rename_axis("unique_id")), 8
    for name, h in {"Carparts": 6, "Auto": 6, "RAF": 12, "PBS": 12}.items():
        yield name, protocol(name)[0], h


def main():
    rows = {
        name: {
            "next period": comebacks(tb.DynamicTSBHB().fit(panel)),
            "later origins": later_comebacks(panel, h),
        }
        for name, panel, h in panels()
    }
    print(markdown(pd.DataFrame(rows).T.rename_axis("panel"), 2))
    for name, ratios in rows.items():
        off = abs(np.log(ratios["later origins"]))
        verdict(f"{name}, later origins: log of sales over forecast", off, np.log(4 / 3))


if __name__ == "__main__":
    run(main)
