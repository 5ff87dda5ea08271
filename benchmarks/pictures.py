"""Draw the README's two pictures from the simulated example."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

import tsbhb_pymc as tb
from benchmarks.common import run

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def main():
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
