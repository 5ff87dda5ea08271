"""Stock levels and orders: their speed, and service against stock held beside the usual rules."""

import warnings
from unittest import mock

import tsbhb_pymc as tb
from benchmarks.common import (
    classical_tsb,
    markdown,
    online_retail,
    protocol,
    race,
    repeated,
    run,
    verdict,
)

MODELS = [tb.TSBHB(), tb.DynamicTSBHB(), "SBA"]


def speed():
    train, _ = online_retail().split(train_fraction=1 / 3)
    frame, cycle = train.to_frame(), {"lead_time": 14, "review_period": 7}
    fits = {"TSBHB": tb.TSBHB().fit(train), "DynamicTSBHB": tb.DynamicTSBHB().fit(train)}
    fits |= {f"TSBHB, items x{k}": tb.TSBHB().fit(repeated(train, k)) for k in (4, 16)}
    work = {"TSB": lambda: classical_tsb(frame)}
    for name, fit in fits.items():
        week = (7 * fit.items["mean"]).round()
        stock = {
            "on_hand": week,
            "on_order": [0] * 7 + [week],
            "holding_cost": 1,
            "shortage_cost": 9,
        }
        work[f"{name}, levels"] = lambda fit=fit: fit.stock_levels(**cycle, progressbar=False)
        work[f"{name}, orders"] = lambda fit=fit, stock=stock: fit.orders(
            **cycle, **stock, progressbar=False
        )
    seconds = race(work, repeats=3)
    for kind in ("levels", "orders"):
        verdict(f"{kind} / TSB", seconds[f"TSBHB, {kind}"] / seconds["TSB"], at_most=10)
        print(f"dynamic {kind} / TSB: {seconds[f'DynamicTSBHB, {kind}'] / seconds['TSB']:.1f}")
        growth = seconds[f"TSBHB, items x16, {kind}"] / seconds[f"TSBHB, items x4, {kind}"]
        verdict(f"{kind}, four times the items", growth, at_most=4.8)
    direct = fits["TSBHB"].stock_levels(**cycle)
    with mock.patch("tsbhb_pymc.core.static.StaticPosterior.scenarios", return_value=None):
        one, other = (
            fits["TSBHB"].stock_levels(**cycle, random_seed=k, progressbar=False) for k in (0, 1)
        )
    gaps = [((x - one)["order_up_to"] / one["demand_sd"]).abs().mean() for x in (direct, other)]
    verdict("distance from simulated levels / that between two seeds", gaps[0] / gaps[1], at_most=1)


def main():
    with warnings.catch_warnings(action="ignore", category=tb.FitWarning):
        speed()
    for whole in (False, True):
        panel = tb.datasets.simulate(3000, 90, whole_numbers=whole, random_seed=0).panel
        table = tb.backtest_stock(MODELS[:2], panel, 30, 7, review_period=3, service_levels=0.95)
        for (model, _), service in table["service_level"].items():
            verdict(f"simulated, whole numbers {whole}, {model}: service", service, at_least=0.94)
    for name, h, lead_time in [("RAF", 24, "lead time"), ("Carparts", 12, 2)]:
        table = tb.backtest_stock(
            MODELS, protocol(name)[0], h, lead_time, service_levels=[0.9, 0.95, 0.99]
        )
        print(name, markdown(table, 3), sep="\n")


if __name__ == "__main__":
    run(main)
