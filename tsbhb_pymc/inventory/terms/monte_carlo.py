"""How demand is simulated, where its law cannot be computed directly."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError

_FEWEST_BEYOND = 4  # paths, for a level to rest on


@dataclass(frozen=True)
class MonteCarlo:
    """The paths for each item, their seed, and whether long work shows its progress."""

    n_samples: int = 4000
    seed: int | None = 0
    progressbar: bool = True

    def __post_init__(self) -> None:
        arguments.whole_number("n_samples", self.n_samples)
        object.__setattr__(self, "seed", arguments.seed(self.seed))

    def check_resolves(self, target: float) -> None:
        """Refuse a target beyond which hardly a path would lie."""
        needed = int(np.ceil(_FEWEST_BEYOND / (1 - target) - 1e-6))
        if self.n_samples < needed:
            raise InputError(
                f"n_samples={self.n_samples:,} cannot resolve so high a target. Raise it to "
                f"{needed:,} or more."
            )
