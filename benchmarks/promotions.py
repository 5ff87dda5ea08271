"""Simulated shops with promotions that fade and a rush at the month's end, against LightGBM."""

import numpy as np
import pandas as pd
from scipy import signal

import tsbhb_pymc as tb
from benchmarks.common import markdown, run
from tsbhb_pymc.evaluation import boosting
from tsbhb_pymc.evaluation.metrics import QUANTILES

N_SHOPS, N_DAYS, HORIZON, N_PANELS = 300, 920, 42, 4
LIFT = np.array([0, 0.46, 0.34, 0.29, 0.26, 0.2])  # of log sales, by day of the promotion
WEEKDAYS = np.array([0.06, 0, -0.03, -0.02, 0.06, 0, 0])
TREES = {
    "objective": "quantile",
    "learning_rate": 0.08,
    "min_data_in_leaf": 200,
    "feature_fraction": 0.7,
    "max_bin": 63,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbosity": -1,
}


def shops(seed):
    """Shops that are shut on Sundays, and all promote from Monday to Friday of the same weeks."""
    rng, shape = np.random.default_rng(seed), (N_SHOPS, N_DAYS + HORIZON)
    first = pd.Timestamp("2021-01-04") + pd.DateOffset(days=38 * seed)  # so that panels end apart
    dates = pd.date_range(first, periods=shape[1])
    weekday, week = dates.dayofweek.to_numpy(), (dates - dates[0]).days + dates[0].dayofweek
    promoted = np.cumsum(rng.random(shape[1]) < 0.85) % 2  # about every other week
    day_on = promoted[week // 7] * (weekday < 5) * (weekday + 1)
    left = (dates.days_in_month - dates.day).to_numpy()
    month = 0.2 * 0.6**left + 0.1 * 0.7 ** (dates.day.to_numpy() - 1)
    christmas = 0.3 * np.exp(-(((dates.dayofyear.to_numpy() - 352) / 8) ** 2))

    def wandering(keep, sd, size):
        return signal.lfilter([sd * np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=size))

    def by_shop(mean, sd):
        return rng.normal(mean, sd, (N_SHOPS, 1))

    log_sales = (
        by_shop(8.6, 0.35)
        + (WEEKDAYS + rng.normal(0, [0.04] * 5 + [0.25, 0], (N_SHOPS, 7)))[:, weekday]
        + by_shop(1, 0.3) * (LIFT[day_on] + christmas)
        + by_shop(1, 0.3) * month
        + wandering(0.5, 0.03, shape[1])
        + wandering(0.98, 0.05, shape)
        + rng.normal(0, 0.08, shape)
    )
    by_date = {"ds": dates, "promo": np.sign(day_on), "day_on": day_on, "left": left}
    return pd.DataFrame(
        {
            "unique_id": np.arange(N_SHOPS).repeat(shape[1]),
            "y": (np.exp(log_sales).round() * (weekday < 6)).ravel(),
            **{name: np.tile(column, N_SHOPS) for name, column in by_date.items()},
        }
    )


def trees(frame, train):
    """Give the quantiles of the LightGBM baseline, told also of promotions and of the date."""
    import lightgbm

    rng, dates = np.random.default_rng(0), frame["ds"].dt
    known = np.column_stack([frame[["day_on", "left"]], dates.day, dates.dayofyear, frame["y"]])
    known = known.reshape(train.n_items, N_DAYS + HORIZON, -1)

    def rows(item, age, lead):
        x, unit = boosting.features(train, item, age, lead)
        of_target = known[item, age + lead]
        return np.hstack([x, known[item, age, :1], of_target[:, :-1]]), of_target[:, -1], unit

    item, lead = rng.integers([0, 1], [train.n_items, HORIZON + 1], (boosting.ROWS, 2)).T
    x, y, unit = rows(item, rng.integers(7, N_DAYS - lead), lead)
    data = lightgbm.Dataset(x, y / unit, free_raw_data=False)
    item, ahead = np.divmod(np.arange(train.n_items * HORIZON), HORIZON)
    x, _, unit = rows(item, np.full(len(item), N_DAYS - 1), ahead + 1)
    models = (lightgbm.train(TREES | {"alpha": q}, data, boosting.ROUNDS) for q in QUANTILES)
    return np.sort([model.predict(x, num_threads=1).clip(0) * unit for model in models], axis=0).T


def pinball(y, quantiles):
    miss, levels = y.to_numpy()[:, None] - quantiles, np.array(QUANTILES)
    return np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1)


def scored(seed):
    """Give a panel's last days, with our mean and both models' losses."""
    frame = shops(seed)
    train, _ = tb.Panel.from_frame(frame[["unique_id", "ds", "y", "promo"]]).split(HORIZON)
    later = frame.groupby("unique_id").tail(HORIZON)
    fit = tb.DynamicTSBHB(covariates="promo").fit(train)
    forecast = fit.forecast(HORIZON, X_df=later, quantiles=QUANTILES)
    return later.assign(
        mean=forecast["DynamicTSBHB"].to_numpy(),
        ours=pinball(later["y"], forecast.filter(like="-q-").to_numpy()),
        trees=pinball(later["y"], trees(frame, train)),
    )


def main():
    rows = pd.concat(map(scored, range(N_PANELS)))
    print(f"pinball loss over LightGBM's: {rows['ours'].sum() / rows['trees'].sum():.3f}")
    for column, title in [("day_on", "day of the promotion"), ("left", "days left in the month")]:
        sums = rows.groupby(column)[["y", "mean"]].sum().head(len(LIFT)).rename_axis(title)
        print(markdown((sums["y"] / sums["mean"]).to_frame("sales over forecast"), 2))


if __name__ == "__main__":
    run(main)
