"""Which fit to use: held-out scores with paired standard errors, and a verdict."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import display
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.evaluation.metrics import Losses, Scales
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.laws.predictive import pinball
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.posterior.abilities import LooksBack, offers
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.sampling.result import METHODS

INTERVAL = (0.055, 0.945)  # ArviZ's 89%
_CLEAR = 2  # standard errors
# Over many items even a trifle is clear. Smaller differences than these decide nothing.
_LEAST_LOG_SCORE, _LEAST_PINBALL_SHARE = 0.001, 0.001
_LEAST_ESTIMATED = 0.03
_WIDER = 1.1
_MOST_ITEMS, _DRAWS = 2000, 1000


def posterior_widths(record: FitRecord) -> dict[str, float]:
    """Give the mean width of the items' 89% intervals for their rate and mean log size."""
    if (posterior := offers(record.posterior, LooksBack)) is None:
        return {"p_width": np.nan, "mu_width": np.nan}
    items = evenly(record.latest.n_items, _MOST_ITEMS)
    draw = np.resize(evenly(record.posterior.n_draws, _DRAWS), _DRAWS)
    latents = posterior.latents(items, draw, np.random.default_rng(0))
    ends = {name: np.quantile(latents[name], INTERVAL, axis=0) for name in ("p", "mu")}
    return {f"{name}_width": float((high - low).mean()) for name, (low, high) in ends.items()}


class HeldOut:
    """Each fit's scores on the same later periods, summed by item so that they can be paired."""

    def __init__(self, records: Mapping[str, FitRecord], test: Any) -> None:
        first = next(iter(records.values()))
        held, scales = Holdout.of(first, test), Scales.of(first.history)
        exact, self.has_bounds = held.exact(), bool(held.is_bound.any())
        if not len(exact.y):
            raise InputError(
                "Every period of test sold out, so no loss is known. Give more periods."
            )
        announce(held.notices)
        _, item = np.unique(held.targets.item, return_inverse=True)
        items = {"log_score": item, "pinball": item[~held.is_bound]}
        self.n_rows = {
            score: np.bincount(of_rows, minlength=item.max() + 1)
            for score, of_rows in items.items()
        }
        self.estimated = {name for name, record in records.items() if record.method == "predictive"}
        self.usual, self.sums = {}, {}
        for name, record in records.items():
            forecast = exact.predict(record)
            scores = Losses.of(exact.y, forecast, exact.targets.item, scales).scores()
            self.usual[name] = scores.iloc[0][display.MAIN_SCORES].to_dict()
            loss = np.mean(
                [pinball(exact.y, quantile, q) for q, quantile in forecast.quantiles.items()],
                axis=0,
            )
            by_row = {"log_score": held.log_scores(record), "pinball": loss}
            self.sums[name] = {
                score: np.bincount(items[score], values, item.max() + 1)
                for score, values in by_row.items()
            }

    def mean(self, name: str, score: str) -> float:
        """Give a fit's score a period."""
        return self.sums[name][score].sum() / self.n_rows[score].sum()

    def difference(self, name: str, other: str, score: str) -> tuple[float, float]:
        """Give one fit's score less another's, and its standard error with items as the units."""
        gap, n_rows = self.sums[name][score] - self.sums[other][score], self.n_rows[score]
        n_items = np.count_nonzero(n_rows)
        mean = gap.sum() / n_rows.sum()
        if n_items < 2:
            return mean, np.nan
        squares = ((gap - mean * n_rows) ** 2).sum() * n_items / (n_items - 1)
        return mean, np.sqrt(squares) / n_rows.sum()

    def table(self) -> pd.DataFrame:
        """Tabulate the scores, and the differences from the first fit."""
        first, rows = next(iter(self.sums)), {}
        for name in self.sums:
            rows[name] = self.usual[name] | {"log_score": self.mean(name, "log_score")}
            for score in ("log_score", "pinball"):
                gap, error = self.difference(name, first, score)
                rows[name] |= {f"{score}_diff": gap, f"{score}_se": error}
        return pd.DataFrame.from_dict(rows, orient="index")

    def beats(self, name: str, other: str, score: str) -> bool:
        """Whether one fit is clearly better than another, and by more than a trifle."""
        gap, error = self.difference(name, other, score)
        if score == "log_score":
            # One that is estimated from draws is a little too low, which must not decide.
            least = _LEAST_ESTIMATED if other in self.estimated else _LEAST_LOG_SCORE
            return bool(gap > max(_CLEAR * error, least))
        return bool(-gap > max(_CLEAR * error, _LEAST_PINBALL_SHARE * self.mean(other, score)))

    def evidence(self, name: str, other: str, score: str) -> str:
        """Put a difference into words."""
        gap, error = self.difference(name, other, score)
        if score == "log_score":
            return f"log score is {gap:.2g} ± {error:.2g} a period higher"
        base = self.mean(other, score)
        return f"pinball loss is {-gap / base:.1%} ± {error / base:.1%} lower"


def _on_intervals(chosen: str, table: pd.DataFrame, rivals: list[str]) -> str:
    """Name a fit that forecasts as well, and admits to more doubt about the items."""
    widths = table.loc[rivals, ["p_width", "mu_width"]]
    wider = (widths / table.loc[chosen, widths.columns].astype(float)).max(axis=1)
    if not (wider > _WIDER).any():
        return ""
    return (
        f"; {wider.idxmax()} forecasts as well, and finds intervals for items' own parameters "
        f"{wider.max():.2g} times as wide"
    )


def verdict(held: HeldOut | None, table: pd.DataFrame, failed: Mapping[str, str]) -> str:
    """Say which fit to use. `failed` has, by fit, the diagnostics that it fails."""
    sound = [name for name in table.index if name not in failed]
    doubts = "; ".join(f"{name} fails its diagnostics ({which})" for name, which in failed.items())
    if not failed:
        return _among(held, table)
    if held is None or not sound:
        return f"{_among(held, table)} But {doubts}, so mend that first."
    rivals = [name for name in failed if all(held.beats(name, other, "pinball") for other in sound)]
    sentence = f"Use {sound[0]}." if len(sound) == 1 else _among(held, table.loc[sound])
    sentence += f" Passed over: {doubts}."
    if rivals:
        gain = held.evidence(rivals[0], sound[0], "pinball")
        sentence += f" Against {sound[0]}, {rivals[0]}'s {gain}, so it is worth mending."
    return sentence


def _among(held: HeldOut | None, table: pd.DataFrame) -> str:
    """Choose in one sentence. `table` has the fits' methods and posterior widths."""
    if held is None:
        return "To learn which fit to use, give later periods as test=."
    # Pinball loss is what an order costs, so where the two scores disagree it decides. But only
    # the log score can count a period that sold out.
    names, scores = (
        list(table.index),
        ["log_score"] if held.has_bounds else ["pinball", "log_score"],
    )
    standing = names
    for score in scores:
        standing = [a for a in standing if not any(held.beats(b, a, score) for b in standing)]
    chosen = min(standing, key=lambda name: table.loc[name, "method"] != METHODS["eb"])
    intervals = _on_intervals(chosen, table, standing)
    if standing == names:
        return f"No fit forecasts clearly better, so keep to {chosen}{intervals}."
    wins = {other: [s for s in scores if held.beats(chosen, other, s)] for other in names}
    rival = next((other for other, won in wins.items() if won), None)
    if rival is None:
        return f"Use {chosen}, since no other fit forecasts clearly better{intervals}."
    reasons = " and its ".join(held.evidence(chosen, rival, score) for score in wins[rival])
    despite = f", though {rival} has the better log score" * held.beats(rival, chosen, "log_score")
    return f"Use {chosen}: against {rival}, its held-out {reasons}{despite}{intervals}."
