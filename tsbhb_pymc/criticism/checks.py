"""The list of checks, and running them all."""

from collections.abc import Callable, Mapping

from tsbhb_pymc.criticism import heldout, inference, shapes, timing
from tsbhb_pymc.criticism.dependence import dependence
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.verdicts import FLAGGED, CannotRunError, Finding

CHECKS: dict[str, Callable[[Evidence], Finding]] = {
    "sampler": inference.sampler,
    "zeros": shapes.zeros,
    "sizes": shapes.sizes,
    "total units": shapes.total_units,
    "clustering": timing.clustering,
    "obsolescence": timing.obsolescence,
    "drift": timing.drift,
    "season": timing.season,
    "dependence": dependence,
    "prior sensitivity": inference.prior_sensitivity,
    "held-out calibration": heldout.held_out_calibration,
    "held-out scores": heldout.held_out_scores,
    "worst items": shapes.worst_items,
}


def findings(evidence: Evidence) -> dict[str, Finding | str]:
    """Give each check's finding, or the reason why it cannot run."""
    found: dict[str, Finding | str] = {}
    for name, check in CHECKS.items():
        try:
            found[name] = check(evidence)
        except CannotRunError as reason:
            found[name] = str(reason)
    return found


def flags(found: Mapping[str, Finding | str]) -> list[str]:
    """Name the checks that are flagged."""
    return [name for name, x in found.items() if isinstance(x, Finding) and x.verdict == FLAGGED]
