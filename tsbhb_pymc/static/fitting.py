"""From a training panel to the paper's posterior, by any method, and back from a saved fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tsbhb_pymc.messages import InputError, listed, muted, warn
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import EquivalentStats, ItemStats
from tsbhb_pymc.posterior.draws import Draws
from tsbhb_pymc.posterior.forecaster import summarise
from tsbhb_pymc.posterior.state import Stored
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.sampling.methods import QUICK, Method
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.sampling.result import Inference
from tsbhb_pymc.static import calibration
from tsbhb_pymc.static.gamma_size import GammaSizes
from tsbhb_pymc.static.groups import empirical_bayes
from tsbhb_pymc.static.hierarchy.cells import CellTables
from tsbhb_pymc.static.hierarchy.design import Design, Hierarchy
from tsbhb_pymc.static.hierarchy.fitting import fit_hierarchy
from tsbhb_pymc.static.hierarchy.item_priors import ItemPriors
from tsbhb_pymc.static.pooling import Pooling
from tsbhb_pymc.static.posterior import SellOuts, Sizes, StaticPosterior
from tsbhb_pymc.static.priors import sampled_names
from tsbhb_pymc.static.sell_outs.censored import Censored
from tsbhb_pymc.static.sell_outs.equivalent import improved
from tsbhb_pymc.static.sell_outs.fitting import equivalent_stats
from tsbhb_pymc.static.size import LogNormalSizes
from tsbhb_pymc.static.training import Training, begin

if TYPE_CHECKING:
    import pymc as pm

_PAPER_SEED = 42
_UNSETTLED = (
    "So many sales of {} are sold out that the data do not settle how high demand is. Those "
    "forecasts are a guess; stock more for a while, to see demand."
)


class StaticOptions:
    """The options of `TSBHB` that fitting reads. That class describes them."""

    pooling: Pooling
    variance_prior_df: float
    size: str
    bootstrap: int
    pool_occurrence: bool
    pool_size: bool
    process_variance: bool
    priors: Mapping[str, Prior]


def sampled(model: StaticOptions) -> tuple[str, ...]:
    """Name the hyperparameters that have priors."""
    spreads = ("shape", "a") if model.size == "gamma" else ("tau", "sigma")
    return ("p_mean", "concentration", "mu0", *spreads)


def pymc_model(model: StaticOptions, training: Training, collapsed: bool) -> "pm.Model":
    """Do the work of `TSBHB.build`."""
    from tsbhb_pymc.static.groups import pymc_model as group_models
    from tsbhb_pymc.static.hierarchy import pymc_model as hierarchy_models

    stats, groups, names, priors = training.stats, training.groups, sampled(model), model.priors
    if training.censored:
        stats = _equivalent(model, training, training.censored)
    if groups.hierarchy:
        design, traits = groups.hierarchy
        if not collapsed:
            return hierarchy_models.written_out(names, design, traits, priors, training.panel)
        cells = CellTables.of(stats, traits, names, training.whole)
        return hierarchy_models.collapsed(names, design, cells, priors, stats.typical_log_size())
    members = training.members.first(len(groups.in_use))
    if collapsed:
        by_group = group_models.tabulated(stats, members, names, priors, training.whole)
        return by_group.model(groups.in_use)
    return group_models.written_out(
        training.panel, members, groups.code, groups.in_use, names, priors, stats
    )


def static_posterior(
    model: StaticOptions, training: Training, method: Method
) -> tuple[StaticPosterior, Mapping[str, np.ndarray]]:
    """Infer the hyperparameters, and give the posterior with the method's trace."""
    if (censored := training.censored) is None:
        return _inferred(model, training, training.stats, method)
    stats = _equivalent(model, training, censored)
    posterior, trace = _inferred(model, training, stats, method)
    if method.name == "eb" and not training.groups.hierarchy:  # whose priors the rounds ended at
        return replace(posterior, sell_outs=SellOuts(censored, stats)), trace
    return posterior.with_sell_outs(censored, stats, censored.items), trace


def _equivalent(model: StaticOptions, training: Training, censored: Censored) -> EquivalentStats:
    """Give the statistics that stand for a history with bounds, about its empirical Bayes fit."""
    groups = training.groups
    stats, settled = equivalent_stats(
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
    model: StaticOptions, training: Training, stats: ItemStats, method: Method
) -> tuple[StaticPosterior, Mapping[str, np.ndarray]]:
    groups, whole, hierarchy = training.groups, training.whole, None
    if groups.hierarchy:
        hierarchy, trace = fit_hierarchy(
            stats, *groups.hierarchy, sampled(model), model.priors, whole, method
        )
        inference = Inference(hierarchy.by_group(groups.code, len(groups.names)), trace)
    elif method.name == "eb":
        seed = _PAPER_SEED if method.seed is None else method.seed
        inference = empirical_bayes.infer(
            stats, training.members, model.size, model.bootstrap, seed
        )
    else:
        from tsbhb_pymc.static.groups.pymc_model import tabulated

        by_group = tabulated(stats, training.members, sampled(model), model.priors, whole)
        inference = by_group.sample(method)
    posterior = StaticPosterior(
        stats=training.stats,
        group=groups.code,
        draws=inference.draws,
        whole=whole,
        plug_in=method.name != "eb",
        sizes=_sizes(model),
        pool_occurrence=model.pool_occurrence,
        hierarchy=hierarchy,
        variance_prior_df=model.variance_prior_df,
    )
    return posterior, inference.trace


def _sizes(model: StaticOptions) -> Callable[[ItemStats, Draws], Sizes]:
    if model.size == "gamma":
        return GammaSizes
    return partial(
        LogNormalSizes,
        prior_df=model.variance_prior_df,
        pooled=model.pool_size,
        process_variance=model.process_variance,
    )


def calibration_of(
    model: StaticOptions, panel: SparsePanel, method: Method
) -> calibration.Calibration:
    """Fit the first part of each history, and calibrate its quantiles on the rest."""
    origin = panel.origin(calibration.FITTED_SHARE)
    item, period, demand = panel.window(origin, panel.stop).without_bounds().cells()
    usable = ~np.isnan(demand) & (origin > panel.start)[item]
    if not usable.any():
        raise InputError("The histories are too short to calibrate on. Set calibrate=False.")
    with muted():
        early = Training.of(panel.window(panel.start, origin), model.pooling)
        begin(model.priors, early, method)
        posterior, _ = static_posterior(model, early, method)
    quantiles = summarise(posterior, Targets(item, period)[usable], calibration.LEVELS)[2:]
    return calibration.calibrate(demand[usable], quantiles)


def restore(model: StaticOptions, stored: Stored) -> StaticPosterior:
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
