"""The check that how often an item sells says nothing more about how much."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsbhb_pymc.criticism import costs, figures
from tsbhb_pymc.criticism.evidence import N_REPLICATES, Evidence, History
from tsbhb_pymc.criticism.verdicts import Cost, Finding, measured, require, worst
from tsbhb_pymc.panel.statistics import correlation, moments, ratio
from tsbhb_pymc.plots import style

_FEWEST_ITEMS = 20


class _Paired(NamedTuple):
    """By item with a sale: its centred rate, and what the model leaves of its size.

    Their mean product is a correlation of rate with size. `points` are what the figure shows,
    and hold the `error` of each item's forecast log size.
    """

    rate: pd.Series
    size: np.ndarray
    points: pd.DataFrame
    name: str
    labels: tuple[str, str]


def _centred_ranks(values: pd.Series, among: pd.Series) -> pd.Series:
    ranks = values.groupby(among).rank(pct=True)
    centred = ranks - ranks.groupby(among).transform("mean")
    return centred * ratio(1, centred.std(ddof=0))


def _against_the_prior(evidence: Evidence, items: pd.DataFrame) -> _Paired:
    raw = items["log_size_raw"].round(9)  # or rounding errors would be ranked
    points = items.assign(
        excess=raw - items["log_size_prior"], error=items["log_size"] - raw
    ).query("n_sales > 0")
    rate, among = points["p_raw"], points["group"]
    if evidence.record.design:  # where priors differ by item, and groups may be tiny
        rate, among = rate - points["p_prior"], 0 * points["n_sales"]
    return _Paired(
        rate=_centred_ranks(rate, among),
        size=_centred_ranks(points["excess"], among).to_numpy(),
        points=points,
        name="rank correlation of rate and size, across a group's items",
        labels=("share of periods with a sale", "mean log size, less its prior's"),
    )


def _against_forecasts(evidence: Evidence, items: pd.DataFrame, sales: History) -> _Paired:
    """Pair the early rate with the later error, on the scale of the differences between items.

    A correlation with the error alone would not say how large that is: after hundreds of sales it
    is near 1 for a bias of a few percent.
    """
    late = evidence.age[sales.cell] >= 0.5
    count, score, _ = moments(sales.item[late], sales.score[late], evidence.n_items)
    early = ratio(np.bincount(sales.item, ~late, evidence.n_items), evidence.n / 2)
    excess = score * items["sigma"]
    points = items[["group", "n_sales", "log_size_raw"]]
    points = points.assign(p_raw=early, excess=excess, error=-excess)[count > 0]
    spread = np.hypot(points["log_size_raw"].std(ddof=0), points["excess"].std(ddof=0))
    return _Paired(
        rate=_centred_ranks(points["p_raw"], 0 * points["n_sales"]),
        size=ratio(points["excess"].to_numpy(), spread),
        points=points,
        name="correlation of rate and size across items that the forecasts miss",
        labels=("early share of periods with a sale", "later log sizes, less their forecasts"),
    )


def _waits(history: History) -> np.ndarray:
    """Give the log wait before each sale, less its item's usual one; 0 for an item's first."""
    follows = np.flatnonzero(history.item[1:] == history.item[:-1]) + 1
    wait, item = np.log(history.cell[follows] - history.cell[follows - 1]), history.item[follows]
    centred = np.zeros(len(history.cell))
    centred[follows] = wait - moments(item, wait, 0)[1][item]
    return centred


def _after_a_wait(history: History) -> list[float]:
    follows = history.item[1:] == history.item[:-1]
    return [correlation(_waits(history)[1:][follows], history.score[1:][follows])]


def dependence(evidence: Evidence) -> Finding:
    """Check size against an item's rate, and against the wait before the sale."""
    items = evidence.items.reset_index(drop=True)
    enough = f"It needs {_FEWEST_ITEMS} items with a sale."
    require((items["n_sales"] > 0).sum() >= _FEWEST_ITEMS, enough)
    require(
        evidence.record.method != "external",
        "It needs the items' priors, which stay in your own model.",
    )
    if evidence.one_step:  # where rare items have the noisiest errors, which a shuffle would hide
        histories = evidence.observed, *evidence.replicates
        paired, *others = (_against_forecasts(evidence, items, history) for history in histories)
    else:
        paired, shuffled = _against_the_prior(evidence, items), evidence.rng.permutation
        others = [paired._replace(size=shuffled(paired.size)) for _ in range(N_REPLICATES)]
    require(len(paired.size) >= _FEWEST_ITEMS, enough)
    (across,) = measured(
        lambda pairs: [(pairs.rate.to_numpy() * pairs.size).mean()],
        paired,
        others,
        {paired.name: 0.2},
    )
    tolerances = {"correlation of a size with the wait before it": 0.15}
    (within,) = measured(_after_a_wait, evidence.observed, evidence.replicates, tolerances)

    is_across = worst([across, within]) is across
    if is_across:
        more = "more" if across.value > 0 else "less"
        words = f"Items that sell more often sell {more} at a time than the model expects"
        fault = across.against(words + " (correlation {})", "+.2f")
    else:
        words = f"A longer wait brings a {'larger' if within.value > 0 else 'smaller'} sale"
        fault = within.against(words + " (correlation {})", "+.2f")

    def cost() -> Cost:
        sales = evidence.observed
        if not is_across:
            error = -sales.score * items["sigma"].to_numpy()[sales.item]
            sides = "after a long wait", "after a short one"
            return costs.of_a_tie(evidence, error, _waits(sales), *sides)
        by_item = pd.concat([paired.points["error"], paired.rate], axis=1)
        error, side = by_item.reindex(items.index, fill_value=0).to_numpy()[sales.item].T
        return costs.of_a_tie(
            evidence, error, side, "of the more frequent items", "of the rarer ones"
        )

    def draw() -> Figure:
        figure, (ax,) = figures.blank()
        keys = style.scatter(ax, paired.points, "p_raw", "excess")
        ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle="--")
        style.finish(ax, "Size against occurrence", *paired.labels, keys)
        return figure

    return Finding(
        measures=[across, within],
        fine="Occurrence tells nothing more about size",
        fault=fault,
        precaution="trust sizes least for items with few sales, or after a long wait",
        cost=cost,
        draw=draw,
    )
