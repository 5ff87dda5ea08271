"""The list of checks, and running them all."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tsbhb_pymc.criticism import heldout, inference, shapes, timing
from tsbhb_pymc.criticism.dependence import dependence
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.futures import Futures
from tsbhb_pymc.criticism.season import season
from tsbhb_pymc.criticism.verdicts import FLAGGED, CannotRunError, Finding
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import counted

OF_HISTORY: dict[str, Callable[[Evidence], Finding]] = {
    "sampler": inference.sampler,
    "zeros": shapes.zeros,
    "sizes": shapes.sizes,
    "total units": shapes.total_units,
    "clustering": timing.clustering,
    "obsolescence": timing.obsolescence,
    "drift": timing.drift,
    "season": season,
    "dependence": dependence,
    "prior sensitivity": inference.prior_sensitivity,
    "worst items": shapes.worst_items,
}
OF_LATER_PERIODS: dict[str, Callable[[Futures], Finding]] = {
    "held-out calibration": heldout.held_out_calibration,
    "held-out totals": heldout.held_out_totals,
    "held-out scores": heldout.held_out_scores,
}
_ONLY_DRAWS = "It needs fitted values, which draws of the future do not give."


class Examination(NamedTuple):
    """Each check's finding or the reason why it cannot run, and what the checks looked at."""

    findings: dict[str, Finding | str]
    notices: list[str]

    @property
    def flags(self) -> list[str]:
        """The checks that are flagged."""
        found = self.findings.items()
        return [name for name, x in found if isinstance(x, Finding) and x.verdict == FLAGGED]


def _run[T](checks: Mapping[str, Callable[[T], Finding]], on: T) -> dict[str, Finding | str]:
    found: dict[str, Finding | str] = {}
    for name, check in checks.items():
        try:
            found[name] = check(on)
        except CannotRunError as reason:
            found[name] = str(reason)
    return found


def _notices(evidence: Evidence) -> list[str]:
    found = []
    if evidence.n_items < evidence.record.latest.n_items:
        found.append(f"The checks use a random sample of {evidence.n_items:,} items.")
    if evidence.one_step and len(evidence.item):
        periods = counted(int(evidence.n.max()), evidence.panel.calendar.noun)
        found.append(f"The checks use the model's one-step forecasts of the last {periods}.")
    return found


def examine(record: FitRecord, held: Holdout | None, seed: int | None) -> Examination:
    """Run every check."""
    found: dict[str, Finding | str] = dict.fromkeys(OF_HISTORY, _ONLY_DRAWS)
    notices, (of_history, of_later) = [], np.random.default_rng(seed).spawn(2)
    if record.method != "predictive":
        evidence = Evidence(record, of_history)
        found, notices = _run(OF_HISTORY, evidence), _notices(evidence)
    try:
        futures = Futures.of(record, held, of_later)
    except CannotRunError as reason:
        return Examination(found | dict.fromkeys(OF_LATER_PERIODS, str(reason)), notices)
    if len(futures.sample.y) < len(futures.held.y):
        n_items = len(np.unique(futures.sample.targets.item))
        notices.append(f"The held-out checks use a random sample of {n_items:,} items.")
    return Examination(found | _run(OF_LATER_PERIODS, futures), notices)
