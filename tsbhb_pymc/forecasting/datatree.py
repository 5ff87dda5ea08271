"""A fit as the `xarray.DataTree` that ArviZ reads."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tsbhb_pymc.forecasting import tables
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.forecasting.replicates import Observations
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.panel import limits
from tsbhb_pymc.posterior.abilities import HasPriors, MovesTogether, Posterior, Replicator, offers
from tsbhb_pymc.posterior.descriptions import Components, Parameter
from tsbhb_pymc.posterior.draws import chunks
from tsbhb_pymc.sampling.result import DESCRIPTIONS, n_chains
from tsbhb_pymc.static.priors import with_mean_and_concentration
from tsbhb_pymc.version import __version__

_EB_SHAPE = (4, 250)
_EB_MOST_ITEMS = 5000
_UNDERFLOW = np.log(np.finfo(float).tiny)
_USE_PSEUDO_BMA = (
    "Whole items' log likelihoods are too low for az.compare's default stacking, which then gives "
    'equal weights. Pass it method="BB-pseudo-BMA".'
)
_LACKING = {
    "eb": "needs a posterior over the hyperparameters, and empirical Bayes has only estimates of "
    'them. Fit with method="nuts" or "advi".',
    "external": "needs the model itself, and a fit from from_posterior has only its draws. "
    "Compute it in PyMC, on your own tree.",
}


class _Export:
    """Turns arrays by draw into datasets by chain and draw."""

    def __init__(self, record: FitRecord, rng: np.random.Generator) -> None:
        self.record, self.posterior, self.rng = record, record.replicator, rng
        self.ids, self.table = record.latest.ids.to_numpy(), tables.hyperparameters(record)
        self.everyone, total = np.arange(len(self.ids)), self.posterior.n_draws
        self.chains = _EB_SHAPE[0] if record.method == "eb" else n_chains(record.trace)
        self.draw = np.arange(np.prod(_EB_SHAPE) if record.method == "eb" else total) % total

    def dataset(self, parameters: Mapping[str, Parameter]) -> xr.Dataset:
        shape = self.chains, len(self.draw) // self.chains
        variables, coords = {}, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
        for name, (draws, dimension, labels, _) in parameters.items():
            dimensions = ["chain", "draw", *([dimension] if dimension else [])]
            variables[name] = dimensions, draws.reshape(*shape, *draws.shape[1:])
            coords |= {dimension: np.asarray(labels)} if dimension else {}
        return xr.Dataset(variables, coords)

    def estimated(self, posterior: Posterior) -> dict[str, Parameter]:
        """Give the groups' hyperparameters, and all else that has draws."""
        groups, draws = self.table.index.to_numpy(), with_mean_and_concentration(posterior.draws)
        by_group = {
            k: Parameter(values[:, : len(groups)], "group", groups) for k, values in draws.items()
        }
        return by_group | posterior.parameters()

    def by_item(self, items: np.ndarray, compute: Callable) -> dict[str, Parameter]:
        limits.check_rows(len(items) * len(self.draw), "Draws for these items")
        pieces = [compute(items[rows]) for rows in chunks(len(items), len(self.draw))]
        arrays = {name: np.concatenate([p[name] for p in pieces], axis=1) for name in pieces[0]}
        return {name: Parameter(draws, "item", self.ids[items]) for name, draws in arrays.items()}

    def latents(self, items: np.ndarray) -> dict[str, Parameter]:
        return self.by_item(items, lambda some: self.posterior.latents(some, self.draw, self.rng))

    @cached_property
    def _smoothed(self) -> Components | None:
        together = offers(self.posterior, MovesTogether)
        return together.components(self.draw, self.rng) if together else None

    def components(self) -> dict[str, Parameter]:
        """Give the parts of the catalogue's index of units, by date."""
        if self._smoothed is None:
            return {}
        dates = self.record.latest.calendar.plain_labels(self._smoothed.periods)
        return {
            name: Parameter(draws, "date", dates) for name, draws in self._smoothed.draws.items()
        }

    def observed(self, items: np.ndarray) -> xr.Dataset:
        # With bounds, the mean log size is that of the exact sales that would say the same.
        stats = self.posterior.over_all_time().equivalent_stats[items]
        log_size = np.where(stats.m > 0, stats.log_mean, np.nan)
        variables = {"n_sales": ("item", stats.m), "mean_log_size": ("item", log_size)}
        return xr.Dataset(variables, {"item": self.ids[items]})

    def constants(self, items: np.ndarray) -> xr.Dataset:
        group = np.array(self.record.groups, object)[self.posterior.group[items]]
        periods = self.posterior.stats.n[items]
        variables = {"n_periods": ("item", periods), "item_group": ("item", group)}
        constants = xr.Dataset(variables, {"item": self.ids[items]})
        if self._smoothed is not None:
            dates = self.record.latest.calendar.plain_labels(self._smoothed.periods)
            constants["units_index"] = xr.DataArray(self._smoothed.value, {"date": dates})
        if self.record.method == "eb":
            for name, (draws, dimension, labels, _) in self.posterior.parameters().items():
                constants[name] = xr.DataArray(
                    draws[0], {dimension: list(labels)} if dimension else None
                )
            return constants.merge(self.table.drop(columns="n_items").to_xarray())
        return constants

    def replicates(
        self, source: Replicator, items: np.ndarray, sample: Observations | None
    ) -> xr.Dataset:
        history = self.record.joined
        replicates = self.by_item(
            items, lambda some: source.replicate(history, some, self.draw, self.rng)
        )
        if sample:
            demand = sample.replicated(source, self.draw, self.rng)
            replicates["demand"] = Parameter(demand, "observation", range(len(sample.demand)))
        return self.dataset(replicates)

    def log_likelihood(self, items: np.ndarray) -> xr.Dataset:
        if self.record.updated:
            raise InputError(
                "After update() the hyperparameters have not seen all the data, so their log "
                "likelihood would mislead az.loo. Export the fit from before, or fit again."
            )

        def compute(some: np.ndarray) -> dict[str, np.ndarray]:
            return {
                "history": self.record.requiring(HasPriors).log_likelihood(self.record.joined, some)
            }

        densities = self.by_item(items, compute)
        if densities["history"].draws.min() < _UNDERFLOW:
            announce([_USE_PSEUDO_BMA])
        return self.dataset(densities)

    @cached_property
    def priors(self) -> dict[str, Any]:
        from tsbhb_pymc.sampling.distributions import distribution

        return {name: distribution(prior) for name, prior in self.record.priors.items()}

    def from_prior(self, name: str, *shape: int) -> np.ndarray:
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        if name == "z":
            return self.rng.standard_normal((len(self.draw), *shape))
        law = change_dist_size(self.priors[name], (len(self.draw), *shape))
        return pm.draw(law, random_seed=self.rng, mode="FAST_COMPILE")

    def log_prior(self) -> xr.Dataset:
        import pymc as pm

        estimated = self.estimated(self.posterior)
        densities = {
            k: parameter._replace(draws=parameter.log_prior)
            for k, parameter in estimated.items()
            if parameter.log_prior is not None
        }
        for key, prior in self.priors.items():
            name = f"{key}_overall" if f"{key}_overall" in estimated else key
            density = pm.logp(prior, estimated[name].draws).eval(mode="FAST_COMPILE")
            densities[name] = estimated[name]._replace(draws=density)
        return self.dataset(densities)


def _posterior(export: _Export, items: np.ndarray | None) -> dict[str, Parameter]:
    latent = ({} if items is None else export.latents(items)) | export.components()
    if export.record.method == "external":
        return latent or export.posterior.parameters()
    return latent if export.record.method == "eb" else export.estimated(export.posterior) | latent


def _for_loo_pit(groups: dict[str, xr.Dataset], item_of_observation: np.ndarray | None) -> None:
    """Give each observed variable the log likelihood of its item, as `az.loo_pit` asks.

    They are coordinates, because `az.loo` wants a single variable.
    """
    history = groups["log_likelihood"]["history"]
    aliases = dict.fromkeys(["n_sales", "mean_log_size"], history.variable)
    if item_of_observation is not None:
        by_observation = history.sel(item=item_of_observation).to_numpy()
        aliases["demand"] = xr.Variable(("chain", "draw", "observation"), by_observation)
        aliases["observation"] = groups["observed_data"]["observation"].variable
    groups["log_likelihood"] = groups["log_likelihood"].assign_coords(aliases)


def _data_groups(
    export: _Export, items: np.ndarray | None, wanted: set[str]
) -> dict[str, xr.Dataset]:
    """Give the groups that are by item or observation: data, replicates and log likelihood."""
    posterior, record = export.posterior, export.record
    shown = export.everyone if items is None else items
    if "log_likelihood" in wanted:
        shown = np.flatnonzero(posterior.stats.n > 0)  # az.loo fails on a constant
    groups = {"observed_data": export.observed(shown), "constant_data": export.constants(shown)}
    sample, owners = None, None
    if wanted & {"prior", "posterior_predictive"} and record.joined.has_history:
        sample = Observations.of(record.history, shown, posterior.whole)
        owners, coords = export.ids[sample.targets.item], {"observation": range(len(sample.demand))}
        groups["observed_data"]["demand"] = xr.DataArray(sample.demand, coords)
        groups["constant_data"]["item_of_observation"] = xr.DataArray(owners, coords)
    if "prior" in wanted:
        prior = record.requiring(HasPriors).afresh(export.from_prior)
        groups["prior"] = export.dataset(export.estimated(prior))
        groups["prior_predictive"] = export.replicates(prior, shown, sample)
    if "posterior_predictive" in wanted:
        # The log likelihood leaves an item's own parameters out, and for LOO so must replicates.
        afresh = "log_likelihood" in wanted and items is None
        source = record.requiring(HasPriors).afresh() if afresh else export.posterior
        groups["posterior_predictive"] = export.replicates(source, shown, sample)
        if afresh:  # ArviZ can rank "no sale" as the least size, but not as NaN
            for group in (groups["observed_data"], groups["posterior_predictive"]):
                group["mean_log_size"] = group["mean_log_size"].fillna(-np.inf)
        elif "log_likelihood" in wanted:
            announce(["With items=, replicates follow each item's own data. Omit it for LOO-PIT."])
    if "log_likelihood" in wanted:
        groups["log_likelihood"] = export.log_likelihood(shown)
        if "posterior_predictive" in wanted:
            _for_loo_pit(groups, owners)
    return groups


def to_datatree(
    record: FitRecord,
    items: np.ndarray | None,
    wanted: set[str],
    rng: np.random.Generator,
    group_dim: str = "group",
) -> xr.DataTree:
    """Give `Fit.to_datatree`."""
    export = _Export(record, rng)
    if record.method in _LACKING and (refused := wanted - {"posterior_predictive"}):
        raise InputError(f"{min(refused)} {_LACKING[record.method]}")
    attrs = {"inference_method": DESCRIPTIONS[record.method], "tsbhb_pymc_version": __version__}
    if record.method == "eb":
        attrs["conditional_on"] = "the empirical Bayes estimates of the hyperparameters"
        if items is None:
            items = export.everyone[:: -(-len(export.ids) // _EB_MOST_ITEMS)]
            if len(items) < len(export.ids):
                announce([f"Drew {len(items):,} evenly spaced items; items= chooses others."])
    groups = {"posterior": export.dataset(_posterior(export, items)).assign_attrs(attrs)}
    if "diverging" in record.trace:
        statistics = {
            k: Parameter(statistic.ravel())
            for k, statistic in record.trace.items()
            if statistic.ndim == 2
        }
        groups["sample_stats"] = export.dataset(statistics)
    groups |= _data_groups(export, items, wanted)
    if "log_prior" in wanted:
        groups["log_prior"] = export.log_prior()
    taken = {name for group in groups.values() for name in group.variables} - {"group"}
    if not isinstance(group_dim, str) or not group_dim or group_dim in taken:
        raise InputError(f"group_dim must be a name that the tree lacks, not {group_dim!r}.")
    if group_dim != "group":
        groups = {
            k: dataset.rename(group=group_dim) if "group" in dataset.dims else dataset
            for k, dataset in groups.items()
        }
    tree = xr.DataTree.from_dict(groups).copy(deep=True)
    tree.attrs = attrs
    return tree
