"""Every example in the manual runs, and the manual names everything public."""

import inspect
import json
import re
import shlex
from pathlib import Path

import pytest

import tsbhb_pymc as tb
from tests import reference
from tsbhb_pymc.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def sales():
    panel = tb.datasets.example(40, 90)
    return panel.to_frame().join(panel.attributes, on="unique_id")


@pytest.mark.sampler
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("^(import|tsbhb) ", p.read_text(), re.M)],
    ids=lambda p: p.stem,
)
def test_examples_run(page, sales, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales.to_csv("sales.csv", index=False)
    if page.stem != "README":  # which runs as it stands; the others get fewer items by default
        monkeypatch.setattr(tb.datasets.example, "__defaults__", (100, 364))
    namespace = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for line in re.findall("^tsbhb (.*)", code, re.M):
            assert main(shlex.split(line, comments=True)) == 0, line


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_manual_names_everything_public():
    manual = " ".join(page.read_text() for page in PAGES if page != reference.PAGE)
    members = [name for name, _ in inspect.getmembers(tb.Fit) if not name.startswith("_")]
    names = [*tb.__all__, *tb.plots.__all__, *tb.datasets.__all__, *members]
    assert [name for name in names if not re.search(rf"\b{name}\b", manual)] == []


def test_the_reference_is_that_of_todays_docstrings():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.page(), "run python -m tests.reference"
    assert [name for name in tb.__all__ if f"tb.{name}" not in page] == []


def test_every_arviz_function_that_is_named_is_also_run():
    """The manual's examples and the notebooks run in tests, so a call in either counts."""
    notebooks = [path.read_text() for path in ROOT.glob("notebooks/*.ipynb")]
    manual = [page.read_text() for page in PAGES]
    source, tests = (
        [p.read_text() for p in (ROOT / top).rglob("*.py")] for top in ("tsbhb_pymc", "tests")
    )
    examples = re.findall(r"^```python\n(.*?)^```", "\n".join(manual), re.M | re.S)
    cells = [
        c["source"]
        for text in notebooks
        for c in json.loads(text)["cells"]
        if c["cell_type"] == "code"
    ]
    named = set(re.findall(r"\baz\.(\w+)", " ".join(manual + notebooks + source)))
    run = set(re.findall(r"\baz\.(\w+)", " ".join([*examples, *map("".join, cells), *tests])))
    assert len(named) > 5
    assert named - run == set()
