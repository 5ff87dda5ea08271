"""Checks on the inference itself: the sampler, and the weight of the priors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.core.dynamic.posterior import DynamicPosterior
from tsbhb_pymc.core.posterior import Posterior, Targets, evenly
from tsbhb_pymc.criticism import figures
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.verdicts import Finding, Measure, require
from tsbhb_pymc.fitted import tables
from tsbhb_pymc.fitted.datatree import to_datatree
from tsbhb_pymc.inference.result import n_chains
from tsbhb_pymc.plots import style

_FLOORS = ("ess_bulk", "ess_tail", "bfmi")
_PRIOR_MATTERS = 0.05
_ITEMS_A_GROUP = 100


def sampler(evidence: Evidence) -> Finding:
    """Check the diagnostics of NUTS or ADVI."""
    record, table = evidence.record, tables.diagnostics(evidence.record)
    require(record.method != "eb" or not table["ok"].all(), "Empirical Bayes uses no sampler.")
    # These limits already say what matters, so any breach is a flag.
    measures = [
        Measure(
            name,
            value,
            limit if name in _FLOORS else -np.inf,
            np.inf if name in _FLOORS else limit,
            limit,
            1e-12,
        )
        for name, value, limit in table[["value", "limit"]].itertuples()
    ]
    figure, (ax,) = figures.blank()
    if "energy" in record.trace:
        chains = record.trace["energy"]
        for chain, colour in zip(chains, style.COLOURS, strict=False):
            ax.plot(chain - chains.mean(), color=colour, linewidth=0.4, alpha=0.7, rasterized=True)
        style.finish(ax, "The chains, which should overlap", "draw", "energy, less its mean")
    elif record.method == "advi":
        elbo = pd.Series(record.trace["elbo"])
        ax.plot(
            (elbo - elbo.iloc[len(elbo) // 2 :].mean()).rolling(max(len(elbo) // 40, 1)).mean(),
            color=style.BLUE,
        )
        style.finish(
            ax, "The ELBO, which should level off", "step", "moving mean, less its final level"
        )
    elif record.method == "external":
        rates = record.posterior.state["p"].mean(axis=1).reshape(n_chains(record.trace), -1)
        for chain, colour in zip(rates, style.COLOURS, strict=False):
            ax.plot(chain, color=colour, linewidth=0.4, alpha=0.7, rasterized=True)
        style.finish(ax, "The chains, which should overlap", "draw", "the items' mean rate")
    else:
        ax.bar(
            ["converged", "did not"],
            [record.trace["converged"].sum(), table["value"].iloc[0]],
            color=style.BLUE,
        )
        style.finish(ax, "The optimiser", "outcome", "estimates")
    fault, _, advice = next(iter(table.query("not ok")["advice"]), "").rstrip(".").rpartition(". ")
    return Finding(
        measures,
        "The sampler's diagnostics are healthy",
        fault,
        advice[:1].lower() + advice[1:],
        figure,
    )


def _under_priors(posterior: Posterior, targets: Targets, log_prior: Any) -> list[np.ndarray]:
    """Give the mean forecasts when the priors count once, half and double."""
    powers = (1, 0.5, 2)
    if isinstance(posterior, DynamicPosterior):  # with too many coefficients to reweight draws
        scaled = map(posterior.coefficients.with_prior_scaled, powers)
        return [replace(posterior, coefficients=own).law(targets).mean() for own in scaled]
    columns = [x.to_numpy().reshape(posterior.n_draws, -1) for x in log_prior.values()]
    total, law = np.hstack(columns).sum(axis=1)[evenly(posterior.n_draws)], posterior.law(targets)
    return [law.mean(special.softmax((power - 1) * total)) for power in powers]


def prior_sensitivity(evidence: Evidence) -> Finding:
    """Check how far forecasts move when the priors count half or double."""
    record = evidence.record
    require(record.method != "eb", 'Empirical Bayes has no priors; fit with method="nuts".')
    require(bool(record.priors), "The priors are in your own model; try az.psense_summary on it.")
    log_prior = to_datatree(record, None, {"log_prior"}, evidence.rng).log_prior.dataset
    posterior, changes = record.posterior, {}
    for place, name in enumerate(tables.hyperparameters(record).index):
        items = evidence.rng.permutation(np.flatnonzero(posterior.group == place))[:_ITEMS_A_GROUP]
        # Independent groups each have priors of their own. A hierarchy's are shared.
        own = log_prior.isel(group=place, missing_dims="ignore")
        plain, *scaled = _under_priors(posterior, Targets(items, record.history.stop[items]), own)
        changes[name] = max(np.abs(mean / plain - 1).mean() for mean in scaled)
    change = pd.Series(changes).sort_values()
    name = "mean change of a group's forecasts, at its largest"
    measures = [Measure(name, change.iloc[-1], 0, _PRIOR_MATTERS, 0, _PRIOR_MATTERS)]
    figure, (ax,) = figures.blank()
    shown = change.tail(10)
    ax.barh(
        range(len(shown)),
        100 * shown,
        color=style.BLUE,
        tick_label=list(map(style.label, shown.index)),
    )
    ax.axvline(100 * _PRIOR_MATTERS, color=style.RED, linestyle="--", label="begins to matter")
    style.finish(ax, "If the priors counted half or double", "change in forecasts (%)", "group")
    fault = (
        f"Forecasts in {change.index[-1]!r} move by {change.iloc[-1]:.0%} with the weight of "
        f"the priors"
    )
    advice = "merge that group with another, or set priors that you can defend"
    return Finding(measures, "The forecasts hardly depend on the priors", fault, advice, figure)
