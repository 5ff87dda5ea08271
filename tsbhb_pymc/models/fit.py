"""`Fit`, the result of fitting any model by any method."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments, display
from tsbhb_pymc.distributed.forecasts import lazy_forecast
from tsbhb_pymc.forecasting import explanations, forecasts, storage, tables, totals, updates
from tsbhb_pymc.forecasting.overview import overview
from tsbhb_pymc.forecasting.record import FitRecord, find_items
from tsbhb_pymc.inventory import levels, orders
from tsbhb_pymc.inventory.plan import Plan
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.lots import Lots
from tsbhb_pymc.inventory.terms.monte_carlo import MonteCarlo
from tsbhb_pymc.inventory.terms.order_terms import OrderTerms
from tsbhb_pymc.inventory.terms.pipeline import Pipeline
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.reading.panels import Panel, public
from tsbhb_pymc.static.calibration import Calibration

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. It never changes; `update` returns a new one."""

    _record: FitRecord

    @property
    def model(self) -> Any:
        """The specification that was fitted."""
        return self._record.model

    @property
    def method(self) -> str:
        """How it was fitted."""
        return self._record.method

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed, and any reason for distrust."""
        return self._record.notices

    @property
    def seconds(self) -> float:
        """The time that fitting took."""
        return self._record.seconds

    @property
    def calibration(self) -> Calibration | None:
        """The shift and scale that the model's `calibrate` option chose."""
        return self._record.calibration

    @cached_property
    def panel(self) -> Panel:
        """The history that the fit has seen, updates included."""
        return public(self._record.history)

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """By group, the estimates or posterior means, and the number of items."""
        return tables.hyperparameters(self._record)

    @property
    def effects(self) -> pd.DataFrame:
        """What items share, with standard deviations: a hierarchy's or a dynamic model's terms."""
        return tables.effects(self._record)

    @property
    def items(self) -> pd.DataFrame:
        """By item, the group, counts, raw and shrunk estimates, weights, and ``p_alive``."""
        return self._items.copy()

    @cached_property
    def _items(self) -> pd.DataFrame:
        return tables.items(self._record)

    def forecast(
        self,
        h: int,
        level: Iterable[float] | float | None = None,
        quantiles: Iterable[float] | float | None = None,
        *,
        probability: bool = False,
        new_items: Any = None,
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
        new_items : list, mapping, DataFrame or pathlib.Path, optional
            Also forecast these items that were never seen, from the panel's end. A mapping gives
            each one's group, and a table has the id column and their attributes. An item without
            a fitted group uses the pool of all items.
        X_df : DataFrame or path, optional
            The covariates' future values, with a row for each item and period.

        Returns
        -------
        DataFrame
            A row for each item and period, with the mean in the column named by the alias.
        """
        columns = forecasts.ForecastColumns.of(self.model.alias, level, quantiles, probability)
        record = updates.with_unseen(self._record, new_items)
        h = arguments.whole_number("h", h)
        if record.latest.library == "dask" and X_df is None:
            return lazy_forecast(record, h, columns)
        return forecasts.forecast(record, h, columns, X_df)

    def totals(
        self,
        h: int,
        by: str | Iterable[str] | None = None,
        level: Iterable[float] | float | None = None,
        quantiles: Iterable[float] | float | None = None,
        *,
        weight: Any = None,
        cumulative: bool = False,
        X_df: Any = None,
        random_seed: int | None = 0,
    ) -> Any:
        """Forecast totals over items, with intervals for the totals themselves.

        Parameters
        ----------
        h : int
            How many periods.
        by : str or list of str, optional
            Item attributes, whose groups each get a total. By default the whole catalogue does.
        level, quantiles : list of float, optional
            As in `forecast`.
        weight : str, number or mapping, optional
            What a unit of each item counts for, such as its price: an item attribute, a mapping
            or Series by item, or one of the model's covariates.
        cumulative : bool
            Sum each total over the periods so far.
        X_df : DataFrame or path, optional
            As in `forecast`.
        random_seed : int, optional
            Quantiles are simulated.

        Returns
        -------
        DataFrame
            The `by` columns, the date, and the columns of a forecast. Means are the sums of
            those of `forecast`.

        Warns
        -----
        FitWarning
            If the model takes the items as independent and their history says otherwise, or if
            they end on different dates.
        """
        columns = forecasts.ForecastColumns.of(self.model.alias, level, quantiles)
        h = arguments.whole_number("h", h)
        sums, values = totals.forecast_totals(
            self._record, h, by, columns, weight, cumulative, X_df, random_seed
        )
        return sums.table(values)

    def explain(
        self,
        h: int,
        items: Any = None,
        level: Iterable[float] | float | None = None,
        *,
        X_df: Any = None,
    ) -> Any:
        """Give each mean forecast as the item's usual demand times its causes.

        Parameters
        ----------
        h : int
            How many periods.
        items : list, optional
            By default all.
        level : list of float, optional
            Intervals for each factor by itself, in percent: columns such as ``factor-lo-90``.
        X_df : DataFrame or path, optional
            As in `forecast`.

        Returns
        -------
        DataFrame
            A row for each item, period and ``cause``, with its ``factor``. The first cause is
            ``usual``, in units, and a covariate's is its name, followed by its fade, as in
            ``promo fade``. The factors of an item and period multiply to its mean forecast.
        """
        return explanations.explain(self._record, h, items, level, X_df)

    def fitted_values(
        self,
        level: Iterable[float] | float | None = None,
        quantiles: Iterable[float] | float | None = None,
        *,
        probability: bool = False,
    ) -> Any:
        """Give the model's values for the periods that it was fitted on.

        Parameters
        ----------
        level, quantiles : list of float, optional
            As in `forecast`.
        probability : bool
            Add the chance of a sale in each period, as ``TSBHB-p``.

        Returns
        -------
        DataFrame
            The history beside the columns of a forecast. The estimates have seen that history,
            so errors here understate those of a forecast.
        """
        columns = forecasts.ForecastColumns.of(self.model.alias, level, quantiles, probability)
        return forecasts.fitted_values(self._record, columns)

    def sample(
        self, h: int, n_samples: int = 1000, *, X_df: Any = None, random_seed: int | None = None
    ) -> "xr.DataArray":
        """Simulate future demand.

        An item's uncertain rate and size are drawn once for each path, so sums over periods
        have the right spread. `DynamicTSBHB` also draws what the items share once for each
        path, so sums over items do too.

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
            With the dimensions ``sample``, ``item`` and ``lead``. Where all items end together,
            each lead has its ``date``.
        """
        return forecasts.sample(self._record, h, n_samples, X_df, random_seed)

    def stock_levels(
        self,
        lead_time: Any,
        service_level: Any = None,
        *,
        review_period: Any = 1,
        fill_rate: Any = None,
        holding_cost: Any = None,
        shortage_cost: Any = None,
        budget: float | None = None,
        unit_cost: Any = None,
        lead_time_sd: Any = None,
        items: Any = None,
        new_items: Any = None,
        quantiles: Iterable[float] | float | None = None,
        X_df: Any = None,
        n_samples: int = 4000,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> Any:
        """Give each item's order-up-to level, for its lead time and review period.

        The lead time, the targets and the costs may each be one number, the name of an item
        attribute, or a mapping or Series by item or by a part of the key.

        Parameters
        ----------
        lead_time : by item
            In periods, or as a duration such as ``pd.Timedelta(days=14)`` or ``"2 weeks"``. A
            column whose header names a unit of time is converted.
        service_level : float, optional
            Aim at this chance of no shortage in a cycle; 0.95 if no target is given.
        review_period : int or duration
            The time between orders.
        fill_rate : float, optional
            Or aim to meet this share of units from stock.
        holding_cost, shortage_cost : float, optional
            Or minimise these costs of a unit left over and a unit short at a cycle's end.
        budget : float, optional
            Or keep the sum of level times `unit_cost` within this, with the least expected
            shortage. Then `shortage_cost` weighs the items, and `service_level` or `fill_rate`
            is a floor.
        unit_cost : by item, optional
            The money that a unit takes. It adds the columns ``unit_cost`` and ``value``.
        lead_time_sd : by item, optional
            The standard deviation of the lead time, given like `lead_time`.
        items : list, optional
            Only these items. By default all.
        new_items : optional
            Also items that were never seen, as in `forecast`.
        quantiles : list of float, optional
            Add these quantiles of the total demand.
        X_df : DataFrame or path, optional
            As in `forecast`.
        n_samples : int
            Paths for each item whose total cannot be computed directly.
        random_seed : int, optional
        progressbar : bool
            Show the progress of long work.

        Returns
        -------
        DataFrame
            By item: ``order_up_to``, the smallest level that reaches the target; the safety stock,
            service, fill rate and stock on hand to expect of it; and the total demand.

        Warns
        -----
        FitWarning
            If `TSBHB`'s levels would have missed the target in the recent past.
        """
        record = updates.with_unseen(self._record, new_items)
        chosen = Selection.of(record, items)
        timing = Timing.of(
            chosen, lead_time, review_period, lead_time_sd, needs_review=fill_rate is not None
        )
        goal = Goal.of(
            chosen,
            service_level=service_level,
            fill_rate=fill_rate,
            holding_cost=holding_cost,
            shortage_cost=shortage_cost,
            budget=budget,
            unit_cost=unit_cost,
        )
        terms = OrderTerms(timing=timing, goal=goal, lots=Lots.of(chosen), whole=chosen.whole)
        monte_carlo = MonteCarlo(n_samples, random_seed, progressbar)
        return levels.stock_levels(Plan(record, chosen, terms, X_df, monte_carlo), quantiles)

    def orders(
        self,
        on_hand: Any,
        on_order: Any = (),
        lead_time: Any = None,
        *,
        open_orders: Any = None,
        review_period: Any = 1,
        lost_sales: bool = True,
        service_level: Any = None,
        fill_rate: Any = None,
        holding_cost: Any = None,
        shortage_cost: Any = None,
        budget: float | None = None,
        unit_cost: Any = None,
        lead_time_sd: Any = None,
        items: Any = None,
        new_items: Any = None,
        pack_size: Any = None,
        minimum: Any = None,
        X_df: Any = None,
        n_samples: int = 4000,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> Any:
        """Say how many of each item to order now.

        Whatever is by item may be one number, the name of an item attribute, a mapping or a Series.

        Parameters
        ----------
        on_hand : by item
            The stock now. If it is negative, it is backorders, or with lost sales 0.
        on_order : list or DataFrame
            Orders in transit. In a list, entry k is by item and arrives just before lead k + 1.
            A table like `open_orders` will do too.
        lead_time : by item
            The new order arrives after this many periods, or this duration.
        open_orders : DataFrame or path, optional
            Orders in transit by date, with the id columns, ``quantity`` and ``due``.
        review_period : int or duration
            The time between orders.
        lost_sales : bool
            Whether unmet demand is lost, or waits as a backorder.
        service_level, fill_rate, holding_cost, shortage_cost : by item, optional
            The target, as in `stock_levels`.
        budget, unit_cost : optional
            As in `stock_levels`. The budget is for the new orders alone.
        lead_time_sd, items, new_items : optional
            As in `stock_levels`.
        pack_size, minimum : by item, optional
            An order is a whole number of packs, and either 0 or at least the minimum.
        X_df, n_samples, random_seed, progressbar
            As in `stock_levels`.

        Returns
        -------
        DataFrame
            By item: the ``order``; the stock ``position`` before it; the chance of running out
            before it arrives (``stockout_before``), and in the review period after that
            (``stockout_after``); and that period's ``fill_rate``, units ``left_over`` and
            ``short``, and ``cost``. `DynamicTSBHB` adds ``p_alive``, the chance that the item has
            not stopped selling for good.

        Warns
        -----
        FitWarning
            As `stock_levels` does, and if an order in transit is overdue, or due after the new one.
        """
        record = updates.with_unseen(self._record, new_items)
        chosen = Selection.of(record, items)
        timing = Timing.of(chosen, lead_time, review_period, lead_time_sd)
        goal = Goal.of(
            chosen,
            service_level=service_level,
            fill_rate=fill_rate,
            holding_cost=holding_cost,
            shortage_cost=shortage_cost,
            budget=budget,
            unit_cost=unit_cost,
        )
        pipeline = Pipeline.of(
            chosen,
            timing,
            on_hand=on_hand,
            on_order=on_order,
            open_orders=open_orders,
            lost_sales=lost_sales,
        )
        lots = Lots.of(chosen, pack_size, minimum)
        terms = OrderTerms(
            timing=timing, goal=goal, lots=lots, whole=chosen.whole, pipeline=pipeline
        )
        monte_carlo = MonteCarlo(n_samples, random_seed, progressbar)
        return orders.orders(Plan(record, chosen, terms, X_df, monte_carlo))

    def update(self, new_rows: Any) -> "Fit":
        """Take in later periods, keeping the hyperparameters and groups.

        Parameters
        ----------
        new_rows : Panel or DataFrame
            Rows after each item's last period. They may bring new items, and complete a last period
            that the earlier rows covered only in part. An item's numbers in them, such as its lead
            time or its price, replace the earlier ones.

        Returns
        -------
        Fit

        Warns
        -----
        FitWarning
            If a dynamic fit has seen so much change that it is time to refit.
        """
        return Fit(updates.update(self._record, new_rows))

    def diagnostics(self) -> pd.DataFrame:
        """Tell whether the inference can be trusted.

        Returns
        -------
        pandas.DataFrame
            Each statistic at its worst, with its limit, where that is, whether it is ``ok``, and
            advice if not. NUTS has R-hat, ESS, divergences and BFMI; ADVI has the ELBO's last
            change and Pareto k; empirical Bayes has the optimiser's convergence.
        """
        return tables.diagnostics(self._record)

    def to_datatree(
        self,
        items: Any = None,
        *,
        prior: bool = False,
        posterior_predictive: bool = False,
        log_likelihood: bool = False,
        log_prior: bool = False,
        group_dim: str = "group",
        random_seed: int | None = None,
    ) -> "xr.DataTree":
        """Export to ArviZ.

        After NUTS or ADVI the posterior holds the hyperparameters by ``group``, and a
        hierarchy's overall values, spreads, effects and slopes. After empirical
        Bayes it holds only item draws given the estimates, which stand in ``constant_data``.
        By any method, a dynamic fit's also has the catalogue's ``trend``, ``season``, ``month``,
        ``year``, ``holiday``, ``drift`` and ``shock`` by ``date``, as far as the model has them.

        Parameters
        ----------
        items : list or "all", optional
            Add draws of these items' own parameters.
        prior : bool
            Add draws of the hyperparameters from their priors, and replicates under those.
        posterior_predictive : bool
            Add replicates of the items' number of sales and mean log size, and of the demand in a
            sample of periods. With `log_likelihood` and without ``items``, each item is
            drawn afresh from its prior, as `az.loo_pit` needs.
        log_likelihood : bool
            Add the log likelihood of each item's whole history, so that `az.loo` leaves out
            one item.
        log_prior : bool
            Add the log prior, which `az.psense_summary` needs beside the log likelihood.
        group_dim : str
            Another name for the dimension ``group``, which `az.plot_prior_posterior` takes for
            itself.
        random_seed : int, optional

        Returns
        -------
        xarray.DataTree
        """
        from tsbhb_pymc.forecasting.datatree import to_datatree  # which imports xarray

        asked = {
            "prior": prior,
            "posterior_predictive": posterior_predictive,
            "log_likelihood": log_likelihood,
            "log_prior": log_prior,
        }
        places = None if items is None else find_items(self._record, items)
        rng = np.random.default_rng(arguments.seed(random_seed))
        return to_datatree(
            self._record, places, {name for name in asked if asked[name]}, rng, group_dim
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its history to one netCDF file, for `load`.

        Parameters
        ----------
        path : path
            An earlier file there is replaced only once the new one is whole.
        """
        storage.save(self._record, path)

    def __repr__(self) -> str:
        return display.sections_as_text(*overview(self._record))

    def _repr_html_(self) -> str:
        return display.sections_as_html(*overview(self._record))


def record_of(fit: Any) -> FitRecord:
    """Give the record behind an argument that must be a `Fit`."""
    if not isinstance(fit, Fit):
        raise InputError(f"fit must be a Fit, as model.fit returns, not a {type(fit).__name__}.")
    return fit._record
