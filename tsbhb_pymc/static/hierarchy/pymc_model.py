"""The hierarchy in PyMC, as a user reads and extends it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.distributions import hyperparameter
from tsbhb_pymc.static.groups.pymc_model import add_items, item_coords
from tsbhb_pymc.static.hierarchy.cells import CellTables
from tsbhb_pymc.static.hierarchy.design import Design, Traits
from tsbhb_pymc.static.hierarchy.item_priors import hyperparameters, link
from tsbhb_pymc.static.priors import EFFECT_SCALES


def _priors(
    names: tuple[str, ...],
    design: Design,
    traits: Traits,
    overrides: Mapping[str, Prior],
    centre: float,
    row: str,
) -> dict[str, Any]:
    """Add the regression to the model in context, and give the hyperparameters of each `row`."""
    model, overrides, linked = pm.modelcontext(None), dict(overrides), []
    scale = np.array([scaling.scale for scaling in design.scalings])
    if design.levels:
        model.add_coords({"factor": design.hierarchy.factors, "level": design.level_names})
        level = pm.Data(f"level_of_{row}", traits.level, dims=(row, "factor"))
    if design.scalings:
        model.add_coords({"predictor": design.predictor_names})
        x = pm.Data("centred_predictors", traits.x * scale, dims=(row, "predictor"))
    for name in names:
        overall = hyperparameter(f"{name}_overall", name, overrides, centre)
        total = link(name, overall, pt) + pt.zeros(len(traits.x))
        if design.levels:
            key = f"{name}_spread"
            spread = hyperparameter(key, key, overrides, None, dims="factor")
            z = pm.Normal(f"{name}_z", dims="level")
            effect = z * spread[design.factor_of_level]
            effect = pm.Deterministic(f"{name}_effect", effect, dims="level")
            total += (effect[level] * (level >= 0)).sum(axis=1)
        if design.scalings:
            slope = pm.Normal(f"{name}_slope", 0, EFFECT_SCALES[name] / scale, dims="predictor")
            total += x @ slope
        linked.append(total)
    hyper = hyperparameters(names, linked, pt)
    return {name: pm.Deterministic(name, value, dims=row) for name, value in hyper.items()}


def collapsed(
    names: tuple[str, ...],
    design: Design,
    cells: CellTables,
    overrides: Mapping[str, Prior],
    centre: float,
) -> pm.Model:
    """Give the model with items integrated out. A cell is the items that share all traits."""
    with pm.Model(coords={"cell": range(len(cells.traits.x))}) as model:
        hyper = _priors(names, design, cells.traits, overrides, centre, "cell")
        rates, sizes = cells.rates.log_likelihood(hyper, pt), cells.sizes.log_likelihood(hyper, pt)
        pm.Potential("likelihood", rates + sizes)
    return model


def written_out(
    names: tuple[str, ...],
    design: Design,
    traits: Traits,
    overrides: Mapping[str, Prior],
    panel: SparsePanel,
) -> pm.Model:
    """Give the model with a rate and a mean log size for each item."""
    stats = ItemStats.of(panel)
    with pm.Model(coords=item_coords(panel)) as model:
        hyper = _priors(names, design, traits, overrides, stats.typical_log_size(), "item")
        add_items(panel, stats, hyper)
    return model
