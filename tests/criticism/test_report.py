import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import tsbhb_pymc as tb
from tests.builders import long
from tests.conftest import unavailable
from tsbhb_pymc.criticism.remedies import Choice

SCRIPT = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def criticism(simulation):
    groups = simulation.items["group"].replace({"fast": "<img src=x>", "slow": "$b^{$ 部品"})
    dead = {name: [30] * 40 + [0] * 40 for name in (SCRIPT, "$a_{$", *"abcdefgh")}
    return tb.criticize(tb.TSBHB(groups, alias="<b>").fit(simulation.panel).update(long(dead)))


@pytest.fixture(scope="module")
def path(criticism, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    criticism.to_html(path)
    return path


@pytest.mark.slow
def test_the_inline_view_escapes_text(criticism):
    inline = criticism._repr_html_()
    assert "&lt;script&gt;" in inline
    assert "<script" not in inline
    assert "Most affected: &#39;" in inline
    assert "tb.DynamicTSBHB(pooling=" in inline


def test_a_remedy_points_to_options_that_are_too_long_to_write_out():
    choice = Choice(dynamic=True, pooling={"a": "b"}, holidays=(("2024-01-01", "New Year"),))
    assert (
        choice.call
        == "tb.DynamicTSBHB(pooling=fit.model.pooling, holidays=criticism.recommended.holidays)"
    )
    assert choice.flags is None
    assert Choice(dynamic=True, holidays="US").flags == "--model dynamic --holidays US"


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_a_browser(criticism, path, width):
    chromium = os.environ.get("TSBHB_CHROMIUM") or shutil.which("chromium")
    if not chromium:
        unavailable("no chromium on PATH; set TSBHB_CHROMIUM")
    trouble, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": width, "height": 800})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: trouble.append(message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert SCRIPT in page.inner_text("body")
        assert page.evaluate("document.images.length") > 8
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator(".findings .badge").all_inner_texts() == list(
            criticism.to_frame()["verdict"]
        )
    assert trouble == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_a_checks_figure_shows_in_jupyter_without_pyplot(criticism):
    assert criticism.checks["season"].figure._repr_png_().startswith(b"\x89PNG")
