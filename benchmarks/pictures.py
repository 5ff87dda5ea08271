"""Draw the pictures of the README and the manual from the simulated example."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

import tsbhb_pymc as tb
from benchmarks.common import run

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def first_forecast():
    """As docs/start/first-forecast.md draws it."""
    table = tb.datasets.example(n_items=60, n_days=140).to_frame()
    fit = tb.TSBHB().fit(table[table["y"] > 0])
    axes = tb.plots.history(fit, fit.items["mean"].idxmax(), h=28)
    axes.figure.savefig(IMAGES / "first-forecast.png", dpi=130)


def main():
    first_forecast()
    young = tb.TSBHB().fit(tb.datasets.example(n_days=42))
    tb.plots.shrinkage(young).savefig(IMAGES / "shrinkage.png", dpi=90)
    train, test = tb.datasets.example().split(28)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 864, "height": 822})
        page.set_content(tb.criticize(tb.TSBHB().fit(train), test).to_html())
        page.screenshot(path=IMAGES / "report.png")


if __name__ == "__main__":
    run(main)
