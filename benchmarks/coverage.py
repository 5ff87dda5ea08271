"""Is the dynamic model honest about its uncertainty: of its coefficients, and of totals?"""

import sys

import numpy as np
import pandas as pd
from scipy import special

import tsbhb_pymc as tb
from benchmarks.common import markdown, protocol, run, verdict
from benchmarks.records import PANELS

SEASON = np.array([[0.2, 0.1, 0, 0.1, 0.3, -0.2, -0.5], [0.1, 0, 0, 0, 0.2, -0.1, -0.2]]).T
SEASON -= np.log(np.exp(SEASON).mean(axis=0))  # as the model centres it
SLOPES = np.array([0.6, 0.3])


def planted(seed, n_items=100, n_days=210, shock=0.1):
    """Items that share a season and each day's shock. Promotions also come on the same days."""
    rng, shape = np.random.default_rng(seed), (n_items, n_days)
    dates = pd.date_range("2024-01-01", periods=n_days)
    promo = rng.random(shape) < np.where(rng.random(n_days) < 0.15, 0.7, 0.05)
    shared = (SEASON[dates.dayofweek] + shock * rng.normal(size=(n_days, 2))).T
    odds, log_size = (
        rng.normal(centre, 0.7, (n_items, 1)) + by_day + slope * promo
        for centre, by_day, slope in zip((-0.8, 1.5), shared, SLOPES, strict=True)
    )
    demand = (rng.random(shape) < special.expit(odds)) * rng.lognormal(log_size, 0.6)
    index = pd.MultiIndex.from_product([range(n_items), dates], names=["unique_id", "ds"])
    return pd.DataFrame({"y": demand.ravel(), "promo": promo.ravel()}, index).reset_index()


def covered(n_panels, method="eb", **options):
    """The share of 90% intervals that hold the truth."""
    found = []
    for seed in range(n_panels):
        model = tb.DynamicTSBHB(covariates=["promo"])
        table = model.fit(planted(seed), method, random_seed=seed, **options).effects
        for effect, truth in [("covariate", SLOPES), ("season", SEASON)]:
            mean, sd = np.hsplit(table.loc[effect].to_numpy(), 2)
            found.append((np.abs(mean - truth) < 1.645 * sd).mean(axis=0))
    names = pd.MultiIndex.from_product([["slope", "season"], ["occurrence", "size"]])
    return pd.Series(np.reshape(found, (n_panels, 4)).mean(axis=0), names)


def resampled(panel, rng):
    """A bootstrap sample of the items."""
    table = panel.to_frame().pivot(index="unique_id", columns="ds", values="y")
    rows = table.iloc[rng.integers(panel.n_items, size=panel.n_items)]
    return tb.Panel.from_frame(rows.set_axis(pd.RangeIndex(len(rows), name="unique_id")))


def against_the_bootstrap(n_resamples=40):
    """Each posterior standard deviation under NUTS, over that of estimates from resampled items."""
    panel, split, _ = protocol("Carparts")
    train, rng = panel.split(**split)[0], np.random.default_rng(0)

    def estimates(fit):
        own = fit.hyperparameters.iloc[0]
        mean = own["alpha"] / (own["alpha"] + own["beta"])
        return fit.effects[["occurrence", "size"]].stack().dropna(), own[names[1:]].tolist(), mean

    names, model = ["p_mean", "mu0", "tau", "sigma"], tb.DynamicTSBHB()
    again = [estimates(model.fit(resampled(train, rng))) for _ in range(n_resamples)]
    full = model.fit(train, "nuts", random_seed=0, progressbar=False)
    sd = full.effects[["occurrence_sd", "size_sd"]].set_axis(["occurrence", "size"], axis=1)
    effects = sd.stack() / pd.concat([x[0] for x in again], axis=1).std(axis=1)
    draws = full.to_datatree().posterior
    spread = np.std([[mean, *rest] for _, rest, mean in again], axis=0, ddof=1)
    return effects.dropna(), pd.Series([float(draws[k].std()) for k in names], names) / spread


def exceeded(name, lead_time, n_origins=4):
    """The share of totals over a lead time above their 95% quantile, through the test window."""
    panel, split, _ = protocol(name)
    train, test = panel.split(**split)
    fit, above, start = tb.DynamicTSBHB().fit(train), [], test.start
    for k in range(min(n_origins, int(test.length.max()) // lead_time)):
        stop = np.minimum(start + lead_time, test.stop)
        block = test.window(start, stop)
        total = np.bincount(block.item, block.value, block.n_items)
        paths = fit.sample(lead_time, 500, random_seed=k).sum("lead")
        whole = (block.length == lead_time) & ~np.isnan(total)
        above += list((total > paths.quantile(0.95, "sample").to_numpy())[whole])
        fit, start = fit.update(block), stop
    return np.mean(above)


def intervals():
    shares = {"eb": covered(200), "nuts": covered(12, "nuts", chains=2, draws=300, tune=300)}
    print(markdown(pd.DataFrame(shares), 3))
    verdict("least coverage", shares["eb"].min(), at_least=0.85)
    verdict("most coverage", shares["eb"].max(), at_most=0.95)


def bootstrap():
    effects, hyperparameters = against_the_bootstrap()
    print(hyperparameters.round(2), effects.groupby(level=0).describe().round(2), sep="\n")
    print(effects.describe().round(2))
    both = np.append(effects, hyperparameters)
    verdict("share within a factor of 1.5", (np.abs(np.log(both)) < np.log(1.5)).mean(), at_least=1)


def totals():
    shares = pd.Series({k: exceeded(k, 14 if k == "Online Retail" else 3) for k in PANELS})
    print(markdown(100 * shares.to_frame("% above the 95% quantile").T, 1))
    verdict("least share", shares.min(), at_least=0.025)
    verdict("largest share", shares.max(), at_most=0.075)


if __name__ == "__main__":
    for part in (intervals, bootstrap, totals):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            run(part)
