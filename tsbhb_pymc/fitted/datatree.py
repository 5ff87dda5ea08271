"""A fit as the `xarray.DataTree` that ArviZ reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tsbhb_pymc.core.posterior import chunks
from tsbhb_pymc.fitted import tables
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.inference.result import (
    METHODS,
    n_chains,
    natural,
    sampled_names,
    with_mean_and_concentration,
)
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.panel import limits
from tsbhb_pymc.version import __version__

_EB_SHAPE = (4, 250)
_EB_MOST_ITEMS = 5000


class _Export:
    """Turns arrays by draw into datasets by chain and draw."""

    def __init__(self, record: FitRecord, rng: np.random.Generator) -> None:
        self.record, self.posterior, self.rng = record, record.posterior, rng
        self.ids, self.groups = (
            record.latest.ids.to_numpy(),
            tables.hyperparameters(record).index.to_numpy(),
        )
        self.everyone = np.arange(len(self.ids))
        total = len(self.posterior.draws["alpha"])
        self.chains = _EB_SHAPE[0] if record.method == "eb" else n_chains(record.trace)
        self.draw = np.arange(np.prod(_EB_SHAPE) if record.method == "eb" else total) % total

    def dataset(self, arrays: Mapping[str, np.ndarray], dim: str, labels: np.ndarray) -> xr.Dataset:
        shape = (self.chains, len(self.draw) // self.chains, len(labels))
        return xr.Dataset(
            {name: (("chain", "draw", dim), x.reshape(shape)) for name, x in arrays.items()},
            {"chain": range(shape[0]), "draw": range(shape[1]), dim: labels},
        )

    def by_group(self, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
        used = {name: x[:, : len(self.groups)] for name, x in draws.items()}
        return self.dataset(used, "group", self.groups)

    def by_item(self, items: np.ndarray, compute: Any) -> xr.Dataset:
        limits.check_rows(len(items) * len(self.draw), "Draws for these items")
        pieces = [compute(items[rows]) for rows in chunks(len(items), len(self.draw))]
        arrays = {name: np.concatenate([p[name] for p in pieces], axis=1) for name in pieces[0]}
        return self.dataset(arrays, "item", self.ids[items])

    def latents(self, items: np.ndarray) -> xr.Dataset:
        return self.by_item(items, lambda some: self.posterior.latents(some, self.draw, self.rng))

    def observed(self, items: np.ndarray) -> xr.Dataset:
        stats = self.posterior.stats[items]
        log_size = np.where(stats.m > 0, stats.log_mean, np.nan)
        variables = {"n_sales": ("item", stats.m), "mean_log_size": ("item", log_size)}
        return xr.Dataset(variables, {"item": self.ids[items]})

    def constants(self, items: np.ndarray) -> xr.Dataset:
        group = np.array(self.record.groups, object)[self.posterior.group[items]]
        variables = {
            "n_periods": ("item", self.posterior.stats.n[items]),
            "item_group": ("item", group),
        }
        constants = xr.Dataset(variables, {"item": self.ids[items]})
        if self.record.method == "eb":
            constants = constants.merge(
                tables.hyperparameters(self.record).drop(columns="n_items").to_xarray()
            )
        return constants

    def replicates(self, items: np.ndarray) -> xr.Dataset:
        return self.by_item(
            items,
            lambda some: self.posterior.replicate(self.record.joined, some, self.draw, self.rng),
        )

    def log_likelihood(self) -> xr.Dataset:
        if self.record.updated:
            raise InputError(
                "After update() the hyperparameters have not seen all the data, so their log "
                "likelihood would mislead az.loo. Export the fit from before, or fit again."
            )
        observed = self.everyone[self.posterior.stats.n > 0]  # az.loo fails on a constant
        return self.by_item(
            observed,
            lambda some: {"history": self.posterior.log_likelihood(self.record.joined, some)},
        )

    def priors(self) -> dict[str, Any]:
        from tsbhb_pymc.inference.program import distribution

        overrides, centre = self.record.model.priors, self.record.centre
        names = sampled_names(self.posterior.draws)
        return {name: distribution(name, overrides, centre) for name in names}

    def prior(self) -> xr.Dataset:
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        shape = (len(self.draw), len(self.groups))
        draws = {
            name: pm.draw(change_dist_size(prior, shape), random_seed=self.rng, mode="FAST_COMPILE")
            for name, prior in self.priors().items()
        }
        return self.by_group(natural(draws) | draws)

    def log_prior(self) -> xr.Dataset:
        import pymc as pm

        draws = with_mean_and_concentration(self.posterior.draws)
        priors = self.priors().items()
        return self.by_group({k: pm.logp(p, draws[k]).eval(mode="FAST_COMPILE") for k, p in priors})


def to_datatree(
    record: FitRecord, items: np.ndarray | None, wanted: set[str], rng: np.random.Generator
) -> xr.DataTree:
    """Give `Fit.to_datatree`."""
    export = _Export(record, rng)
    attrs = {"inference_method": METHODS[record.method], "tsbhb_pymc_version": __version__}
    if record.method == "eb":
        for name in sorted(wanted - {"posterior_predictive"}):
            raise InputError(
                f"{name} needs a posterior over the hyperparameters, and empirical Bayes has only "
                'estimates of them. Fit with method="nuts" or "advi".'
            )
        if items is None:
            items = export.everyone[:: -(-len(export.ids) // _EB_MOST_ITEMS)]
            if len(items) < len(export.ids):
                announce([f"Drew {len(items):,} evenly spaced items; items= chooses others."])
        attrs["conditional_on"] = "the empirical Bayes estimates of the hyperparameters"
        groups = {"posterior": export.latents(items)}
    else:
        groups = {"posterior": export.by_group(with_mean_and_concentration(record.posterior.draws))}
        if items is not None:
            groups["posterior"] = groups["posterior"].merge(export.latents(items))
    groups["posterior"].attrs = attrs
    if record.method == "nuts":
        statistics = {name: (("chain", "draw"), x.copy()) for name, x in record.trace.items()}
        coords = {dim: groups["posterior"][dim] for dim in ("chain", "draw")}
        groups["sample_stats"] = xr.Dataset(statistics, coords)
    shown = export.everyone if items is None or "log_likelihood" in wanted else items
    groups |= {"observed_data": export.observed(shown), "constant_data": export.constants(shown)}
    if "posterior_predictive" in wanted:
        groups["posterior_predictive"] = export.replicates(shown)
    for name in sorted(wanted - {"posterior_predictive"}):
        groups[name] = getattr(export, name)()
    tree = xr.DataTree.from_dict(groups).copy(deep=True)
    tree.attrs = attrs
    return tree
