"""`from_posterior` and `from_predictive`: a `Fit` from the draws of a user's own model."""

from typing import Any

from tsbhb_pymc.models.base import check_alias
from tsbhb_pymc.models.fit import Fit
from tsbhb_pymc.own_models.predictive_draws import record_of_draws
from tsbhb_pymc.own_models.trees import record_of_tree


def from_posterior(tree: Any, data: Any, *, alias: str = "TSBHB") -> Fit:
    """Make a `Fit` from your own PyMC model, sampled any way you like.

    An item sells in a period with chance ``p``, and the log of the size is Normal(``mu``,
    ``sigma``). The fit forecasts, saves, and goes into `compare`, `criticize` and `stock_levels`.
    It has no prior to draw on, so it takes no `update` and no new items. For a model of any other
    form, see `from_predictive`.

    Parameters
    ----------
    tree : xarray.DataTree
        As `pm.sample` returns. Its posterior has ``p`` and ``mu`` by item, and ``sigma`` by item,
        by group or as one number. Groups are found in the data ``group_of_item``, as
        `TSBHB.build` has it, or in an item attribute with their labels.
    data : Panel or DataFrame
        What the model was sampled on.
    alias : str
        The name of the forecast columns.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If a variable is missing, out of range, or not of these items.

    Warns
    -----
    FitWarning
        If ``mu`` is far from the log sizes of the sales, or a diagnostic of the draws fails.
    """
    check_alias(alias)
    return Fit(record_of_tree(tree, data, alias))


def from_predictive(draws: Any, train: Any, *, alias: str = "OwnModel") -> Fit:
    """Make a `Fit` from any model's draws of future demand.

    The fit forecasts, gives totals, stock levels and orders, saves, and goes into `compare` and the
    held-out checks of `criticize`. A function that returns one goes into `backtest`. Each draw
    stays one path of all items, so sums keep whatever dependence the model has.

    Parameters
    ----------
    draws : xarray.DataArray
        By ``sample`` (or ``chain`` and ``draw``), ``item`` and ``lead``, in any order, as
        `Fit.sample` gives. Lead 1 is the period after the item's last in `train`.
    train : Panel or DataFrame
        What the model was fitted on.
    alias : str
        The name of the forecast columns.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If draws are negative, missing, too few, or not of these items and periods. Whatever later
        asks for more leads than they have raises it too.
    """
    check_alias(alias)
    return Fit(record_of_draws(draws, train, alias))
