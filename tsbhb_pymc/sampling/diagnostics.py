"""Whether an inference run can be trusted, and what to try if not."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import listed
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.abilities import Described
from tsbhb_pymc.posterior.descriptions import Parameter
from tsbhb_pymc.sampling.result import Trace, n_chains


class Diagnostic(NamedTuple):
    """One statistic at its worst, beside its limit."""

    name: str
    value: float
    limit: float
    where: str
    ok: bool
    advice: str


# Ranks are slow to compute, so of many quantities only those that look worst get them.
_MOST_RANKED = 200


def diagnose(
    method: str,
    posterior: Described,
    trace: Trace,
    groups: Sequence[str],
    in_hierarchy: bool = False,
) -> list[Diagnostic]:
    """Run the diagnostics of a method."""
    if method == "predictive":  # whose sampler, if it had one, stays with the user
        return []
    if method == "eb":
        return _optimiser(trace["converged"], _places(trace["converged"], groups, in_hierarchy))
    if method == "advi":
        places = _places(trace["pareto_k"], groups, in_hierarchy)
        # A group has five parameters, and a regression as many as twenty groups.
        return _advi(trace, places, len(groups) + 20 * ("the regression" in places))
    by_group = {name: Parameter(draws, "group", groups) for name, draws in posterior.draws.items()}
    of_chains = _chains(
        ({} if in_hierarchy else by_group) | posterior.parameters(), n_chains(trace)
    )
    return of_chains + (_nuts(trace) if {"diverging", "energy"} <= trace.keys() else [])


def as_table(diagnostics: list[Diagnostic]) -> pd.DataFrame:
    """Tabulate diagnostics, with advice only where it is needed."""
    rows = [d._replace(advice="" if d.ok else d.advice) for d in diagnostics]
    table = pd.DataFrame(rows, columns=Diagnostic._fields).astype({"ok": bool})
    return table.set_index("name").rename_axis("diagnostic")


def _places(values: np.ndarray, groups: Sequence[str], in_hierarchy: bool) -> np.ndarray:
    """Name what a method reports on: each group or a whole hierarchy, and any dynamic parts."""
    first = ["the hierarchy"] if in_hierarchy else groups
    return np.array([*first, "the regression", "the shared part"][: len(values)], object)


def _optimiser(converged: np.ndarray, places: np.ndarray) -> list[Diagnostic]:
    failed = list(places[~converged])
    advice = (
        f"The optimiser did not converge for {listed(failed)}, so those estimates may be off. "
        'Try pooling="global" or method="nuts".'
    )
    return [Diagnostic("not_converged", len(failed), 0, listed(failed), not failed, advice)]


def _least_mixed(draws: np.ndarray) -> np.ndarray:
    """Choose, from draws by quantity, chain and draw, those whose stretches differ most."""
    eighth = max(draws.shape[-1] // 8, 1)
    stretches = draws[..., : draws.shape[-1] // eighth * eighth].reshape(len(draws), -1, eighth)
    differences = ratio(stretches.mean(axis=2).var(axis=1), draws.var(axis=(1, 2)), np.inf)
    return np.sort(np.argsort(-differences)[:_MOST_RANKED])


def _chains(parameters: Mapping[str, Parameter], chains: int) -> list[Diagnostic]:
    from arviz_stats.base import array_stats

    places = [
        place
        for name, parameter in parameters.items()
        for place in ([f"{name} of {label!r}" for label in parameter.labels] or [name])
    ]
    draws = np.vstack([parameter.draws.T for parameter in parameters.values()]).reshape(
        len(places), chains, -1
    )
    chosen = _least_mixed(draws)
    draws, places = draws[chosen], [places[i] for i in chosen]
    # Halving the chains lets a single one be judged too.
    halves = draws[..., : draws.shape[-1] // 2 * 2].reshape(len(places), 2 * chains, -1)
    r_hat = array_stats.rhat(draws if chains > 1 else halves)
    r_hat = np.nan_to_num(r_hat, nan=np.inf)
    where = places[r_hat.argmax()]
    advice = (
        f"The chains disagree on {where} (R-hat {r_hat.max():.3f}), so the posterior is not "
        "reliable yet. Raise tune= and draws=."
    )
    diagnostics = [Diagnostic("r_hat", r_hat.max(), 1.01, where, r_hat.max() <= 1.01, advice)]
    for kind in ("bulk", "tail"):
        ess = np.nan_to_num(
            array_stats.ess(draws, method=kind, prob=(0.05, 0.95) if kind == "tail" else None)
        )
        where = places[ess.argmin()]
        advice = (
            f"The draws of {where} are worth only {ess.min():.0f} independent ones in the {kind} "
            "of the posterior. Raise draws=."
        )
        diagnostics.append(
            Diagnostic(f"ess_{kind}", ess.min(), 400, where, ess.min() >= 400, advice)
        )
    return diagnostics


def _nuts(trace: Trace) -> list[Diagnostic]:
    from arviz_stats.base import array_stats

    divergences = int(trace["diverging"].sum())
    advice = (
        f"{divergences} of the sampler's steps diverged, so it may have missed part of the "
        "posterior. Raise target_accept= to 0.99, merge small groups, or tighten the priors."
    )
    of_steps = [Diagnostic("divergences", divergences, 0, "", divergences == 0, advice)]
    bfmi = np.nan_to_num(array_stats.bfmi(trace["energy"]))
    advice = (
        f"The sampler explored the tails poorly (BFMI {bfmi.min():.2f}). Raise tune=, or tighten "
        "the priors."
    )
    where = f"chain {bfmi.argmin()}"
    return [*of_steps, Diagnostic("bfmi", bfmi.min(), 0.3, where, bfmi.min() >= 0.3, advice)]


def _advi(trace: Trace, places: np.ndarray, n_groups: int) -> list[Diagnostic]:
    elbo, k = trace["elbo"], np.nan_to_num(trace["pareto_k"], nan=np.inf)
    *_, earlier, later = np.array_split(elbo, 4)
    gain = abs(later.mean() - earlier.mean())
    # The ELBO is noisy, so a short run cannot show that it has settled.
    bound = (gain + 2 * np.sqrt(later.var() / len(later) + earlier.var() / len(earlier))) / n_groups
    settling = (
        f"The ELBO may still be changing, by {bound:.2g} a group over the last half of the run. "
        'Raise n=, or use method="nuts".'
    )
    poor = listed(places[k > 0.7], 5)
    fitting = (
        f"ADVI's Normal approximation is poor for {poor} (Pareto k {k.max():.2f}), so the "
        'hyperparameters\' intervals there may be too narrow. Use method="nuts".'
    )
    return [
        Diagnostic("elbo_change", bound, 0.5, "", bound <= 0.5, settling),
        Diagnostic("pareto_k", k.max(), 0.7, repr(places[k.argmax()]), k.max() <= 0.7, fitting),
    ]
