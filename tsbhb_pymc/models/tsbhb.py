"""`TSBHB`, the paper's model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.models.base import Model, settle_options
from tsbhb_pymc.models.training import conclude, training_of
from tsbhb_pymc.sampling.methods import Method
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.fitting import (
    StaticOptions,
    calibration_of,
    pymc_model,
    sampled,
    static_posterior,
)
from tsbhb_pymc.static.hierarchy.design import Hierarchy
from tsbhb_pymc.static.pooling import Pooling
from tsbhb_pymc.static.training import begin

if TYPE_CHECKING:
    import pymc as pm


_BOOTSTRAP_UNUSED = (
    "Full Bayes carries the hyperparameters' uncertainty itself, so bootstrap is unused."
)


@dataclass(frozen=True)
class TSBHB(Model, StaticOptions):
    """A grouped Beta-Bernoulli model of whether an item sells, times a Log-Normal of how much.

    Parameters
    ----------
    pooling : str, mapping or Hierarchy
        Which items share hyperparameters: ``"taxonomy"`` (the ADI-CV² classes), ``"global"``,
        the name of a column, or a mapping from item to group. In a `Hierarchy` the groups also
        borrow from each other.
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
        In a `Hierarchy` these are the overall values, and ``mu0_spread`` and so on the spreads.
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
        settle_options(self, sampled(self))
        if self.bootstrap and isinstance(self.pooling, Hierarchy):
            raise InputError(
                "bootstrap resamples each group apart, which a Hierarchy does not allow. Set "
                'bootstrap=0; method="nuts" carries the same uncertainty.'
            )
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
            With the dimension ``group``, or for a hierarchy ``factor``, ``level`` and
            ``predictor``. Written out, it also has ``item`` and ``sale``, and the sales of
            sold-out periods are a `pm.Censored` variable by ``sell_out``.
        """
        needs_history = self.calibrate or not collapsed
        training = training_of(data, self.pooling, needs_history=needs_history)
        return pymc_model(self, training, collapsed)

    def infer(self, data: Any, method: Method) -> FitRecord:
        """Do the work of `fit`."""
        training = training_of(data, self.pooling, needs_history=self.calibrate)
        if self.bootstrap and method.name != "eb":
            announce([_BOOTSTRAP_UNUSED])
        begin(self.priors, training, method)
        posterior, trace = static_posterior(self, training, method)
        record = conclude(self, training, method, trace, posterior)
        if not self.calibrate:
            return record
        return replace(record, calibration=calibration_of(self, training.panel, method))
