"""Fits of the same data side by side: which to use, and where they differ."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import display
from tsbhb_pymc.evaluation.choice import INTERVAL, HeldOut, posterior_widths, verdict
from tsbhb_pymc.forecasting import tables
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError, counted, listed
from tsbhb_pymc.models.fit import Fit, record_of
from tsbhb_pymc.posterior.forecaster import laws
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.sampling.result import DESCRIPTIONS
from tsbhb_pymc.static.priors import with_mean_and_concentration

_PAIRED = "_(diff|se|width)$"
# The method matters for an item if its forecast moves by 5%, or its interval's width by 10%.
_MEAN_MATTERS, _WIDTH_MATTERS = 0.05, 0.10


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. Changes are relative to the first fit, so 0.1 is a tenth more.

    Attributes
    ----------
    summary : tuple of str
        The findings, a sentence for each other fit.
    hyperparameters : pandas.DataFrame
        By group and parameter, each fit's estimate and 89% posterior interval.
    groups : pandas.DataFrame
        By fit and group, the mean absolute changes, and how many items the method matters for.
    items : pandas.DataFrame
        By fit and item, the changes in ``p``, ``size``, ``mean`` and ``width``, largest first.
    scores : pandas.DataFrame
        By fit, the method, the seconds taken, and the mean width of the items' 89% intervals
        (``p_width``, ``mu_width``). With test data it has the held-out scores, among them
        ``log_score`` and ``pinball`` with their differences from the first fit (``_diff``) and
        the paired standard errors of those (``_se``).
    verdict : str
        Which fit to use. One whose diagnostics fail is passed over, and named.
    """

    summary: tuple[str, ...]
    hyperparameters: pd.DataFrame
    groups: pd.DataFrame
    items: pd.DataFrame
    scores: pd.DataFrame
    verdict: str

    def _sections(self) -> dict[str, pd.DataFrame]:
        return {
            "Time and scores": self.scores.drop(columns=self.scores.filter(regex=_PAIRED).columns),
            "Against the first fit, and the width of item posteriors": self.scores.filter(
                regex=_PAIRED
            ),
            "Changes by group": self.groups,
            "Items that move most": self.items.head(5),
            "Hyperparameters": self.hyperparameters,
        }

    def __repr__(self) -> str:
        return display.sections_as_text((self.verdict, *self.summary), self._sections())

    def _repr_html_(self) -> str:
        return display.sections_as_html((self.verdict, *self.summary), self._sections())


def compare(fits: Mapping[str, Fit], test: Any = None) -> Comparison:
    """Compare fits of the same data, and say which to use.

    Parameters
    ----------
    fits : mapping of str to Fit
        Two or more. The first is the one that the others are measured against.
    test : Panel or DataFrame, optional
        Later periods, on which each fit is scored.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the fits are of different data.
    """
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError('fits must name two or more fits, as in {"eb": fit, "nuts": full}.')
    records = {name: record_of(fit) for name, fit in fits.items()}
    (first_name, first), *others = records.items()
    for name, record in others:
        if not _same_data(first, record):
            raise InputError(
                f"{name!r} and {first_name!r} are fits of different data. Fit both to one panel."
            )
    base = _estimates(first)
    items = pd.concat(
        {name: _changes(base, _estimates(record)) for name, record in others}, names=["fit"]
    )
    changes = (
        items.filter(like="_change").abs().assign(group=items["group"], matters=items["matters"])
    )
    by_group = changes.groupby(["fit", "group"], sort=False)
    groups = by_group.mean().drop(columns="matters")
    groups = groups.assign(n_items=by_group.size(), n_matters=by_group["matters"].sum())
    largest = np.maximum(
        changes["mean_change"] / _MEAN_MATTERS, changes["width_change"] / _WIDTH_MATTERS
    )
    held = None if test is None else HeldOut(records, test)
    scores = _scores(records, held)
    return Comparison(
        tuple(_sentence(name, first_name, groups.loc[name]) for name, _ in others),
        pd.concat({name: _hyperparameters(own) for name, own in records.items()}, axis=1),
        groups,
        items.iloc[np.argsort(-largest.to_numpy(), kind="stable")],
        scores,
        verdict(held, scores, _failed_diagnostics(records)),
    )


def _failed_diagnostics(records: Mapping[str, FitRecord]) -> dict[str, str]:
    found = {}
    for name, record in records.items():
        values = tables.diagnostics(record).query("not ok")["value"]
        if len(values):
            found[name] = ", ".join(f"{k} {display.number(x)}" for k, x in values.items())
    return found


def _same_data(one: FitRecord, other: FitRecord) -> bool:
    a, b = one.joined, other.joined
    if not (a.has_history and b.has_history):
        ours, theirs = vars(one.posterior.stats), vars(other.posterior.stats)
        return np.array_equal(a.ids, b.ids) and all(
            np.allclose(ours[name], theirs[name], 1e-9, 1e-9) for name in ours
        )
    spans = all(
        np.array_equal(getattr(a, k), getattr(b, k))
        for k in ("ids", "start", "stop", "item", "period")
    )
    return (
        spans and a.calendar.same_grid(b.calendar) and np.allclose(a.value, b.value, 1e-12, 0, True)
    )


def _hyperparameters(record: FitRecord) -> pd.DataFrame:
    names = tables.hyperparameters(record).index
    draws = with_mean_and_concentration(record.posterior.draws)
    if not draws:
        nothing = pd.MultiIndex.from_arrays([[], []], names=["group", "parameter"])
        return pd.DataFrame({"estimate": []}, nothing)
    stacked = np.stack([x[:, : len(names)] for x in draws.values()], axis=-1)
    stacked = stacked.reshape(len(stacked), -1)
    columns = {"estimate": stacked.mean(axis=0)}
    if record.method != "eb":
        columns |= dict(zip(("low", "high"), np.quantile(stacked, INTERVAL, axis=0), strict=True))
    return pd.DataFrame(
        columns, pd.MultiIndex.from_product([names, draws], names=["group", "parameter"])
    )


def _estimates(record: FitRecord) -> pd.DataFrame:
    """Give each item's estimates, and the width of the 80% interval of its next sale.

    The interval of demand itself often has no width, being all zeros, so it cannot show a change.
    """
    latest, width = record.latest, np.empty(len(record.posterior.group))
    for rows, law in laws(record.posterior, Targets(np.arange(latest.n_items), latest.stop)):
        width[rows] = law.size_quantile(0.9) - law.size_quantile(0.1)
    return tables.items(record).assign(width=width)


def _changes(base: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    changes = {
        f"{name}_change": (other[name] / base[name] - 1).fillna(0)
        for name in ("p", "size", "mean", "width")
    }
    matters = abs(changes["mean_change"]) > _MEAN_MATTERS
    matters |= abs(changes["width_change"]) > _WIDTH_MATTERS
    return base[["group", "n_sales"]].assign(**changes, matters=matters)


def _sentence(name: str, first: str, groups: pd.DataFrame) -> str:
    rule = f"a forecast by {_MEAN_MATTERS:.0%} or an interval's width by {_WIDTH_MATTERS:.0%}"
    if not groups["n_matters"].any():
        return (
            f"Against {first}, {name} makes no practical difference: nowhere does it move {rule}."
        )
    share = (groups["n_matters"] / groups["n_items"]).sort_values(ascending=False)
    return (
        f"Against {first}, {name} moves {rule} for {groups['n_matters'].sum():,} of "
        f"{counted(groups['n_items'].sum(), 'item')}, most often in {listed(share.index[:1])} "
        f"({share.iloc[0]:.0%} of its items)."
    )


def _scores(records: Mapping[str, FitRecord], held: HeldOut | None) -> pd.DataFrame:
    costs = {
        k: {"method": DESCRIPTIONS[r.method], "seconds": r.seconds} for k, r in records.items()
    }
    widths = {name: posterior_widths(record) for name, record in records.items()}
    first, last = (pd.DataFrame.from_dict(rows, orient="index") for rows in (costs, widths))
    return pd.concat([first, *([held.table()] if held else []), last], axis=1).rename_axis("fit")
