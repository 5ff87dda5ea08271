"""`Fit`, the result of fitting any model by any method."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments, display
from tsbhb_pymc.core import taxonomy
from tsbhb_pymc.core.calibration import Calibration
from tsbhb_pymc.core.posterior import (
    FORECAST_DRAWS,
    Forecaster,
    Posterior,
    Targets,
    chunks,
    summarise,
)
from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.fitted import forecasts, stock, updates
from tsbhb_pymc.inference import diagnostics
from tsbhb_pymc.inference.result import Inference
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.models import distributed
from tsbhb_pymc.panel import limits
from tsbhb_pymc.panel.sparse import Panel, concatenate
from tsbhb_pymc.reading.continuation import continuation, ids_like

if TYPE_CHECKING:
    import xarray as xr

    from tsbhb_pymc.models.base import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. It never changes; `update` returns a new one.

    Attributes
    ----------
    model : TSBHB
        The specification that was fitted.
    method : str
        How it was fitted.
    notices : tuple of str
        What was assumed, and any reason for distrust.
    seconds : float
        The time that fitting took.
    calibration : (shift, scale) or None
        What the model's `calibrate` option chose.
    """

    model: "Model"
    method: str
    notices: tuple[str, ...]
    seconds: float
    # The fitted panel and each update's continuation, joined only if the history is asked for.
    _parts: tuple[Panel, ...]
    _groups: tuple[str, ...]
    _posterior: Posterior
    _record: Mapping[str, np.ndarray]  # as in `Inference`
    _centre: float  # of the default prior on the location of sizes
    _whole: bool  # whether all demand so far was in whole numbers
    _updated: bool = False
    calibration: Calibration | None = None

    @property
    def panel(self) -> Panel:
        """The history that the fit has seen, updates included."""
        if not self._joined.has_history:
            raise InputError(
                "This needs the history, which a fit from Dask does not hold. Fit a sample of "
                "the items in memory for it."
            )
        return self._joined

    @cached_property
    def _joined(self) -> Panel:
        return concatenate(self._parts)

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """By group, the estimates or posterior means, and the number of items."""
        table = pd.DataFrame(
            {name: values.mean(axis=0) for name, values in self._posterior.draws.items()},
            pd.Index(self._groups, name="group"),
        )
        table["n_items"] = np.bincount(self._posterior.group, minlength=len(self._groups))
        return table[table["n_items"] > 0]

    @property
    def effects(self) -> pd.DataFrame:
        """What the items of a dynamic model share: memory, season, slopes and tie; else empty."""
        return self.model._effects(self._posterior)

    @property
    def items(self) -> pd.DataFrame:
        """By item, the group, counts, raw and shrunk estimates, and credibility weights."""
        return self._items.copy()

    @cached_property
    def _items(self) -> pd.DataFrame:
        stats, items = self._posterior.stats, np.arange(self._parts[-1].n_items)
        width = min(len(self._posterior.draws["alpha"]), FORECAST_DRAWS)
        by_draw = (self._posterior.estimates(items[rows]) for rows in chunks(len(items), width))
        pieces = [{name: x.mean(axis=0) for name, x in piece.items()} for piece in by_draw]
        shrunk = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        columns = {
            "group": np.array(self._groups, object)[self._posterior.group],
            "n_periods": stats.n,
            "n_sales": stats.m,
            "adi": taxonomy.average_demand_interval(stats),
            "cv2": taxonomy.squared_variation(stats),
            "p_raw": ratio(stats.m, stats.n, np.nan),
            **{name: shrunk.pop(name) for name in ("p_prior", "p", "p_weight")},
            "log_size_raw": np.where(stats.m > 0, stats.log_mean, np.nan),
        }
        return pd.DataFrame(columns | shrunk, self._parts[-1].typed_ids())

    def forecast(
        self,
        h: int,
        level: Iterable[float] | float | None = None,
        quantiles: Iterable[float] | float | None = None,
        *,
        probability: bool = False,
        new_items: Iterable[Any] | Mapping[Any, Any] | None = None,
        X_df: Any = None,
    ) -> Any:
        """Forecast the periods after each item's own last.

        Parameters
        ----------
        h : int
            How many periods.
        level : list of float, optional
            Central intervals, in percent: columns such as ``TSBHB-lo-80`` and ``TSBHB-hi-80``.
        quantiles : list of float, optional
            Quantile levels between 0 and 1: columns such as ``TSBHB-q-97.5``.
        probability : bool
            Add the chance of any demand, as ``TSBHB-p``.
        new_items : list or mapping, optional
            Also forecast these items that were never seen, from the panel's end. A mapping gives
            each one's group. An item without a fitted group uses the pool of all items.
        X_df : DataFrame or path, optional
            The covariates' future values, with a row for each item and period.

        Returns
        -------
        DataFrame
            A row for each item and period, with the mean in the column named by the alias.
        """
        columns = forecasts.Columns.of(self.model.alias, level, quantiles, probability)
        fit = self if new_items is None else updates.with_unseen(self, new_items)
        h, latest = arguments.whole_number("h", h), fit._parts[-1]
        if latest.library == "dask" and X_df is None:
            return distributed.forecast(fit, h, columns)
        limits.check_rows(h * latest.n_items, f"A forecast of h={h:,}", 8 + 2 * len(columns.levels))
        return latest.returned(fit._table(fit._future(h, X_df), columns))

    def fitted_values(
        self,
        level: Iterable[float] | float | None = None,
        quantiles: Iterable[float] | float | None = None,
    ) -> Any:
        """Give the model's values for the periods that it was fitted on.

        Parameters
        ----------
        level, quantiles : list of float, optional
            As in `forecast`.

        Returns
        -------
        DataFrame
            The history beside the columns of a forecast. The estimates have seen that history,
            so errors here understate those of a forecast.
        """
        columns = forecasts.Columns.of(self.model.alias, level, quantiles)
        item, period, demand = self.panel.cells()
        past = self._posterior.looking_back(self.panel)
        table = self._table(Targets(item, period), columns, past)
        table.insert(2, self.panel.names.target, demand)
        return self.panel.returned(table)

    def sample(
        self, h: int, n_samples: int = 1000, *, X_df: Any = None, random_seed: int | None = None
    ) -> "xr.DataArray":
        """Simulate future demand.

        An item's uncertain rate and size are drawn once for each path, so sums over periods
        have the right spread.

        Parameters
        ----------
        h : int
            Periods in a path.
        n_samples : int
            The number of paths.
        X_df : DataFrame or path, optional
            As in `forecast`.
        random_seed : int, optional

        Returns
        -------
        xarray.DataArray
            With the dimensions ``sample``, ``item`` and ``lead``.
        """
        import xarray as xr

        latest = self._parts[-1]
        targets = self._future(arguments.whole_number("h", h), X_df)
        n_samples = arguments.whole_number("n_samples", n_samples)
        limits.check_rows(n_samples * len(targets), f"Drawing n_samples={n_samples:,}")
        rng = np.random.default_rng(arguments.seed(random_seed))
        paths = np.empty((n_samples, len(targets)))
        for rows in chunks(n_samples, len(targets)):
            paths[rows] = self._posterior.paths(targets, len(paths[rows]), rng)
        return xr.DataArray(
            paths.reshape(n_samples, latest.n_items, h),
            {"item": latest.ids.to_numpy(), "lead": np.arange(1, h + 1)},
            ("sample", "item", "lead"),
            name=self.model.alias,
        )

    def stock_levels(
        self,
        lead_time: Any,
        service_level: Any = None,
        *,
        review_period: int = 1,
        fill_rate: Any = None,
        holding_cost: Any = None,
        shortage_cost: Any = None,
        quantiles: Iterable[float] | float | None = None,
        X_df: Any = None,
        n_samples: int = 4000,
        random_seed: int | None = 0,
    ) -> Any:
        """Give each item's order-up-to level, from paths over its lead time and review period.

        The lead time, the targets and the costs may each be one number, the name of an item
        attribute, or a mapping by item.

        Parameters
        ----------
        lead_time : int, str or mapping
            In periods.
        service_level : float, optional
            Aim at this chance of no shortage in a cycle; 0.95 if no target is given.
        review_period : int
            Periods between orders.
        fill_rate : float, optional
            Or aim to meet this share of units from stock.
        holding_cost, shortage_cost : float, optional
            Or minimise these costs of a unit left over and a unit short at a cycle's end.
        quantiles : list of float, optional
            Add these quantiles of the total demand.
        X_df : DataFrame or path, optional
            As in `forecast`.
        n_samples : int
            Paths for each item.
        random_seed : int, optional

        Returns
        -------
        DataFrame
            By item: ``order_up_to``, the smallest level that reaches the target; the safety stock,
            service, fill rate and stock on hand to expect of it; and the total demand.
        """
        goals = {
            "service_level": service_level,
            "fill_rate": fill_rate,
            "holding_cost": holding_cost,
            "shortage_cost": shortage_cost,
        }
        return stock.stock_levels(
            self, lead_time, review_period, goals, quantiles, X_df, n_samples, random_seed
        )

    def update(self, new_rows: Any) -> "Fit":
        """Take in later periods, keeping the hyperparameters and groups.

        Parameters
        ----------
        new_rows : Panel or DataFrame
            Rows after each item's last period. They may bring new items.

        Returns
        -------
        Fit
        """
        part = continuation(self._parts[-1], new_rows)
        return updates.continued(self, part, {})

    def diagnostics(self) -> pd.DataFrame:
        """Tell whether the inference can be trusted.

        Returns
        -------
        pandas.DataFrame
            Each statistic at its worst, with its limit, where that is, whether it is ``ok``, and
            advice if not. NUTS has R-hat, ESS, divergences and BFMI; ADVI has the ELBO's last
            change and Pareto k; empirical Bayes has the optimiser's convergence.
        """
        inference = Inference(self._posterior.draws, self._record)
        return diagnostics.as_table(diagnostics.diagnose(self.method, inference, self._groups))

    def to_datatree(
        self,
        items: Any = None,
        *,
        prior: bool = False,
        posterior_predictive: bool = False,
        log_likelihood: bool = False,
        log_prior: bool = False,
        random_seed: int | None = None,
    ) -> "xr.DataTree":
        """Export to ArviZ.

        After NUTS or ADVI the posterior holds the hyperparameters by ``group``. After empirical
        Bayes it holds only item draws given the estimates, which stand in ``constant_data``.

        Parameters
        ----------
        items : list or "all", optional
            Add draws of these items' own parameters.
        prior : bool
            Add draws of the hyperparameters from their priors.
        posterior_predictive : bool
            Add replicates of the items' number of sales and mean log size.
        log_likelihood : bool
            Add the log likelihood of each item's whole history, so that `az.loo` leaves out
            one item.
        log_prior : bool
            Add the log prior, which `az.psense_summary` needs beside the log likelihood.
        random_seed : int, optional

        Returns
        -------
        xarray.DataTree
        """
        from tsbhb_pymc.fitted.datatree import to_datatree  # which imports xarray

        asked = {
            "prior": prior,
            "posterior_predictive": posterior_predictive,
            "log_likelihood": log_likelihood,
            "log_prior": log_prior,
        }
        places = None if items is None else self._places(items)
        rng = np.random.default_rng(arguments.seed(random_seed))
        return to_datatree(self, places, {name for name in asked if asked[name]}, rng)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its history to one netCDF file, for `load`.

        Parameters
        ----------
        path : path
            An earlier file there is replaced only once the new one is whole.
        """
        from tsbhb_pymc.fitted.storage import save  # which imports this module

        save(self, path)

    def __repr__(self) -> str:
        return display.sections_as_text(*display.overview(self))

    def _repr_html_(self) -> str:
        return display.sections_as_html(*display.overview(self))

    def _places(self, items: Any) -> np.ndarray:
        """Find items by id."""
        known = self._parts[-1].ids
        if isinstance(items, str) and items == "all" and items not in known:
            return np.arange(len(known))
        several = isinstance(items, Iterable) and not isinstance(items, str)
        ids = ids_like(known, pd.Index(list(items) if several else [items]).unique())
        places = known.get_indexer(ids)
        if (places < 0).any() or not len(places):
            raise InputError(
                f"The fit has no item {listed(ids[places < 0], 3) or 'in an empty list'}. "
                f"Its items are {listed(known, 3)}."
            )
        return places

    def _future(self, h: int | np.ndarray, X_df: Any, items: np.ndarray | None = None) -> Targets:
        latest = self._parts[-1]
        targets = forecasts.future(latest, h, np.arange(latest.n_items) if items is None else items)
        return forecasts.with_covariates(targets, latest, self.model.covariates, X_df)

    def _summarise(
        self, targets: Targets, quantiles: list[float], source: Forecaster | None = None
    ) -> np.ndarray:
        raw = partial(summarise, source or self._posterior, targets)
        return self.calibration.around(raw, quantiles) if self.calibration else raw(quantiles)

    def _table(
        self, targets: Targets, columns: forecasts.Columns, source: Forecaster | None = None
    ) -> pd.DataFrame:
        latest = self._parts[-1]
        if columns.alias in latest.names:
            raise InputError(f"alias={columns.alias!r} is a column of the data. Choose another.")
        summary = self._summarise(targets, columns.quantiles, source)
        return latest.table(targets.item, targets.period, columns.label(summary))
