"""The rules of docs/architecture.md that the import contract cannot state."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Protocols of NamedTuple and Jupyter, and os._exit.
NOT_OURS = {"_replace", "_fields", "_asdict", "_repr_html_", "_repr_png_", "_exit"}


def is_private(name):
    return name.startswith("_") and name != "_" and not name.endswith("__") and name not in NOT_OURS


def borrowed(source):
    """The private names that a file imports, or uses without defining them."""
    own, used, imported = set(), set(), set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                own.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                own.add(name)
            case ast.Attribute(attr=name) | ast.keyword(arg=str(name)):
                used.add(name)
            case ast.Call(
                func=ast.Name(id="getattr" | "setattr") | ast.Attribute(attr="setattr" | "object"),
                args=[_, ast.Constant(value=str(name)), *_],
            ):
                used.add(name)
            case ast.ImportFrom(names=names):
                imported |= {alias.name for alias in names}
    return sorted(filter(is_private, (used - own) | imported))


def test_no_file_uses_the_private_names_of_another():
    files = [f for top in ("tsbhb_pymc", "tests", "benchmarks") for f in (ROOT / top).rglob("*.py")]
    found = {str(file): borrowed(file.read_text(encoding="utf-8")) for file in files}
    assert {file: names for file, names in found.items() if names} == {}


def test_borrowed_names_are_found():
    source = "from m import _a\nfit._b\nreplace(fit, _c=1)\ngetattr(m, '_d')\n_e = 1\nthing._e"
    assert borrowed(source) == ["_a", "_b", "_c", "_d"]


def test_at_most_eight_files_stand_at_the_top():
    assert len([path for path in (ROOT / "tsbhb_pymc").iterdir() if path.is_file()]) <= 8


def test_the_tests_mirror_the_package():
    def folders(top, files):
        return {file.parent.relative_to(ROOT / top) for file in (ROOT / top).glob(f"*/**/{files}")}

    tested = folders("tests", "test_*.py") - {Path("project")}
    source = folders("tsbhb_pymc", "*.py")
    assert tested <= source
    assert {folder.parts[0] for folder in tested} == {folder.parts[0] for folder in source}


def test_no_two_public_classes_share_a_name():
    """Earlier formats keep the names that they had."""
    files = [file for file in (ROOT / "tsbhb_pymc").rglob("*.py") if "legacy" not in file.parts]
    names = Counter(
        name
        for file in files
        for name in re.findall(r"^class ([A-Z]\w*)", file.read_text(encoding="utf-8"), re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_page_names_every_folder_and_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    package = ROOT / "tsbhb_pymc"
    folders = {file.parent.name for file in package.glob("*/__init__.py")}
    assert {folder for folder in folders if f"`{folder}/`" not in page} == set()
    named = re.findall(r"`([\w/]+\.py)`", page)
    assert [f for f in named if not (ROOT / f).exists() and not any(package.rglob(f))] == []
