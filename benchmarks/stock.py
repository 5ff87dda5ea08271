"""Service achieved against stock held: on simulated data, and beside SBA on RAF and Carparts."""

import tsbhb_pymc as tb
from benchmarks.common import markdown, protocol, run, verdict

MODELS = [tb.TSBHB(), tb.DynamicTSBHB(), "SBA"]


def main():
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
