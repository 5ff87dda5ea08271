"""Write docs/reference.md from the docstrings: `python -m tests.reference`."""

import inspect
import re
import textwrap
from pathlib import Path

import tsbhb_pymc as tb
from tests.surface import RESULTS, members
from tsbhb_pymc.criticism.report import Criticism
from tsbhb_pymc.criticism.verdicts import Check
from tsbhb_pymc.evaluation.backtest import Backtest
from tsbhb_pymc.evaluation.comparison import Comparison

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
SECTIONS = {
    "Data": "read_panel Panel",
    "Models": "TSBHB DynamicTSBHB Hierarchy Prior from_posterior from_predictive load",
    "Fits": "Fit",
    "Judging a model": "criticize Criticism Check compare Comparison",
    "Backtests": "backtest Backtest backtest_stock",
    "Errors and warnings": "TsbhbError InputError FitWarning",
}
RETURNED = {kind.__name__: kind for kind in (Criticism, Check, Comparison, Backtest)}
LISTS = {"Parameters", "Attributes", "Returns", "Raises", "Warns"}


def _call(name, thing):
    signature = inspect.signature(thing)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    text = f"{name}{inspect.Signature(plain)}".replace("<factory>", "{}")
    lines = textwrap.wrap(
        text, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return textwrap.indent("\n".join(lines), "    ")


def _entries(title, body):
    for head, text in re.findall(r"^(\S.*)((?:\n .*)*)", body, re.M):
        name, _, kind = head.partition(" : ")
        name = f"`{name}`" if title in ("Parameters", "Attributes") else name
        yield f"- {name}" + f" ({kind})" * bool(kind) + f": {' '.join(text.split())}" * bool(text)


def _text(thing):
    intro, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(thing).replace("``", "`"))
    parts = [intro]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.indent(body, "    ") if title == "Examples" else body
        parts += [f"*{title}*", "\n".join(_entries(title, body)) if title in LISTS else body]
    return parts


def _described(name, thing):
    is_class = inspect.isclass(thing)
    is_error = is_class and issubclass(thing, BaseException)
    has_call = not is_error and thing.__name__ not in RESULTS
    parts = [f"### {name}", *([_call(name, thing)] if has_call else []), *_text(thing)]
    own = {k: getattr(thing, k, None) for k in members(thing)} if is_class and not is_error else {}
    values = [
        f"- `{key}`: {inspect.getdoc(x)}"
        for key, x in own.items()
        if inspect.isdatadescriptor(x) or hasattr(x, "attrname")
        if f"`{key}`" not in " ".join(parts)
    ]
    parts += ["*Properties*", "\n".join(values)] if values else []
    for key, x in own.items():
        if inspect.isroutine(x) and not hasattr(x, "attrname"):
            parts += [f"#### {thing.__name__}.{key}", _call(key, x), *_text(x)]
    return parts


def page():
    sections = {
        title: {
            "tb." * (name not in RETURNED) + name: RETURNED.get(name) or getattr(tb, name)
            for name in names.split()
        }
        for title, names in SECTIONS.items()
    }
    for title, module in {"Plots": "plots", "Data sets": "datasets"}.items():
        own = getattr(tb, module)
        sections[title] = {f"tb.{module}.{name}": getattr(own, name) for name in own.__all__}
    parts = [
        "# Reference",
        "<!-- Generated from the docstrings by `python -m tests.reference`. -->",
        "Every public name, after `import tsbhb_pymc as tb`. `tb.__version__` is the version.",
    ]
    for title, things in sections.items():
        parts += [
            f"## {title}",
            *(x for name, thing in things.items() for x in _described(name, thing)),
        ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
