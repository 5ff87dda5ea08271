"""`TSBHB`, the paper's model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.core import calibration
from tsbhb_pymc.core.gamma_size import GammaSizes
from tsbhb_pymc.core.posterior import Draws, Posterior, Targets
from tsbhb_pymc.core.size import LogNormalSizes
from tsbhb_pymc.core.static import StaticPosterior
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.inference import empirical_bayes
from tsbhb_pymc.inference.pooling import Pooling
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.inference.result import Inference
from tsbhb_pymc.messages import InputError, announce, muted
from tsbhb_pymc.models.base import Model, Problem, Run, State
from tsbhb_pymc.models.fit import Fit
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import Panel
from tsbhb_pymc.reading.panels import as_panel

if TYPE_CHECKING:
    import pymc as pm


_PAPER_SEED = 42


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
    size : {"lognormal", "gamma"}
        The law of sizes. The second is the paper's Gamma-Gamma variant.
    bootstrap : int
        Under empirical Bayes, average over this many resamples of the items. Without a
        `random_seed` they use the paper's seed, so the fit is repeatable.
    calibrate : bool
        Shift and scale the quantiles to suit the last fifth of each history.
    pool_occurrence, pool_size, process_variance : bool
        The paper's ablations. Switch off to use an item's own rate, to use its own sizes, or to
        leave the spread of sales out of intervals.
    priors : mapping of str to Prior, optional
        For NUTS and ADVI, replacements for the default priors on ``p_mean``, ``concentration``,
        ``mu0``, ``tau`` and ``sigma``; with Gamma sizes the last two are ``shape`` and ``a``.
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
    size: str = "lognormal"
    bootstrap: int = 0
    calibrate: bool = False
    pool_occurrence: bool = True
    pool_size: bool = True
    process_variance: bool = True
    priors: Mapping[str, Prior] = field(default_factory=dict)
    alias: str = "TSBHB"

    def __post_init__(self) -> None:
        arguments.one_of("size", self.size, ["lognormal", "gamma"])
        arguments.whole_number("bootstrap", self.bootstrap, least=0)
        for switch in ("calibrate", "pool_occurrence", "pool_size", "process_variance"):
            arguments.one_of(switch, getattr(self, switch), [True, False])
        if self.size == "gamma" and not (self.pool_size and self.process_variance):
            raise InputError('pool_size and process_variance apply only to size="lognormal".')
        super().__post_init__()
        if self.variance_prior_df != np.inf:
            arguments.between("variance_prior_df", self.variance_prior_df, 0, np.inf)

    @classmethod
    def paper(cls, **changes: Any) -> "TSBHB":
        """Give the paper's probabilistic configuration: 20 bootstrap draws, and calibration.

        Parameters
        ----------
        **changes
            Any other options.

        Returns
        -------
        TSBHB
        """
        return replace(cls(bootstrap=20, calibrate=True), **changes)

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
        from tsbhb_pymc.inference import group_models as hierarchy

        problem = self._problem(data if collapsed else as_panel(data))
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
        spreads = ("shape", "a") if self.size == "gamma" else ("tau", "sigma")
        return ("p_mean", "concentration", "mu0", *spreads)

    @property
    def _needs_history(self) -> bool:
        return self.calibrate

    def _fitted(self, problem: Problem, run: Run) -> Fit:
        if self.bootstrap and run.method != "eb":
            announce(
                [
                    (
                        "Full Bayes carries the hyperparameters' uncertainty itself, so bootstrap "
                        "is unused."
                    )
                ]
            )
        fit = super()._fitted(problem, run)
        return (
            replace(fit, calibration=self._calibration(problem.panel, run))
            if self.calibrate
            else fit
        )

    def _calibration(self, panel: Panel, run: Run) -> calibration.Calibration:
        origin = panel.origin(calibration.FITTED_SHARE)
        item, period, y = panel.window(origin, panel.stop).cells()
        usable = ~np.isnan(y) & (origin > panel.start)[item]
        if not usable.any():
            raise InputError("The histories are too short to calibrate on. Set calibrate=False.")
        with muted():
            earlier = super()._fitted(self._problem(panel.window(panel.start, origin)), run)
        quantiles = earlier._summarise(Targets(item, period)[usable], calibration.LEVELS)[2:]
        return calibration.calibrate(y[usable], quantiles)

    def _infer(self, problem: Problem, run: Run) -> tuple[Inference, State]:
        if run.method == "eb":
            seed = _PAPER_SEED if run.seed is None else run.seed
            return empirical_bayes.infer(
                problem.stats, problem.members, self.size, self.bootstrap, seed
            ), {}
        from tsbhb_pymc.inference.group_models import tabulated

        return run.sample(tabulated(problem.stats, problem.members, self._sampled, self.priors)), {}

    def _posterior(
        self, stats: ItemStats, group: np.ndarray, draws: Draws, state: State, calendar: Calendar
    ) -> Posterior:
        log_normal = partial(
            LogNormalSizes,
            prior_df=self.variance_prior_df,
            pooled=self.pool_size,
            process_variance=self.process_variance,
        )
        sizes = GammaSizes if self.size == "gamma" else log_normal
        return StaticPosterior(stats, group, draws, sizes, self.pool_occurrence)
