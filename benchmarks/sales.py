"""What is lost by learning from one's own sales, and what are the marks of sell-outs worth?"""

import sys

import numpy as np
import pandas as pd

import tsbhb_pymc as tb
from benchmarks.common import DATA, markdown, protocol, race, run, verdict, vn2

LEAD_TIME, COSTS = 2, {"holding_cost": 0.2, "shortage_cost": 1}
MODELS = {"DynamicTSBHB": tb.DynamicTSBHB(), "TSBHB": tb.TSBHB()}
SEEN = {
    "all demand": lambda demand, sales, sold_out: (demand, False),
    "marked sales": lambda demand, sales, sold_out: (sales, sold_out),
    "plain sales": lambda demand, sales, sold_out: (sales, False),
    "sell-outs blank": lambda demand, sales, sold_out: (np.where(sold_out, np.nan, sales), False),
}


def replays():
    yield "M5 subset", protocol("M5")[0], 100
    yield "bakery", tb.read_panel(DATA / "bakery.csv.gz"), 100
    yield "VN2", vn2(), 36


def closed_loop(fit, test, seen):
    """Order, sell and update, as a shop would. Gives the cost, and the last third's forecast."""
    demand = test.to_frame().pivot(index="ds", columns="unique_id", values="y")[test.ids]
    stock = (LEAD_TIME + 1) * fit.items["mean"].to_numpy()
    stock, due = stock.round(), [0 * stock] * LEAD_TIME
    costs, forecasts = [], []
    for date, wanted in zip(demand.index, demand.to_numpy(), strict=True):
        on_hand, *on_order = (pd.Series(x, test.ids) for x in (stock, *due))
        order = fit.orders(on_hand, on_order, LEAD_TIME, progressbar=False, **COSTS)["order"]
        forecasts.append(fit.forecast(1)[fit.model.alias].sum())
        there, due = stock + due[0], [*due[1:], order.to_numpy()]
        sales = np.minimum(there, wanted)
        stock = there - np.nan_to_num(sales)
        costs.append(np.nansum(COSTS["holding_cost"] * (there - sales) + wanted - sales))
        y, sold_out = seen(wanted, sales, there <= wanted)
        rows = pd.DataFrame({"unique_id": test.ids, "ds": date, "y": y, "sold_out": sold_out})
        fit = fit.update(rows)
    return sum(costs[LEAD_TIME:]), sum(forecasts[-len(forecasts) // 3 :])


def learning_from_sales():
    rows = {}
    for name, panel, h in replays():
        last = panel.stop.max()
        train, test = panel.take((panel.stop == last) & (panel.start < last - h)).split(h)
        for alias, model in MODELS.items():
            fit = model.fit(train)
            (cost, forecast), *others = (closed_loop(fit, test, seen) for seen in SEEN.values())
            rows[alias, name] = {
                label: f"{own[0] / cost:.3f}, {own[1] / forecast:.2f}"
                for label, own in zip(list(SEEN)[1:], others, strict=True)
            }
            verdict(f"{alias} on {name}: cost", others[0][0] / cost, at_most=1.02)
            verdict(f"{alias} on {name}: forecast", others[0][1] / forecast, at_least=0.93)
    print(markdown(pd.DataFrame(rows).T.rename_axis(["model", "panel"]).sort_index()))


def fresh_retail():
    """Daily groceries with their sell-outs, and the ways to read them."""
    table = pd.read_csv(DATA / "freshretail.csv.gz")
    sold_out, table = table["stockout_hours"] > 0, table[["unique_id", "ds", "y"]]
    return {
        "marked sales": tb.Panel.from_frame(table.assign(out=sold_out), sold_out="out"),
        "plain sales": tb.Panel.from_frame(table),
        "sell-outs blank": tb.Panel.from_frame(table.assign(y=table["y"].mask(sold_out))),
    }


def worth_of_marks(h=7, origins=(7, 14, 21)):
    """Score the days in stock, which are the poorer ones, and all days by their log chance."""
    panels, rows = fresh_retail(), []
    for back in origins:
        test = panels["marked sales"].split(back)[1]
        test = test.window(test.start, test.start + h)
        for alias, model in MODELS.items():
            fits = {label: model.fit(panel.split(back)[0]) for label, panel in panels.items()}
            for label, fit in fits.items():
                later = test.to_frame().merge(fit.forecast(h, quantiles=[0.5]))
                own = tb.compare({"it": fit, "same": fit}, test=test).scores.loc["it"]
                in_stock = later[~later["sold_out"]].dropna()
                units = in_stock[alias].sum() / in_stock["y"].sum()
                found = {"pinball": own["pinball"], "units": units, "log score": own["log_score"]}
                rows.append({"model": alias, "seen": label} | found)
    print(markdown(pd.DataFrame(rows).groupby(["model", "seen"], sort=False).mean(), 3))


def speed():
    table = protocol("Online Retail")[0].split(train_fraction=1 / 3)[0].to_frame()
    rng = np.random.default_rng(0)
    sold_out = rng.random(len(table)) < 1 / 3
    cut = np.where(sold_out, np.ceil(table["y"] * rng.uniform(0.5, 1, len(table))), table["y"])
    tables = {
        "plain": (table, {}),
        "marked": (table.assign(y=cut, out=sold_out), {"sold_out": "out"}),
    }
    panels = {label: tb.Panel.from_frame(x, **options) for label, (x, options) in tables.items()}
    for alias, model in MODELS.items():
        seconds = race({k: lambda x=x, m=model: m.fit(x) for k, x in panels.items()}, 5)
        verdict(f"{alias} with a third sold out", seconds["marked"] / seconds["plain"], 3)


if __name__ == "__main__":
    parts = {"replays": learning_from_sales, "marks": worth_of_marks, "speed": speed}
    for part in sys.argv[1:] or parts:
        run(parts[part])
