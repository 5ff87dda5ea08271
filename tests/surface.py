"""Describe the public surface, and find what a description has lost of an earlier one.

`python -m tests.surface` prints the description. Add its new names to `fixtures/surface.json` when
they are released, and never take one out.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re

import pandas as pd

import tsbhb_pymc as tb
from tsbhb_pymc.cli import main

# Of these classes the manual describes only some members; the rest serve the package.
DOCUMENTED = {
    "Panel": "from_frame ids attributes notices n_items freq to_frame split",
    "Prior": "distribution parameters",
    "Check": "name verdict finding statistics figure table cost items",
    "Criticism": "checks fit notices verdict recommended remedies to_frame to_html",
}
HOOKS = {"infer"}
# Made by the package and never by a user, so their constructors are not public.
RESULTS = {"Fit", "Panel", "Backtest", "Comparison", "Criticism", "Check", "Simulation"}


def _parameters(function):
    return [
        f"{p.name} {p.kind.name.lower()}" + f" = {p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    if kind.__name__ in DOCUMENTED:
        names = DOCUMENTED[kind.__name__].split()
    else:
        names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))} - HOOKS
    fields = {field.name for field in dataclasses.fields(kind)}
    return sorted(n for n in names if n[0] != "_" and (n in fields or hasattr(kind, n)))


def _small_panel():
    return tb.datasets.simulate(36, 40, random_seed=1).panel


def calls():
    """Each function's and method's parameters, and each module's and class's names."""
    panel = _small_panel()
    fit = tb.TSBHB().fit(panel)
    criticism = tb.criticize(fit)
    results = [tb.backtest("zero", panel, 5), tb.compare({"a": fit, "b": fit}), criticism]
    things = {type(x).__name__: type(x) for x in (*results, criticism.checks["zeros"])}
    found = {}
    for prefix, module in {"tb": tb, "tb.plots": tb.plots, "tb.datasets": tb.datasets}.items():
        found[prefix] = sorted(module.__all__)
        things |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in things.items():
        if inspect.isfunction(thing):
            found[f"{name}()"] = _parameters(thing)
        elif inspect.isclass(thing) and issubclass(thing, BaseException):
            found[f"{name} is"] = [base.__name__ for base in thing.__mro__]
        elif inspect.isclass(thing):
            found[name] = members(thing)
            if thing.__name__ not in RESULTS:
                found[f"{name}()"] = _parameters(thing)
            for member in found[name]:
                if callable(getattr(thing, member, None)):
                    found[f"{name}.{member}()"] = _parameters(getattr(thing, member))
    return found


def _help(*command):
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return shown.getvalue()


def flags():
    """Each command's flags, and their choices."""
    commands = re.search(r"\{([\w,]+)\}", _help())[1].split(",")
    found = {"tsbhb": sorted([*commands, *set(re.findall(r"--[\w-]+", _help()))])}
    for command in commands:
        text = _help(command)
        names = set(re.findall(r"(?:^  |, )(--?\w[\w-]*)", text, re.M))
        for flag, choices in re.findall(r"^  (--[\w-]+) \{(.*?)\}", text, re.M):
            names |= {f"{flag} {choice}" for choice in choices.split(",")}
        found[f"tsbhb {command}"] = sorted(names)
    return found


def _labels(table):
    columns = [c if isinstance(c, str) else " ".join(c) for c in table.columns]
    return [*(f"index {name}" for name in table.index.names if name), *columns]


def _tree(tree):
    return [
        f"{group}/{name}{list(x.dims)}" for group in tree for name, x in tree[group].items()
    ] + [f"attribute {name}" for name in tree.attrs]


def _models():
    return {
        "TSBHB": tb.TSBHB("group"),
        "gamma": tb.TSBHB("group", size="gamma"),
        "dynamic": tb.DynamicTSBHB("group"),
    }


def outputs():
    """The columns of every table under empirical Bayes, and the variables of its datatree."""
    panel, found = _small_panel(), {}
    train, test = panel.split(5)
    tables = {"to_frame": panel.to_frame()}
    for name, model in _models().items():
        fit = model.fit(train)
        tables |= {
            f"{name} forecast": fit.forecast(1, 80, 0.975, probability=True),
            f"{name} fitted_values": fit.fitted_values(80),
            f"{name} stock_levels": fit.stock_levels(2, quantiles=0.5, n_samples=100),
            f"{name} hyperparameters": fit.hyperparameters,
            f"{name} items": fit.items,
            f"{name} effects": fit.effects,
            f"{name} diagnostics": fit.diagnostics(),
        }
        found[f"{name} sample"] = list(fit.sample(1, 2).dims)
        found[f"{name} datatree"] = _tree(fit.to_datatree(posterior_predictive=True))
    promoted = train.to_frame().assign(promo=lambda frame: frame.index % 3 == 0)
    effects = tb.DynamicTSBHB(covariates=["promo"]).fit(promoted).effects
    found["dynamic effects, rows"] = list(effects.index.unique("effect"))
    fit = tb.TSBHB().fit(train)
    backtest = tb.backtest([tb.TSBHB(), "zero"], panel, 5)
    comparison, criticism = tb.compare({"a": fit, "b": fit}, test), tb.criticize(fit, test)
    simulation = tb.datasets.simulate(3, 3, random_seed=0)
    tables |= {
        "backtest scores": backtest.scores,
        "backtest forecasts": backtest.forecasts,
        "backtest by": backtest.by("lead"),
        "backtest differences": backtest.differences(),
        "backtest_stock": tb.backtest_stock(tb.TSBHB(), panel, 5, 1, n_samples=400),
        "criticism": criticism.to_frame(),
        "check statistics": criticism.checks["zeros"].statistics,
        "worst items": criticism.checks["worst items"].table,
        "held-out scores": criticism.checks["held-out scores"].table,
        "simulation hyperparameters": simulation.hyperparameters,
        "simulation items": simulation.items,
        "example attributes": tb.datasets.example(5).attributes,
    }
    for name in ("hyperparameters", "groups", "items", "scores"):
        tables[f"comparison {name}"] = getattr(comparison, name)
    found["checks"] = sorted(criticism.checks)
    return found | {name: _labels(pd.DataFrame(table)) for name, table in tables.items()}


def _variables(model, data):
    variables = [*model.basic_RVs, *model.deterministics, *model.potentials]
    variables += model.data_vars if data else []
    return [f"{x.name}{list(model.named_vars_to_dims.get(x.name, []))}" for x in variables]


def built():
    """The variables of each PyMC model. A collapsed model's data tables are working storage."""
    found = {}
    for name, model in _models().items():
        found[f"{name} build"] = _variables(model.build(_small_panel()), data=False)
        if name != "dynamic":
            written_out = model.build(_small_panel(), collapsed=False)
            found[f"{name} build, written out"] = _variables(written_out, data=True)
    return found


def sampled(fits):
    """The datatrees and diagnostics of fits by NUTS and ADVI."""
    extras = dict.fromkeys(["prior", "posterior_predictive", "log_likelihood", "log_prior"], True)
    found = {}
    for name, fit in fits.items():
        found[f"{name} datatree"] = _tree(fit.to_datatree(fit.items.index[:1], **extras))
        found[f"{name} diagnostics"] = list(fit.diagnostics().index)
    return found


def _broken_call(released, current):
    """Name the parameters through which a released call would now fail or mean something else."""
    positional = [p for p in released if " positional" in p]
    now = {p.partition(" ")[0]: p for p in current}

    def kept(parameter):
        found = now.get(parameter.partition(" ")[0], "")
        if parameter in positional and current[positional.index(parameter) :][:1] != [found]:
            return False
        # Gaining a default, or a position, breaks no call.
        forms = {parameter, parameter.replace("keyword_only", "positional_or_keyword")}
        return found in forms or found.partition(" = ")[0] in forms

    known = {p.partition(" ")[0] for p in released}
    required = [p for name, p in now.items() if name not in known and not re.search("=| var_", p)]
    return [p for p in released if not kept(p)] + required


def lost(released, current):
    """List what a program written against `released` would miss in `current`."""
    missing = []
    for name, entries in released.items():
        now = current.get(name, [])
        broken = _broken_call(entries, now) if name.endswith("()") else set(entries) - set(now)
        missing += [f"{name}: {entry}" for entry in sorted(broken)]
    return missing


if __name__ == "__main__":
    runs = {"nuts": "TSBHB", "advi": "TSBHB", "gamma nuts": "gamma", "dynamic nuts": "dynamic"}
    fits = {
        name: _models()[model].fit(_small_panel(), name[-4:], random_seed=1, progressbar=False)
        for name, model in runs.items()
    }
    parts = {"calls": calls(), "flags": flags(), "outputs": outputs(), "built": built()}
    print(json.dumps(parts | {"sampled": sampled(fits)}, indent=1))
