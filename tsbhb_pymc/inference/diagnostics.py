"""Whether an inference run can be trusted, and what to try if not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.inference.result import Inference, n_chains
from tsbhb_pymc.messages import listed


class Diagnostic(NamedTuple):
    """One statistic at its worst, beside its limit."""

    name: str
    value: float
    limit: float
    where: str
    ok: bool
    advice: str


def diagnose(method: str, inference: Inference, groups: Sequence[str]) -> list[Diagnostic]:
    """Run the diagnostics of a method."""
    return {"eb": _optimiser, "nuts": _nuts, "advi": _advi}[method](inference, groups)


def as_table(found: list[Diagnostic]) -> pd.DataFrame:
    """Tabulate diagnostics, with advice only where it is needed."""
    table = pd.DataFrame([d._replace(advice="" if d.ok else d.advice) for d in found])
    return table.set_index("name").rename_axis("diagnostic")


def _optimiser(inference: Inference, groups: Sequence[str]) -> list[Diagnostic]:
    failed = [g for g, ok in zip(groups, inference.trace["converged"], strict=True) if not ok]
    advice = (
        f"The optimiser did not converge for {listed(failed)}, so those estimates may be off. "
        'Try pooling="global" or method="nuts".'
    )
    return [Diagnostic("not_converged", len(failed), 0, listed(failed), not failed, advice)]


def _nuts(inference: Inference, groups: Sequence[str]) -> list[Diagnostic]:
    from arviz_stats.base import array_stats

    chains = n_chains(inference.trace)
    places = [f"{name} of {group!r}" for name in inference.draws for group in groups]
    draws = np.concatenate([x.T for x in inference.draws.values()]).reshape(len(places), chains, -1)
    # Halving the chains lets a single one be judged too.
    halves = draws[..., : draws.shape[-1] // 2 * 2].reshape(len(places), 2 * chains, -1)
    r_hat = array_stats.rhat(draws if chains > 1 else halves)
    r_hat = np.nan_to_num(r_hat, nan=np.inf)
    where = places[r_hat.argmax()]
    advice = (
        f"The chains disagree on {where} (R-hat {r_hat.max():.3f}), so the posterior is not "
        "reliable yet. Raise tune= and draws=."
    )
    found = [Diagnostic("r_hat", r_hat.max(), 1.01, where, r_hat.max() <= 1.01, advice)]
    for kind in ("bulk", "tail"):
        ess = np.nan_to_num(
            array_stats.ess(draws, method=kind, prob=(0.05, 0.95) if kind == "tail" else None)
        )
        where = places[ess.argmin()]
        advice = (
            f"The draws of {where} are worth only {ess.min():.0f} independent ones in the {kind} "
            "of the posterior. Raise draws=."
        )
        found.append(Diagnostic(f"ess_{kind}", ess.min(), 400, where, ess.min() >= 400, advice))
    divergences = int(inference.trace["diverging"].sum())
    advice = (
        f"{divergences} of the sampler's steps diverged, so it may have missed part of the "
        "posterior. Raise target_accept= to 0.99, merge small groups, or tighten the priors."
    )
    found.append(Diagnostic("divergences", divergences, 0, "", divergences == 0, advice))
    bfmi = np.nan_to_num(array_stats.bfmi(inference.trace["energy"]))
    advice = (
        f"The sampler explored the tails poorly (BFMI {bfmi.min():.2f}). Raise tune=, or tighten "
        "the priors."
    )
    where = f"chain {bfmi.argmin()}"
    return [*found, Diagnostic("bfmi", bfmi.min(), 0.3, where, bfmi.min() >= 0.3, advice)]


def _advi(inference: Inference, groups: Sequence[str]) -> list[Diagnostic]:
    elbo, k = inference.trace["elbo"], np.nan_to_num(inference.trace["pareto_k"], nan=np.inf)
    *_, earlier, later = np.array_split(elbo, 4)
    gain = abs(later.mean() - earlier.mean())
    # The ELBO is noisy, so a short run cannot show that it has settled.
    bound = (gain + 2 * np.sqrt(later.var() / len(later) + earlier.var() / len(earlier))) / len(
        groups
    )
    settling = (
        f"The ELBO may still be changing, by {bound:.2g} a group over the last half of the run. "
        'Raise n=, or use method="nuts".'
    )
    poor = listed(np.array(groups)[k > 0.7], 5)
    fitting = (
        f"ADVI's Normal approximation is poor for {poor} (Pareto k {k.max():.2f}), so the "
        'hyperparameters\' intervals there may be too narrow. Use method="nuts".'
    )
    return [
        Diagnostic("elbo_change", bound, 0.5, "", bound <= 0.5, settling),
        Diagnostic("pareto_k", k.max(), 0.7, repr(groups[k.argmax()]), k.max() <= 0.7, fitting),
    ]
