"""From a panel to the regression's coefficients, by any method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from tsbhb_pymc.dynamic.items.filters import Filters, Snapshots, size_sd, traits
from tsbhb_pymc.dynamic.items.own_season import contrast
from tsbhb_pymc.dynamic.items.presence import odds_against
from tsbhb_pymc.dynamic.items.silence import Runs
from tsbhb_pymc.dynamic.items.survival import survival
from tsbhb_pymc.dynamic.regression import copula_fitting, laplace
from tsbhb_pymc.dynamic.regression.coefficients import Coefficients, ceiling
from tsbhb_pymc.dynamic.regression.context import Context, InputsOf
from tsbhb_pymc.dynamic.regression.laplace import Clusters, RegressionFit
from tsbhb_pymc.dynamic.regression.laws import predictive
from tsbhb_pymc.dynamic.regression.likelihoods import Likelihood
from tsbhb_pymc.dynamic.regression.priors import prior_of
from tsbhb_pymc.dynamic.regression.rows import Rows
from tsbhb_pymc.dynamic.regression.tables import PartTable, part_tables
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.laws import sinh_arcsinh
from tsbhb_pymc.laws.sinh_arcsinh import SinhArcsinh
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import order_by_sales, spread_evenly
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.threads import in_threads

MOST_SALES = 40_000
_SURELY_ALIVE = 0.9  # paths draw a stop apart, so the copula must not learn of those
_REACHES = (2.5, 300.0)
_REACH_SALES = 15_000  # a sample that shows the reach


class Regression(NamedTuple):
    """The rows of occurrence or of size, and what was learned from them."""

    rows: Likelihood
    estimate: RegressionFit

    @property
    def linear(self) -> np.ndarray:
        """Each part's fitted value, by row."""
        return self.rows.linear(self.estimate.mean)


@dataclass(frozen=True)
class Fitted:
    """Empirical Bayes, and what full Bayes takes over from it."""

    context: Context
    coefficients: Coefficients
    copula: np.ndarray
    regressions: tuple[Regression, Regression]

    @property
    def converged(self) -> bool:
        """Whether both optimisers did."""
        return all(regression.estimate.converged for regression in self.regressions)


def _regression(
    parts: list[PartTable], outcome: np.ndarray, clusters: Clusters, context: Context
) -> Regression:
    offsets, designs, labels, _ = zip(*parts, strict=True)
    rows = Likelihood(np.array(offsets), list(designs), outcome)
    units = {column.term: column.unit for column in context.layout.covariates.columns}
    return Regression(rows, laplace.estimate(rows, clusters, prior_of(labels, units)))


def _reach(
    size: SinhArcsinh,
    at_reach: Callable[[float], np.ndarray],
    demand: np.ndarray,
    is_bound: np.ndarray,
    whole: bool,
) -> float:
    """Find how far above an item's largest sale sizes may go, for their means to add up."""

    @cache
    def errors(log_reach: float) -> np.ndarray:
        law = predictive(
            np.ones(size.scale.shape),
            replace(size, ceiling=at_reach(np.exp(log_reach))[None]),
            whole,
        )
        return law.mean() - law.completed(demand, is_bound, whole)

    low, high = np.log(_REACHES)
    unlimited = errors(high)
    if unlimited.sum() <= np.linalg.norm(unlimited):  # too much by no more than chance
        return _REACHES[1]
    if errors(low).sum() >= 0:
        return _REACHES[0]
    return float(np.exp(optimize.brentq(lambda x: errors(x).sum(), low, high, xtol=0.1)))


def _copula(
    rows: Rows, of_rows: np.ndarray, p: np.ndarray, sales: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Fit both parts' dependence. `of_rows` are traits, and `scores` the sales' ends."""
    pairs = np.flatnonzero(rows.pair) + np.array([[0], [1]])
    of_sales = pairs[:, sales[pairs].all(axis=0)]
    low, high = scores[:, (np.cumsum(sales) - 1)[of_sales]]
    return np.array(
        [
            copula_fitting.of_sales(
                rows.demand[pairs] > 0, p[pairs], of_rows[:, pairs].swapaxes(0, 1)
            ),
            copula_fitting.of_sizes(low, high, of_rows[:, of_sales].swapaxes(0, 1)),
        ]
    )


def _some_sales(rows: Rows) -> np.ndarray:
    """Mark about `MOST_SALES` of the rows with a sale. Both rows of a pair stay or go together."""
    sold, origin = rows.demand > 0, np.cumsum(~np.roll(rows.pair, 1))
    return sold & (spread_evenly(origin) * sold.sum() < MOST_SALES)


def training_rows(panel: SparsePanel, shared: SharedPart) -> Rows:
    """Choose the forecasts to learn from. None is of a date that was shut or wild."""
    rows = Rows.of(panel, order_by_sales(panel))
    return rows.take(~shared.unusual()[rows.period - shared.first])


def with_learned(context: Context, filters: Filters, ended: Runs) -> Context:
    """Learn what sets items apart and how silences end, from the filters after the history."""
    items = filters.items
    going_on = Runs.going_on(items[items.silences.sales > 0])
    is_centred = items.age >= context.layout.year.periods
    return replace(
        context,
        contrast=contrast(filters.year_bins[is_centred, :-1], size_sd(items)[is_centred]),
        survival=survival(ended, going_on),
        against={cycle: odds_against(items[cycle].presence) for cycle in context.against},
    )


def fit(rows: Rows, snapshots: Snapshots, inputs: InputsOf, context: Context, top: float) -> Fitted:
    """Fit the regression to forecasts, which come first among the `snapshots` and the `inputs`."""
    sales = _some_sales(rows)
    parts = part_tables(inputs, sales, np.log(rows.lead))
    items, place = snapshots.items, snapshots.place[: len(sales)]
    keys = (rows.item, rows.period, rows.cell)
    ends = sinh_arcsinh.interval(rows.demand[sales], context.whole, rows.is_bound[sales])
    verdict = context.survival.of(items, place, rows.lead)
    of_rates = parts[:1], np.array([rows.demand > 0, verdict.factor]), Clusters(*keys)
    of_sizes = parts[1:], ends, Clusters(*(key[sales] for key in keys))
    rates, sizes = in_threads(lambda given: _regression(*given, context), [of_rates, of_sizes])
    p, (location, *shape) = special.expit(rates.linear[0]) * verdict.factor, sizes.linear[:, None]
    size = SinhArcsinh(location, *sinh_arcsinh.bounded(*shape), np.full(location.shape, np.inf))
    some = evenly(int(sales.sum()), _REACH_SALES)
    at_reach = partial(ceiling, p[sales][some], items.largest[place[sales][some]], top)
    low, high = np.hstack([part.ranges for part in parts])
    both = rates.estimate, sizes.estimate
    coefficients = Coefficients(
        labels=tuple(part.labels for part in parts),
        draws=np.concatenate([estimate.mean for estimate in both])[None],
        sd=np.concatenate([np.sqrt(estimate.covariance.diagonal()) for estimate in both]),
        prior_mean=np.concatenate([estimate.prior.mean for estimate in both]),
        prior_sd=np.concatenate([estimate.prior.sd for estimate in both]),
        low=low,
        high=high,
        top=top,
        reach=_reach(
            size[some],
            at_reach,
            rows.demand[sales][some],
            rows.is_bound[sales][some],
            context.whole,
        ),
    )
    rows = rows._replace(pair=rows.pair & (verdict.alive > _SURELY_ALIVE))
    copula = _copula(
        rows, traits(items, context.layout, place, rows.lead), p, sales, size.score(ends[:2])
    )
    return Fitted(context, coefficients, copula, (rates, sizes))
