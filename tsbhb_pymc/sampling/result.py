"""What an inference method returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsbhb_pymc.posterior.draws import Draws

Trace = Mapping[str, np.ndarray]

METHODS = {"eb": "empirical Bayes", "nuts": "NUTS", "advi": "ADVI"}
DESCRIPTIONS = METHODS | dict.fromkeys(["external", "predictive"], "the user's own model")


@dataclass(frozen=True)
class Inference:
    """Hyperparameter draws, chain after chain, and the method's own trace.

    Attributes
    ----------
    draws : mapping
        By draw and group.
    trace : mapping
        Empirical Bayes: ``converged`` by group. NUTS: sample statistics by chain and draw.
        ADVI: ``elbo`` by step and ``pareto_k`` by group. A user's own model: ``n_chains``, and any
        sample statistics. A model that does not fall into groups reports as one.
    """

    draws: Draws
    trace: Mapping[str, np.ndarray] = field(default_factory=dict)


def n_chains(trace: Mapping[str, np.ndarray]) -> int:
    """Count the chains that the draws form."""
    return len(trace["diverging"]) if "diverging" in trace else int(trace.get("n_chains", [1])[0])


def joint_trace(
    first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Give the trace of two independent parts of a model, as if one run had covered both."""
    rules: dict[str, Any] = {
        "converged": np.append,
        "pareto_k": np.append,
        "diverging": np.logical_or,
        "tree_depth": np.maximum,
        "step_size": np.minimum,
        "acceptance_rate": np.minimum,
    }
    return {name: rules.get(name, np.add)(values, second[name]) for name, values in first.items()}
