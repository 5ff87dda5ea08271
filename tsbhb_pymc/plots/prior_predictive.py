"""Raw estimates beside what the fitted priors predict for them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsbhb_pymc.laws.predictive import whole_units
from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.panel.lines import spread
from tsbhb_pymc.panel.statistics import moments
from tsbhb_pymc.plots import style
from tsbhb_pymc.posterior.abilities import HasPriors, Posterior
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.targets import Targets

_REPLICATED_ITEMS, _REPLICATED_CELLS = 20_000, 2_000_000


def priors(fit: Fit, groups: list[str] | None = None) -> Figure:
    """Plot each group's raw estimates, and what its fitted prior predicts for them.

    The prediction is from items drawn anew from the prior, with histories as long as the real ones,
    so it has their noise. A class of the taxonomy was cut out by these very values, and so has
    sharper edges than any prior gives.

    Parameters
    ----------
    fit : Fit
    groups : list of str, optional
        By default the six largest.

    Returns
    -------
    Figure
    """
    record = record_of(fit)
    posterior = record.requiring(HasPriors)
    items, sizes = fit.items, fit.hyperparameters["n_items"]
    largest = list(sizes.sort_values(ascending=False, kind="stable").index[:6])
    groups = [str(group) for group in np.atleast_1d(groups)] if groups else largest
    if unknown := set(groups) - set(sizes.index):
        raise InputError(f"The fit has no group {listed(unknown)}. It has {listed(sizes.index)}.")
    figure, rows = style.grid(len(groups), 2, (9.0, 0.4 + 1.8 * len(groups)))
    for (left, right), group in zip(rows, groups, strict=True):
        # The pool is fitted to all items, whichever of them use it.
        is_pool = group == record.groups[-1] and not record.design
        places = np.flatnonzero(is_pool | (items["group"] == group))
        in_pool = np.full(len(items), len(record.groups) - 1)
        prior = posterior.priors_alone(in_pool if is_pool else record.posterior.group)
        members, (rate, log_size) = items.iloc[places], _replicated(prior, places)
        _histograms(left, members["p_raw"], rate, (0, 1), 1 / max(members["n_periods"].median(), 1))
        _histograms(right, members["log_size_raw"], log_size, (-np.inf, np.inf), 0)
        title = f"{style.label(group)}: {counted(len(members), 'item')}"
        style.finish(left, title, "share of periods with a sale", "share of items", [])
        style.finish(right, "", "mean log size", "", None if group == groups[0] else [])
    return figure


def _replicated(prior: Posterior, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Simulate raw rates and mean log sizes of some of these items, each several times."""
    rng, n = np.random.default_rng(0), prior.stats.n
    items = items[n[items] > 0]
    wanted = min(
        _REPLICATED_ITEMS, _REPLICATED_CELLS // max(n[items].sum() // max(len(items), 1), 1)
    )
    items = items[evenly(len(items), max(wanted // 10, 1))]
    place, period = spread(0 * items, n[items])
    draw = rng.integers(prior.n_draws, size=max(wanted // max(len(items), 1), 1))
    demand = prior.paths(Targets(items[place], period), draw, rng)
    path, cell = np.nonzero(demand)
    sizes = whole_units(demand[path, cell]) if prior.whole else demand[path, cell]
    m, mean, _ = moments(path * len(items) + place[cell], np.log(sizes), len(draw) * len(items))
    return m / np.tile(n[items], len(draw)), mean[m > 0]


def _histograms(
    ax: Axes, raw: pd.Series, predicted: np.ndarray, bounds: tuple[float, float], grain: float
) -> None:
    values = raw.dropna().to_numpy()
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    margin = max(0.1 * (high - low), 0.03 if grain else 0.5)
    low, high = max(low - margin, bounds[0]), min(high + margin, bounds[1])
    width = (high - low) / np.clip(np.sqrt(len(values)), 8, 35)
    if grain:  # rates are multiples of 1/n, and other bins would draw a comb
        width, low = np.ceil(width / grain) * grain, (np.floor(low / grain) - 0.5) * grain
    edges = np.arange(low, high + width, width)
    share, expected = (
        np.histogram(sample, edges)[0] / max(len(sample), 1) for sample in (values, predicted)
    )
    ax.stairs(share, edges, fill=True, color=style.PALE, label="raw estimates")
    ax.stairs(expected, edges, color=style.BLUE, linewidth=1.5, label="as the prior predicts")
