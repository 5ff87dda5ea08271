"""Trying the remedies that flags suggest, and reaching a verdict."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.core.statistics import ratio
from tsbhb_pymc.criticism import checks
from tsbhb_pymc.criticism.costs import too_high_or_low
from tsbhb_pymc.criticism.covariates import telling_covariates
from tsbhb_pymc.criticism.evidence import Evidence
from tsbhb_pymc.criticism.remedies import Choice, Remedy, suggested
from tsbhb_pymc.criticism.verdicts import CannotRunError, apart, require
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.evaluation.metrics import Losses, Scales
from tsbhb_pymc.fitted.record import FitRecord
from tsbhb_pymc.messages import FitWarning, InputError, counted
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.panel.sparse import SparsePanel, sample_of_items
from tsbhb_pymc.reading.panels import public

MOST_CELLS = 3_000_000
_LONGEST_TAIL = 28  # periods
_RESAMPLES, _FEWEST_ITEMS = 400, 10
_LEAST_GAIN = 0.001  # over many items even a trifle is clear
_WORSE_TOTAL = 0.05
_SCORES = {"pinball": "pinball loss", "spl": "scaled pinball loss"}
_COLUMNS = [
    "call",
    *(f"{s}_{end}" for s in _SCORES for end in ("gain", "low", "high")),
    "total",
    "outcome",
]


class Gain(NamedTuple):
    """The share of a loss that is saved, and its 95% interval over items."""

    gain: float
    low: float
    high: float

    @property
    def is_clear(self) -> bool:
        """Whether it is beyond chance and more than a trifle."""
        return self.low > 0 and self.gain > _LEAST_GAIN

    def __str__(self) -> str:
        gain, low, high = (apart(x, 0, ".1%")[0] for x in self)
        return f"{gain} lower (95% interval {low} to {high})"


def _gains(losses: pd.DataFrame, base: pd.DataFrame) -> dict[str, Gain]:
    """Compare two results of `_Bench.losses`, for each score that the base has."""
    saved = (1 - losses / base.where(base > 0))[list(_SCORES)].dropna(axis=1, subset=[0])
    return {s: Gain(x[0], *x[1:].quantile([0.025, 0.975])) for s, x in saved.items()}


def _helps(gains: dict[str, Gain]) -> bool:
    """Ask for a clear gain in one score, and no loss in the other."""
    return any(x.is_clear for x in gains.values()) and all(x.gain >= 0 for x in gains.values())


def _refitted(model: Model, panel: SparsePanel) -> FitRecord:
    # What a trial's fit would warn of shows in its score and in its flags.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return record_of(model.fit(public(panel)))


@dataclass(frozen=True)
class _Bench:
    """A history to refit on, later periods to score, and the words for those."""

    panel: SparsePanel
    held: Holdout
    where: str

    def losses(self, record: FitRecord, held: Holdout | None = None) -> pd.DataFrame:
        """Give the scores in row 0, and then those of resamples that are the same for all fits."""
        forecast = (held or self.held).predict(record)
        losses = Losses.of(self.held.y, forecast, self.held.targets.item, Scales.of(self.panel))
        both = [losses.scores(), losses.resampled(_RESAMPLES, seed=0)]
        return pd.concat(both, ignore_index=True)[["bias", *_SCORES]]

    def total(self, losses: pd.DataFrame) -> float:
        """Give the forecast units over those that sold."""
        return 1 + float(ratio(losses["bias"][0], self.held.y.mean(), np.nan))


@dataclass(frozen=True)
class Advice:
    """What the trials showed.

    Attributes
    ----------
    sentence : str
    choice : Choice or None
        The recommended model, if it is another.
    flags : tuple of str
        The checks that are flagged for that model.
    trials : pandas.DataFrame
    remark : str
        On columns that were not tried.
    """

    sentence: str
    choice: Choice | None = None
    flags: tuple[str, ...] = ()
    trials: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=_COLUMNS).rename_axis("remedy")
    )
    remark: str = ""


class _Trial(NamedTuple):
    remedies: tuple[str, ...]
    choice: Choice
    record: FitRecord
    losses: pd.DataFrame


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _require_items(held: Holdout) -> None:
    enough = len(np.unique(held.targets.item)) >= _FEWEST_ITEMS
    require(enough, f"an interval needs held-out periods of at least {_FEWEST_ITEMS} items")


def _demand(held: Holdout, start: FitRecord) -> np.ndarray:
    """Complete sell-outs by the starting model. Left out, they would favour low forecasts."""
    return held.completed(start, np.random.default_rng(0)).y


class _Trials:
    """One report's refits. A very large panel is represented by a sample of its items."""

    def __init__(self, record: FitRecord, held: Holdout | None, seed: int | None) -> None:
        self.seed, history = seed, record.history
        cells = history.length + (
            np.bincount(held.targets.item, minlength=history.n_items) if held else 0
        )
        keep = sample_of_items(cells, MOST_CELLS, np.random.default_rng(0))
        self.panel, self.held, noun = history.take(keep), None, history.calendar.noun
        if held:
            held = held[keep[held.targets.item]]
            _require_items(held)
            places = (np.cumsum(keep) - 1)[held.targets.item]
            self.held = replace(held, targets=replace(held.targets, item=places))
            self.bench = _Bench(
                self.panel, replace(self.held, y=_demand(held, record)), f"the held-out {noun}s"
            )
            self.start = self.bench.losses(record, held)
            return
        h = min(int(np.median(self.panel.length)) // 5, _LONGEST_TAIL)
        if not h or not isinstance(record.model, Model):
            reason = "your own model cannot be refitted" if h else "the histories are too short"
            raise CannotRunError(f"{reason}. Give later periods as test=")
        train, tail = self.panel.split(h)
        _require_items(held := Holdout.within(tail))
        start = _refitted(record.model, train)
        where = f"the last {counted(h, noun)}, held out,"
        self.bench = _Bench(train, replace(held, y=_demand(held, start)), where)
        self.start = self.bench.losses(start)

    def flags(self, trial: _Trial) -> list[str]:
        """Check a trial's model as the report's own was checked."""
        record = trial.record if self.held else _refitted(trial.choice.model, self.panel)
        evidence = Evidence(record, self.held, np.random.default_rng(self.seed))
        return checks.flags(checks.findings(evidence))

    def advice(self, start: Choice, remedies: list[Remedy], n_flags: int) -> Advice:
        """Add each remedy in turn to the best model so far, and keep it if it helps."""
        winners, rows = list[_Trial](), {}
        for remedy in remedies:
            best = winners[-1] if winners else None
            choice = remedy.applied(best.choice if best else start)
            row = rows[remedy.name] = dict[str, object](call=choice.call)
            try:
                record = _refitted(choice.model, self.bench.panel)
                losses = self.bench.losses(record)
            except InputError as error:
                row["outcome"] = f"could not be fitted: {error}"
                continue
            gains = _gains(losses, self.start)
            row |= {f"{s}_{k}": x for s, own in gains.items() for k, x in own._asdict().items()}
            row["total"] = self.bench.total(losses)
            is_worse = max((x.high for x in gains.values()), default=0) < 0
            row["outcome"] = "worse" if is_worse else "no clear gain"
            if _helps(gains) and best and not _helps(_gains(losses, best.losses)):
                row["outcome"] = "no further gain"
            elif _helps(gains):
                row["outcome"] = "helped"
                # The dynamic model has its own law of sizes, so it replaces what came before.
                kept = best.remedies if best and best.choice.dynamic == choice.dynamic else ()
                winners.append(_Trial((*kept, remedy.name), choice, record, losses))
        tried = "; ".join(
            f"{name}: {str(row['outcome']).partition(':')[0]}" for name, row in rows.items()
        )
        found = Advice(
            f"Keep this model: nothing that was tried helped ({tried}). Read the flags as limits "
            "of its forecasts."
        )
        for trial in reversed(winners):
            flags, row = self.flags(trial), rows[trial.remedies[-1]]
            if len(flags) <= n_flags:
                row["outcome"] = "recommended"
                sentence = self._recommending(trial, len(flags), n_flags)
                found = Advice(sentence, trial.choice, tuple(flags))
                break
            row["outcome"] = f"lower loss, but {counted(len(flags), 'flag')}"
            found = Advice(
                f"Keep this model: {trial.choice.call} has a lower loss, but more flags."
            )
        table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=_COLUMNS)
        return replace(found, trials=table.rename_axis("remedy"))

    def _recommending(self, trial: _Trial, n_flags: int, before: int) -> str:
        gains = _gains(trial.losses, self.start)
        score = next(s for s, gain in gains.items() if gain.is_clear)
        flags = counted(n_flags, "flag") if n_flags else "no flag"
        than = ", as this model has" if n_flags == before else f" where this model has {before}"
        advice = f"Use {_joined(trial.remedies)}"
        if trial.choice.covariates:
            advice += ", if you know the covariates in advance"
        total, earlier = self.bench.total(trial.losses), self.bench.total(self.start)
        caveat = ""
        if abs(total - 1) > abs(earlier - 1) + _WORSE_TOTAL:
            caveat = (
                f" But its mean forecasts were {too_high_or_low(total, 1)} in all, and this "
                f"model's {too_high_or_low(earlier, 1)}."
            )
        return (
            f"{advice}. On {self.bench.where} its {_SCORES[score]} is {gains[score]}, and it has "
            f"{flags}{than}.{caveat}"
        )


def advise(
    record: FitRecord, held: Holdout | None, flags: Sequence[str], refit: bool, seed: int | None
) -> Advice:
    """Say which model to use, given the checks that are flagged."""
    if not flags:
        return Advice("Keep this model: no check that ran is flagged.")
    covariates, refused = telling_covariates(record.history, held)
    remedies = list(suggested(flags, record, covariates))
    untried = f"The flags suggest {_joined([remedy.name for remedy in remedies] or [''])}"
    if not remedies:
        found = Advice(
            "Keep this model: no other suits its flags. Read them as limits of its forecasts."
        )
    elif not refit:
        found = Advice(f"No verdict, since refits are off. {untried}, which may or may not help.")
    else:
        try:
            found = _Trials(record, held, seed).advice(Choice.of(record), remedies, len(flags))
        except CannotRunError as reason:
            found = Advice(f"No verdict. {untried}, but nothing could be tried, since {reason}.")
    reasons = [
        f"{name!r} {why}" for name, why in refused.items() if name not in record.model.covariates
    ]
    return replace(found, remark=f"Not tried as covariates: {'; '.join(reasons)}." * bool(reasons))
