"""What an inference method returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tsbhb_pymc.core.posterior import Draws

METHODS = {"eb": "empirical Bayes", "nuts": "NUTS", "advi": "ADVI"}


@dataclass(frozen=True)
class Inference:
    """Hyperparameter draws, chain after chain, and the method's own trace.

    Attributes
    ----------
    draws : mapping
        By draw and group.
    trace : mapping
        Empirical Bayes: ``converged`` by group. NUTS: sample statistics by chain and draw.
        ADVI: ``elbo`` by step and ``pareto_k`` by group.
    """

    draws: Draws
    trace: Mapping[str, np.ndarray] = field(default_factory=dict)


def n_chains(trace: Mapping[str, np.ndarray]) -> int:
    """Count the chains that the draws form."""
    return len(trace["diverging"]) if "diverging" in trace else 1


def natural(draws: Draws) -> dict[str, np.ndarray]:
    """Replace the mean and concentration of occurrence by alpha and beta."""
    rest = dict(draws)
    mean, concentration = rest.pop("p_mean"), rest.pop("concentration")
    return {"alpha": mean * concentration, "beta": (1 - mean) * concentration} | rest


def sampled_names(draws: Draws) -> tuple[str, ...]:
    """Name the hyperparameters that have priors."""
    return ("p_mean", "concentration", *(name for name in draws if name not in ("alpha", "beta")))


def with_mean_and_concentration(draws: Draws) -> dict[str, np.ndarray]:
    """Add the two parameters in which the prior on occurrence is stated."""
    concentration = draws["alpha"] + draws["beta"]
    return {**draws, "p_mean": draws["alpha"] / concentration, "concentration": concentration}
