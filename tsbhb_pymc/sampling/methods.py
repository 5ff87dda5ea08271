"""An inference method with its settings. PyMC is imported only once there is sampling to do."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.sampling.result import METHODS, Inference

if TYPE_CHECKING:
    from tsbhb_pymc.sampling.program import Program

# Fits share compiled models, whose data and working memory serve one fit at a time.
_COMPILED_MODELS = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Method:
    """Empirical Bayes, NUTS or ADVI, as `fit` was asked for it."""

    name: str
    seed: int | None
    progressbar: bool
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        arguments.one_of("method", self.name, METHODS)
        if self.options and self.name == "eb":
            raise InputError(
                f'Empirical Bayes has no option {listed(self.options)}. Set method="nuts" or '
                '"advi" to sample, and use Panel.from_frame to name columns.'
            )
        object.__setattr__(self, "seed", arguments.seed(self.seed))

    def sample(self, program: "Program") -> Inference:
        """Draw a program's variables from their posterior, chain after chain."""
        from tsbhb_pymc.sampling import advi, nuts

        seed = int(np.random.default_rng(self.seed).integers(2**31))
        sampler = nuts.sample if self.name == "nuts" else advi.sample
        with _COMPILED_MODELS:
            return sampler(program, seed, self.progressbar, **self.options)


QUICK = Method(name="eb", seed=None, progressbar=False, options={})
