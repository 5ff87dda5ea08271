"""What all models share, and `TSBHB`, the paper's model."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.core.posterior import Draws, Posterior
from tsbhb_pymc.core.static import StaticPosterior
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.data.panel import Panel
from tsbhb_pymc.data.reading import as_panel
from tsbhb_pymc.fit import Fit
from tsbhb_pymc.inference import diagnostics, empirical_bayes
from tsbhb_pymc.inference.priors import Prior, checked
from tsbhb_pymc.inference.result import METHODS, Inference
from tsbhb_pymc.inference.tables import Members
from tsbhb_pymc.messages import InputError, announce, listed, warn
from tsbhb_pymc.pooling import Groups, Pooling, assign, normalised, nothing_to_learn

if TYPE_CHECKING:
    import pymc as pm

    from tsbhb_pymc.inference.program import Program

State = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Problem:
    """A panel made ready for inference."""

    panel: Panel
    stats: ItemStats
    groups: Groups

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
        return self._fitted(self._problem(data), run, began)

    def _fitted(self, problem: Problem, run: Run, began: float) -> Fit:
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
            time.perf_counter() - began,
            (problem.panel,),
            groups.names,
            self._posterior(problem.stats, groups.code, inference.draws, state),
            inference.record,
            problem.stats.typical_log_size(),
        )

    def _problem(self, data: Any) -> Problem:
        panel = as_panel(data)
        stats = ItemStats.of(panel)
        return Problem(panel, stats, assign(self.pooling, panel, stats))

    @property
    @abstractmethod
    def _sampled(self) -> tuple[str, ...]:
        """The hyperparameters that have priors."""

    @abstractmethod
    def _infer(self, problem: Problem, run: Run) -> tuple[Inference, State]:
        """Find the hyperparameters, and whatever else the posterior needs."""

    @abstractmethod
    def _posterior(
        self, stats: ItemStats, group: np.ndarray, draws: Draws, state: State
    ) -> Posterior:
        """Put the posterior together, after inference or loading."""


@dataclass(frozen=True)
class TSBHB(Model):
    """A grouped Beta-Bernoulli model of whether an item sells, times a Log-Normal of how much.

    Parameters
    ----------
    pooling : str or mapping
        Which items share hyperparameters: ``"taxonomy"`` (the ADI-CV² classes), ``"global"``,
        the name of a column, or a mapping from item to group.
    variance_prior_df : float
        How many sales the group's variance of log sizes is worth in an item's own.
        With ``math.inf`` all items of a group share one variance.
    priors : mapping of str to Prior, optional
        For NUTS and ADVI, replacements for the default priors on ``p_mean``, ``concentration``,
        ``mu0``, ``tau`` and ``sigma``.
    alias : str
        The name of the forecast columns.

    References
    ----------
    Bai and Chu, "Taxonomy-Conditioned Hierarchical Bayesian TSB Models for Heterogeneous
    Intermittent Demand Forecasting".
    """

    pooling: Pooling = "taxonomy"
    _: KW_ONLY
    variance_prior_df: float = 20.0
    priors: Mapping[str, Prior] = field(default_factory=dict)
    alias: str = "TSBHB"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variance_prior_df != np.inf:
            arguments.between("variance_prior_df", self.variance_prior_df, 0, np.inf)

    def build(self, data: Any, *, collapsed: bool = True) -> "pm.Model":
        """Write the hierarchy as a PyMC model.

        Parameters
        ----------
        data : Panel or DataFrame
        collapsed : bool
            Integrate the items out, as `fit` does. Otherwise each item has a rate ``p`` and a
            mean log size ``mu``: slower, but easy to read, to extend and to simulate from.

        Returns
        -------
        pymc.Model
            With the dimension ``group``, and if written out also ``item`` and ``sale``.
        """
        from tsbhb_pymc.inference import hierarchy

        problem = self._problem(data)
        code, names = problem.groups.code, problem.groups.in_use
        members = problem.members.first(len(names))
        if collapsed:
            return hierarchy.tabulated(problem.stats, members, self._sampled, self.priors).model(
                names
            )
        return hierarchy.written_out(
            problem.panel, members, code, names, self._sampled, self.priors
        )

    @property
    def _sampled(self) -> tuple[str, ...]:
        return ("p_mean", "concentration", "mu0", "tau", "sigma")

    def _infer(self, problem: Problem, run: Run) -> tuple[Inference, State]:
        if run.method == "eb":
            return empirical_bayes.infer(problem.stats, problem.members), {}
        from tsbhb_pymc.inference.hierarchy import tabulated

        return run.sample(tabulated(problem.stats, problem.members, self._sampled, self.priors)), {}

    def _posterior(
        self, stats: ItemStats, group: np.ndarray, draws: Draws, state: State
    ) -> Posterior:
        return StaticPosterior(stats, group, draws, self.variance_prior_df)
