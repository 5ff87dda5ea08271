"""Checks on the inference itself: the sampler, and the weight of the priors."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.verdicts import Cost, Finding, Measure, apart, require
from tsbhb_pymc.forecasting import tables
from tsbhb_pymc.forecasting.datatree import to_datatree
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.plots import style
from tsbhb_pymc.posterior.abilities import Posterior, Regresses, offers
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.sampling.result import n_chains

_FLOORS = ("ess_bulk", "ess_tail", "bfmi")
_PRIOR_MATTERS = 0.05
_ITEMS_A_GROUP, _MOST_ITEMS = 100, 1000


def _draw_trace(record: FitRecord) -> Figure:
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
            [record.trace["converged"].sum(), tables.diagnostics(record)["value"].iloc[0]],
            color=style.BLUE,
        )
        style.finish(ax, "The optimiser", "outcome", "estimates")
    return figure


def _between_runs(evidence: Evidence) -> Cost:
    """Compare the forecasts of the first half of the draws with those of the second."""
    record = evidence.record
    items = evidence.places[evenly(evidence.n_items, _MOST_ITEMS)]
    law = record.posterior.law(Targets(items, record.history.stop[items]))
    if len(law.p) == 1:
        return Cost("Forecasts may be off by an unknown amount, for any item.")
    first = 1.0 * (np.arange(len(law.p)) < len(law.p) / 2)
    one, other = law.mean(first), law.mean(1 - first)
    gap = np.abs(ratio(one, other, 1) - 1)
    sentence = (
        f"Two halves of the draws give forecasts {apart(gap.mean(), 0, '.0%')[0]} apart on "
        "average, and a fault that they share would not show"
    )
    return costs.hitting(record, sentence, items, gap, first_half=one, second_half=other)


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
    fault, _, advice = next(iter(table.query("not ok")["advice"]), "").rstrip(".").rpartition(". ")
    return Finding(
        measures=measures,
        fine="The sampler's diagnostics are healthy",
        fault=fault,
        precaution=advice[:1].lower() + advice[1:],
        cost=lambda: _between_runs(evidence),
        draw=lambda: _draw_trace(record),
    )


def _under_priors(posterior: Posterior, targets: Targets, log_prior: Any) -> list[np.ndarray]:
    """Give the mean forecasts when the priors count once, half and double."""
    powers = (1, 0.5, 2)
    if regression := offers(posterior, Regresses):  # with too many coefficients to reweight draws
        return [regression.with_prior_scaled(power).law(targets).mean() for power in powers]
    columns = [density.to_numpy().reshape(posterior.n_draws, -1) for density in log_prior.values()]
    total, law = np.hstack(columns).sum(axis=1)[evenly(posterior.n_draws)], posterior.law(targets)
    return [law.mean(special.softmax((power - 1) * total)) for power in powers]


def prior_sensitivity(evidence: Evidence) -> Finding:
    """Check how far forecasts move when the priors count half or double."""
    record = evidence.record
    require(record.method != "eb", 'Empirical Bayes has no priors; fit with method="nuts".')
    require(bool(record.priors), "The priors are in your own model; try az.psense_summary on it.")
    log_prior = to_datatree(record, None, {"log_prior"}, evidence.rng).log_prior.dataset
    posterior, changes, by_item = record.posterior, {}, np.zeros(record.latest.n_items)
    for place, name in enumerate(tables.hyperparameters(record).index):
        items = evidence.rng.permutation(np.flatnonzero(posterior.group == place))[:_ITEMS_A_GROUP]
        # Independent groups each have priors of their own. A hierarchy's are shared.
        of_group = log_prior.isel(group=place, missing_dims="ignore")
        plain, *scaled = _under_priors(
            posterior, Targets(items, record.history.stop[items]), of_group
        )
        by_item[items] = max((np.abs(mean / plain - 1) for mean in scaled), key=np.mean)
        changes[name] = by_item[items].mean()
    change = pd.Series(changes).sort_values()
    name = "mean change of a group's forecasts, at its largest"
    measures = [Measure(name, change.iloc[-1], 0, _PRIOR_MATTERS, 0, _PRIOR_MATTERS)]

    def cost() -> Cost:
        sentence = f"A single item's forecast moves by up to {by_item.max():.0%}"
        return costs.hitting(record, sentence, np.arange(len(by_item)), by_item, change=by_item)

    def draw() -> Figure:
        figure, (ax,) = figures.blank()
        shown = change.tail(10)
        names = list(map(style.label, shown.index))
        ax.barh(range(len(shown)), 100 * shown, color=style.BLUE, tick_label=names)
        ax.axvline(100 * _PRIOR_MATTERS, color=style.RED, linestyle="--", label="begins to matter")
        style.finish(ax, "If the priors counted half or double", "change in forecasts (%)", "group")
        return figure

    return Finding(
        measures=measures,
        fine="The forecasts hardly depend on the priors",
        fault=(
            f"Forecasts in {change.index[-1]!r} move by {change.iloc[-1]:.0%} with the weight of "
            f"the priors"
        ),
        precaution="set priors that you can defend",
        cost=cost,
        draw=draw,
    )
