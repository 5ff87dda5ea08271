"""What all models share: the steps from a panel to a `Fit`."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.core.posterior import Draws, Posterior
from tsbhb_pymc.core.predictive import is_whole
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.inference import diagnostics
from tsbhb_pymc.inference.pooling import Groups, Pooling, assign, normalised, nothing_to_learn
from tsbhb_pymc.inference.priors import Prior, checked
from tsbhb_pymc.inference.result import METHODS, Inference
from tsbhb_pymc.inference.tables import Members
from tsbhb_pymc.messages import InputError, announce, listed, warn
from tsbhb_pymc.models import distributed
from tsbhb_pymc.models.fit import Fit
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.frames import is_dask
from tsbhb_pymc.panel.sparse import Panel
from tsbhb_pymc.reading.panels import DaskPanel, as_panel
from tsbhb_pymc.reading.rows.tables import Options

if TYPE_CHECKING:
    from tsbhb_pymc.inference.program import Program

State = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Problem:
    """A panel made ready for inference."""

    panel: Panel
    stats: ItemStats
    groups: Groups
    whole: bool

    @property
    def members(self) -> Members:
        """Which items inform which group."""
        return Members.of(self.groups.code, len(self.groups.names))


@dataclass(frozen=True)
class Run:
    """An inference method with its settings."""

    method: str
    seed: int | None
    progressbar: bool
    options: Mapping[str, Any]

    def sample(self, program: "Program") -> Inference:
        """Draw from a PyMC model's posterior."""
        from tsbhb_pymc.inference import advi, nuts

        seed = int(np.random.default_rng(self.seed).integers(2**31))
        sampler = nuts.sample if self.method == "nuts" else advi.sample
        return sampler(program, seed, self.progressbar, **self.options)


class Model(ABC):
    """An immutable specification."""

    pooling: Pooling
    priors: Mapping[str, Prior]
    alias: str
    covariates: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "pooling", normalised(self.pooling))
        object.__setattr__(self, "priors", checked(self.priors or {}, self._sampled))
        if not isinstance(self.alias, str) or not self.alias:
            raise InputError(f"alias must be a name, not {self.alias!r}.")

    def fit(
        self,
        data: Any,
        method: str = "eb",
        *,
        random_seed: int | None = None,
        progressbar: bool = True,
        **options: Any,
    ) -> Fit:
        """Fit the model.

        Parameters
        ----------
        data : Panel or DataFrame
        method : {"eb", "nuts", "advi"}
            Empirical Bayes, or full Bayes by sampling or by a variational approximation.
        random_seed : int, optional
            The same seed gives the same draws.
        progressbar : bool
            Show the progress of NUTS and ADVI.
        **options
            For NUTS: `draws`, `tune`, `chains`, `target_accept`, `nuts_sampler`, and any other
            option of that sampler. For ADVI: `full_rank`, `n`, `draws` and `learning_rate`.

        Returns
        -------
        Fit

        Warns
        -----
        FitWarning
            If a diagnostic fails, or the panel gives pooling nothing to learn from.
        """
        began = time.perf_counter()
        arguments.one_of("method", method, METHODS)
        if options and method == "eb":
            raise InputError(
                f'Empirical Bayes has no option {listed(options)}. Set method="nuts" or "advi" to '
                "sample, and use Panel.from_frame to name columns."
            )
        run = Run(method, arguments.seed(random_seed), progressbar, options)
        fit = self._fitted(self._problem(data), run)
        return replace(fit, seconds=time.perf_counter() - began)

    def _fitted(self, problem: Problem, run: Run) -> Fit:
        groups, notices = problem.groups, list(problem.groups.notices)
        if run.method == "eb" and self.priors:
            notices.append('Empirical Bayes uses no priors; method="nuts" and "advi" do.')
        if run.method != "eb" and not problem.stats.m.any():
            raise InputError(
                'The panel has no sale, so there is nothing to sample. Use method="eb".'
            )
        announce(notices)
        inference, state = self._infer(problem, run)
        found = diagnostics.diagnose(run.method, inference, groups.names)
        doubts = nothing_to_learn(problem.stats) + [d.advice for d in found if not d.ok]
        warn(doubts)
        return Fit(
            self,
            run.method,
            (*notices, *doubts),
            0.0,
            (problem.panel,),
            groups.names,
            self._posterior(
                problem.stats, groups.code, inference.draws, state, problem.panel.calendar
            ),
            inference.record,
            problem.stats.typical_log_size(),
            problem.whole,
        )

    def _problem(self, data: Any) -> Problem:
        if (is_dask(data) or isinstance(data, DaskPanel)) and not self._needs_history:
            panel, stats, whole = distributed.reduce(
                DaskPanel(data, Options()) if is_dask(data) else data
            )
        else:
            panel = as_panel(data)
            stats, whole = ItemStats.of(panel), is_whole(panel.value)
        return Problem(panel, stats, assign(self.pooling, panel, stats), whole)

    @property
    def _needs_history(self) -> bool:
        """Whether fitting takes more than each item's statistics."""
        return True

    def _effects(self, posterior: Any) -> pd.DataFrame:
        """Tabulate what all items share."""
        return pd.DataFrame(columns=["occurrence", "size"], dtype=float)

    @property
    @abstractmethod
    def _sampled(self) -> tuple[str, ...]:
        """The hyperparameters that have priors."""

    @abstractmethod
    def _infer(self, problem: Problem, run: Run) -> tuple[Inference, State]:
        """Find the hyperparameters, and whatever else the posterior needs."""

    @abstractmethod
    def _posterior(
        self, stats: ItemStats, group: np.ndarray, draws: Draws, state: State, calendar: Calendar
    ) -> Posterior:
        """Put the posterior together, after inference or loading."""
