"""`TSBHB`, the paper's model."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tsbhb_pymc import arguments
from tsbhb_pymc.forecasting.forecasts import summary
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError, announce, listed, muted, warn
from tsbhb_pymc.models.base import Model, settle_options
from tsbhb_pymc.models.training import Training, begin, conclude
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import EquivalentStats, ItemStats
from tsbhb_pymc.posterior.abilities import Draws, Stored, Targets, sampled_names
from tsbhb_pymc.sampling.methods import QUICK, Method
from tsbhb_pymc.sampling.result import Inference
from tsbhb_pymc.static import calibration
from tsbhb_pymc.static.gamma_size import GammaSizes
from tsbhb_pymc.static.groups import empirical_bayes
from tsbhb_pymc.static.hierarchy import fitting
from tsbhb_pymc.static.hierarchy.cells import CellTables
from tsbhb_pymc.static.hierarchy.design import Design, Hierarchy
from tsbhb_pymc.static.hierarchy.item_priors import ItemPriors
from tsbhb_pymc.static.pooling import Pooling
from tsbhb_pymc.static.posterior import SellOuts, Sizes, StaticPosterior
from tsbhb_pymc.static.priors import Prior
from tsbhb_pymc.static.sell_outs import fitting as sell_outs
from tsbhb_pymc.static.sell_outs.censored import Censored
from tsbhb_pymc.static.sell_outs.equivalent import improved
from tsbhb_pymc.static.size import LogNormalSizes

if TYPE_CHECKING:
    import pymc as pm


_PAPER_SEED = 42
_UNSETTLED = (
    "So many sales of {} are sold out that the data do not settle how high demand is. Those "
    "forecasts are a guess; stock more for a while, to see demand."
)
_BOOTSTRAP_UNUSED = (
    "Full Bayes carries the hyperparameters' uncertainty itself, so bootstrap is unused."
)


@dataclass(frozen=True)
class TSBHB(Model):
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
        training = Training.of(data, self.pooling, needs_history=needs_history)
        return pymc_model(self, training, collapsed)

    def infer(self, data: Any, method: Method) -> FitRecord:
        """Do the work of `fit`."""
        training = Training.of(data, self.pooling, needs_history=self.calibrate)
        if self.bootstrap and method.name != "eb":
            announce([_BOOTSTRAP_UNUSED])
        record = self._uncalibrated(training, method)
        if not self.calibrate:
            return record
        return replace(record, calibration=self._calibration(training.panel, method))

    def _uncalibrated(self, training: Training, method: Method) -> FitRecord:
        begin(self, training, method)
        posterior, trace = static_posterior(self, training, method)
        return conclude(self, training, method, trace, posterior)

    def _calibration(self, panel: SparsePanel, method: Method) -> calibration.Calibration:
        origin = panel.origin(calibration.FITTED_SHARE)
        item, period, y = panel.window(origin, panel.stop).without_bounds().cells()
        usable = ~np.isnan(y) & (origin > panel.start)[item]
        if not usable.any():
            raise InputError("The histories are too short to calibrate on. Set calibrate=False.")
        with muted():
            early = Training.of(panel.window(panel.start, origin), self.pooling, needs_history=True)
            earlier = self._uncalibrated(early, method)
        quantiles = summary(earlier, Targets(item, period)[usable], calibration.LEVELS)[2:]
        return calibration.calibrate(y[usable], quantiles)


def sampled(model: TSBHB) -> tuple[str, ...]:
    """Name the hyperparameters that have priors."""
    spreads = ("shape", "a") if model.size == "gamma" else ("tau", "sigma")
    return ("p_mean", "concentration", "mu0", *spreads)


def pymc_model(model: TSBHB, training: Training, collapsed: bool) -> "pm.Model":
    """Do the work of `TSBHB.build`."""
    from tsbhb_pymc.static.groups import pymc_model as group_models
    from tsbhb_pymc.static.hierarchy import pymc_model as levels

    stats, groups, names, priors = training.stats, training.groups, sampled(model), model.priors
    if training.censored:
        stats = _equivalent(model, training, training.censored)
    if groups.hierarchy:
        design, traits = groups.hierarchy
        if not collapsed:
            return levels.written_out(names, design, traits, priors, training.panel)
        cells = CellTables.of(stats, traits, names, training.whole)
        return levels.collapsed(names, design, cells, priors, stats.typical_log_size())
    members = training.members.first(len(groups.in_use))
    if collapsed:
        by_group = group_models.tabulated(stats, members, names, priors, training.whole)
        return by_group.model(groups.in_use)
    return group_models.written_out(
        training.panel, members, groups.code, groups.in_use, names, priors, stats
    )


def static_posterior(
    model: TSBHB, training: Training, method: Method
) -> tuple[StaticPosterior, Mapping[str, np.ndarray]]:
    """Infer the hyperparameters, and give the posterior with the method's trace."""
    if (censored := training.censored) is None:
        return _inferred(model, training, training.stats, method)
    stats = _equivalent(model, training, censored)
    posterior, trace = _inferred(model, training, stats, method)
    if method.name == "eb" and not training.groups.hierarchy:  # whose priors the rounds ended at
        return replace(posterior, sell_outs=SellOuts(censored, stats)), trace
    return posterior.with_sell_outs(censored, stats, censored.items), trace


def _equivalent(model: TSBHB, training: Training, censored: Censored) -> EquivalentStats:
    """Give the statistics that stand for a history with bounds, about its empirical Bayes fit."""
    groups = training.groups
    stats, settled = sell_outs.equivalent_stats(
        training.stats, censored, training.members, groups.code, model.size, model.variance_prior_df
    )
    if not settled[groups.code].all():
        names = [groups.names[g] for g in np.unique(groups.code) if not settled[g]]
        warn([_UNSETTLED.format(listed(names, 3))])
    if not groups.hierarchy:
        return stats
    first = _inferred(model, training, stats, QUICK)[0]
    return improved(censored, stats, first.item_priors(censored.items), model.variance_prior_df)


def _inferred(
    model: TSBHB, training: Training, stats: ItemStats, method: Method
) -> tuple[StaticPosterior, Mapping[str, np.ndarray]]:
    groups, whole, hierarchy = training.groups, training.whole, None
    if groups.hierarchy:
        hierarchy, trace = fitting.fit(
            stats, *groups.hierarchy, sampled(model), model.priors, whole, method
        )
        found = Inference(hierarchy.by_group(groups.code, len(groups.names)), trace)
    elif method.name == "eb":
        seed = _PAPER_SEED if method.seed is None else method.seed
        found = empirical_bayes.infer(stats, training.members, model.size, model.bootstrap, seed)
    else:
        from tsbhb_pymc.static.groups.pymc_model import tabulated

        by_group = tabulated(stats, training.members, sampled(model), model.priors, whole)
        found = by_group.sample(method)
    posterior = StaticPosterior(
        stats=training.stats,
        group=groups.code,
        draws=found.draws,
        whole=whole,
        plug_in=method.name != "eb",
        sizes=_sizes(model),
        pool_occurrence=model.pool_occurrence,
        hierarchy=hierarchy,
        variance_prior_df=model.variance_prior_df,
    )
    return posterior, found.trace


def _sizes(model: TSBHB) -> Callable[[ItemStats, Draws], Sizes]:
    if model.size == "gamma":
        return GammaSizes
    return partial(
        LogNormalSizes,
        prior_df=model.variance_prior_df,
        pooled=model.pool_size,
        process_variance=model.process_variance,
    )


def restore(model: TSBHB, stored: Stored) -> StaticPosterior:
    """Put a saved posterior together again."""
    hierarchy = None
    if isinstance(model.pooling, Hierarchy):
        names, design = sampled_names(stored.draws), Design.restored(model.pooling, stored.state)
        hierarchy = ItemPriors.restored(names, design, stored.panel, stored.state)
    return StaticPosterior(
        **stored.common,
        plug_in=stored.plug_in,
        sizes=_sizes(model),
        pool_occurrence=model.pool_occurrence,
        hierarchy=hierarchy,
        sell_outs=SellOuts.restored(stored.state),
        variance_prior_df=model.variance_prior_df,
    )
