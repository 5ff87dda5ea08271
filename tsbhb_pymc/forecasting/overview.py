"""What a fit prints."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from tsbhb_pymc.forecasting import tables
from tsbhb_pymc.forecasting.lost_demand import lost_demand
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import counted, listed
from tsbhb_pymc.posterior.abilities import (
    FixedPaths,
    Forgets,
    KnowsStops,
    LooksBack,
    MovesTogether,
    offers,
)
from tsbhb_pymc.static.groups.empirical_bayes import MAX_CONCENTRATION

_HALF_WIDTH = special.ndtri(0.945)  # of an 89% interval, in standard deviations
_LONGEST_LIST = 12  # of one kind of effect; of more, the strongest each way are shown
_PARTS = {"occurrence": "odds of a sale", "size": "size of a sale"}
_A_TENTH_MORE = np.log(1.1)


def _at_the_limit(table: pd.DataFrame) -> list[str]:
    """Explain a huge alpha and beta."""
    if "alpha" not in table:
        return []
    groups = table.index[table["alpha"] + table["beta"] > MAX_CONCENTRATION / 2]
    return [
        f"In {listed(groups, 3)} the items' rates differ no more than chance allows. They share "
        "one, and only the ratio of alpha to beta means anything."
    ] * bool(len(groups))


def _as_factor(value: float, sd: float) -> str:
    if not np.isfinite(value):
        return "closed" if value < 0 else ""
    low, high = np.exp(value + _HALF_WIDTH * sd * np.array([-1, 1]))
    return f"{np.exp(value):.2f}" + (f" ({low:.2f} to {high:.2f})" if np.isfinite(sd) else "")


def _by_change(slopes: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Give each covariate's effect for a change that is named: a label's, one unit, or a tenth."""
    changes = {name: (f"{name} +1", 1.0) for name in names}
    changes |= {f"log {name}": (f"{name} +10%", _A_TENTH_MORE) for name in names}
    labels, steps = zip(*(changes.get(term, (term, 1.0)) for term in slopes.index), strict=True)
    return slopes.mul(steps, axis=0).set_axis(list(labels))


def what_moves_demand(record: FitRecord) -> pd.DataFrame:
    """Give a dynamic fit's season, holidays and covariates as factors."""
    effects, kinds = tables.effects(record), {}
    for kind in ("season", "holiday", "covariate"):
        rows = effects[effects.index.get_level_values(0) == kind].droplevel(0).copy()
        if kind == "covariate" and len(rows):
            rows.loc[rows.index.isin(record.posterior.drivers.closing)] = [
                -np.inf,
                np.nan,
                np.nan,
                np.nan,
            ]
            rows = _by_change(rows, record.model.covariates)
        if kind == "holiday":  # one that the history never had stands at its prior
            rows = rows[rows["occurrence"] != 0]
        if len(rows) > _LONGEST_LIST:
            rank = rows[list(_PARTS)].sum(axis=1).rank(method="first")
            rows = rows[(rank <= _LONGEST_LIST / 4) | (rank > len(rows) - _LONGEST_LIST / 4)]
        if len(rows) > (1 if kind == "season" else 0):
            factors = {
                words: list(map(_as_factor, rows[part], rows[f"{part}_sd"]))
                for part, words in _PARTS.items()
            }
            kinds[kind] = pd.DataFrame(factors, rows.index.rename(None))
    return pd.concat(kinds) if kinds else pd.DataFrame()


def _memory(record: FitRecord) -> list[str]:
    """Say how soon a lasting change in one item is followed."""
    if not (forgets := offers(record.posterior, Forgets)):
        return []
    spans = [
        f"in the {words} after {counted(max(round(span), 1), record.latest.calendar.noun)}"
        for words, span in zip(_PARTS.values(), forgets.memory_spans(), strict=True)
        if np.isfinite(span)
    ]
    said = "Memory: a typical item's forecast follows half of a lasting change "
    return [said + ", and ".join(spans) + "."] if spans else []


def _as_it_stands(record: FitRecord) -> list[str]:
    """Say where the catalogue's level stands, and how many items seem to have stopped."""
    lines, posterior, latest = [], record.posterior, record.latest
    together, stops = offers(posterior, MovesTogether), offers(posterior, KnowsStops)
    if together and (level := together.present_level()) is not None:
        odds, size = level
        lines.append(
            f"Against an average {latest.calendar.noun} of its history, the catalogue now has "
            f"{odds:.2f} times the odds of a sale, and {size:.2f} times the size."
        )
    if stops and (stopped := int((stops.p_alive(np.arange(latest.n_items)) < 0.5).sum())):
        lines.append(f"Probably stopped for good: {counted(stopped, 'item')}.")
    if together:  # whose effects are too many to print
        lines.append(
            "fit.explain(h) gives the causes of each forecast, and fit.effects has every term."
        )
    return lines


def overview(record: FitRecord) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """Give the sentences and the titled tables that stand for a fit."""
    posterior, lines = record.posterior, [tables.headline(record), *lost_demand(record)]
    notices = list(record.notices)
    if paths := offers(posterior, FixedPaths):
        leads = counted(paths.horizon(), record.latest.calendar.noun)
        lines.append(f"It has {counted(posterior.n_draws, 'draw')} of the next {leads}.")
        return [*lines, *(f"Note: {notice}" for notice in notices)], {}
    lines += _memory(record) + _as_it_stands(record)
    if posterior.varies_in_time:
        sections = {"What moves demand, as factors with 89% intervals": what_moves_demand(record)}
    else:
        sections = {"": tables.hyperparameters(record)}
        notices += _at_the_limit(sections[""])
    if rows := record.design and record.requiring(LooksBack).over_all_time().effect_rows():
        sections["Effects"] = tables.effect_table(rows).dropna(axis=1, how="all").round(3)
    sections = {title: table for title, table in sections.items() if len(table)}
    return [*lines, *(f"Note: {notice}" for notice in notices)], sections
