"""The manual's examples run, its links lead somewhere, and it names everything public."""

import inspect
import json
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import tsbhb_pymc as tb
from tests.surface import RESULTS, members
from tsbhb_pymc.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```", re.M | re.S)


def read(path):
    return path.read_text(encoding="utf-8")


def cells(notebook, kind):
    found = json.loads(read(notebook))["cells"]
    return ["".join(cell["source"]) for cell in found if cell["cell_type"] == kind]


def prose(path):
    return BLOCK.sub("", "\n".join(cells(path, "markdown")) if path in NOTEBOOKS else read(path))


def links(path):
    """Each file that a page links to, and the anchor in it."""
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(path)):
        yield (path.parent / target).resolve() if target else path, anchor


def outline(output):
    """The words of some output, whose digits and spacing may differ between machines."""
    return " ".join(re.sub(r"\d+", "0", output).split())


@pytest.fixture(scope="module")
def sales():
    panel = tb.datasets.example(40, 90)
    return panel.to_frame().join(panel.attributes, on="unique_id")


@pytest.mark.sampler
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("^(```python|tsbhb )", read(p), re.M)],
    ids=lambda p: p.stem,
)
def test_examples_run(page, sales, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sales.to_csv("sales.csv", index=False)
    if page.stem != "README":  # which runs as it stands; the others get fewer items by default
        monkeypatch.setattr(tb.datasets.example, "__defaults__", (100, 364))
    namespace, printed = {"__name__": "__main__"}, ""
    for language, code in BLOCK.findall(read(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in re.findall("^tsbhb (.*)", code, re.M):
                assert main(shlex.split(line, comments=True)) == 0, line
        elif language == "text":  # what the block before it printed, with "..." for a gap
            for part in code.split("...\n"):
                assert outline(part) in outline(printed)
        printed = capsys.readouterr().out


def test_links_lead_somewhere():
    def anchors(page):
        titles = re.findall("^#+ (.*)", prose(page), re.M)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    broken = [
        f"{page.relative_to(ROOT)}: {target.name}#{anchor}"
        for page in PAGES + NOTEBOOKS
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_an_index_links_to_every_page():
    """On a Git host, which does not follow a toctree."""
    listed = {target for page in PAGES if page.stem == "index" for target, _ in links(page)}
    pages = {*PAGES, *NOTEBOOKS, *ROOT.glob("docs/*/*.rst")}
    assert pages - listed == {ROOT / "README.md", ROOT / "docs" / "index.md"}


def test_the_manual_names_everything_public():
    manual = " ".join(map(read, PAGES))
    names = [*tb.__all__, *tb.plots.__all__, *tb.datasets.__all__, *members(tb.Fit)]
    assert [name for name in names if not re.search(rf"\b{name}\b", manual)] == []


def reference():
    """What the reference describes, by dotted name, and the rest of each one's directive."""
    found = {}
    for text in map(read, ROOT.glob("docs/reference/*.rst")):
        for name, rest in re.findall(r"^\.\. auto\w+:: ([\w.]+)(.*(?:\n .*)*)", text, re.M):
            module = re.search(r"currentmodule:: (\S+)", text)[1]
            found[name if "." in name else f"{module}.{name}"] = rest
    return found


def test_the_reference_lists_every_public_name():
    public = {f"{m.__name__}.{name}" for m in (tb, tb.plots, tb.datasets) for name in m.__all__}
    listed = set(reference())
    assert public - listed == {f"tsbhb_pymc.{x}" for x in ("__version__", "datasets", "plots")}
    returned = {name.rpartition(".")[2] for name in listed - public}
    assert returned == RESULTS - {name.rpartition(".")[2] for name in public}


def test_the_reference_has_just_the_public_members_and_constructors():
    for name, rest in reference().items():
        kind = pkgutil.resolve_name(name)
        if inspect.isclass(kind) and not issubclass(kind, BaseException):
            listed = set(re.findall(r"\w+", rest.partition(":members:")[2]))
            described = " ".join(re.findall(r"^([\w*, ]+) : ", inspect.getdoc(kind), re.M))
            public = set(members(kind))
            if kind is tb.TSBHB:
                public.remove("covariates")  # always empty, and no option of this model
            assert public - set(re.findall(r"\w+", described)) <= listed <= public, name
            assert rest.startswith("()") == (kind.__name__ in RESULTS), name


def test_every_arviz_function_that_is_named_is_also_run():
    """The manual's examples and the notebooks run in tests, so a call in either counts."""
    notebooks, manual = [*map(read, NOTEBOOKS)], [*map(read, PAGES)]
    source, tests = ([*map(read, (ROOT / top).rglob("*.py"))] for top in ("tsbhb_pymc", "tests"))
    examples = [code for kind, code in BLOCK.findall("\n".join(manual)) if kind == "python"]
    examples += [code for notebook in NOTEBOOKS for code in cells(notebook, "code")]
    named = set(re.findall(r"\baz\.(\w+)", " ".join(manual + notebooks + source)))
    run = set(re.findall(r"\baz\.(\w+)", " ".join(examples + tests)))
    assert len(named) > 5
    assert named - run == set()
