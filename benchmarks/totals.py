"""Do totals' intervals hold, for the catalogue and by group, and do they beat a direct forecast?"""

import numpy as np
import pandas as pd
from statsforecast.models import AutoETS, AutoTheta

import tsbhb_pymc as tb
from benchmarks.common import DATA, markdown, protocol, run, verdict, vn2
from tsbhb_pymc.laws.predictive import pinball

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
N_ORIGINS = 3


def training_window(name):
    panel, split, _ = protocol(name)
    return panel.split(**split)[0]


def panels():
    """Each panel with its horizon, lengths of history, and the attributes to total by."""
    yield "Hospital", training_window("Hospital"), 6, (24, 48), []
    yield "PBS", training_window("PBS"), 6, (24, 60), ["ATC1", "Type"]
    yield "Carparts", training_window("Carparts"), 3, (24, 33), []
    yield "RAF", training_window("RAF"), 6, (24, 48), []
    yield "VN2", vn2(), 8, (60, 104), ["Department"]
    yield "Walmart", tb.read_panel(DATA / "walmart.csv.gz"), 8, (60, 104), ["Store"]
    yield "M5", training_window("M5"), 28, (120, 800), ["dept_id", "store_id"]
    yield "Bakery", tb.read_panel(DATA / "bakery.csv.gz"), 28, (120, 400), []


def past_totals(panel, by):
    """A table of totals by date and group."""
    rows = panel.to_frame()
    group = rows["unique_id"].map(panel.attributes[by]) if by else np.zeros(len(rows))
    return rows.groupby(["ds", group])["y"].sum(min_count=1).unstack()


def direct(series, h, season):
    """The quantiles of the best StatsForecast model for one total alone."""
    model = (AutoETS if season < 24 else AutoTheta)(season_length=season)
    found = model.forecast(series.interpolate().bfill().to_numpy(), h, level=[50, 90])
    return np.transpose([found[k] for k in ("lo-90", "lo-50", "mean", "hi-50", "hi-90")]).clip(0)


def scored(fit, test, by):
    """Each group's periods, those of them inside the 90% interval, and both forecasts' loss."""
    h, past, later = int(test.length.max()), past_totals(fit.panel, by), past_totals(test, by)
    forecast = fit.totals(h, by, quantiles=LEVELS)
    for group, own in forecast.groupby(by or np.zeros(len(forecast))):
        seen = later[group].notna().to_numpy()
        actual = later[group].to_numpy()[seen, None]
        ours = own.filter(like="-q-").to_numpy()[seen]
        rival = direct(past[group], h, test.calendar.season_length)[seen]
        yield {
            "periods": len(actual),
            "inside": ((ours[:, :1] <= actual) & (actual <= ours[:, -1:])).sum(),
            "loss": pinball(actual, ours, LEVELS).sum(),
            "rival": pinball(actual, rival, LEVELS).sum(),
        }


def windows(panel, h, length):
    """Cut at a few origins, each with the items that run through it."""
    for k in range(N_ORIGINS):
        origin = panel.stop.max() - h - k * (h + 1)
        own = panel.take((panel.start < origin) & (panel.stop >= origin + h))
        yield own.window(origin - length + 0 * own.start, origin + h + 0 * own.start).split(h)


def main():
    rows = []
    for name, panel, h, lengths, groupings in panels():
        for length in lengths:
            for train, test in windows(panel, h, length):
                fit = tb.DynamicTSBHB().fit(train)
                for by in [None, *groupings]:
                    where = {"panel": name, "total": by or "catalogue"}
                    rows += [where | found for found in scored(fit, test, by)]
    sums = pd.DataFrame(rows).groupby(["panel", "total"], sort=False).sum()
    table = pd.DataFrame(
        {"covered": sums["inside"] / sums["periods"], "loss": sums["loss"] / sums["rival"]}
    )
    print(markdown(table, 2))
    for by_group, own in table.groupby(table.index.get_level_values("total") != "catalogue"):
        kind = "groups" if by_group else "catalogues"
        verdict(f"{kind} covered", own["covered"].mean(), at_least=0.83)
        verdict(
            f"{kind}' loss over the direct forecast's", np.exp(np.log(own["loss"]).mean()), 0.85
        )


if __name__ == "__main__":
    run(main)
