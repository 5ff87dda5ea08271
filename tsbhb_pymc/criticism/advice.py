"""Trying the remedies that flags suggest, and reaching a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsbhb_pymc.criticism import checks
from tsbhb_pymc.criticism.bench import Bench, refitted
from tsbhb_pymc.criticism.costs import too_high_or_low
from tsbhb_pymc.criticism.covariates import telling_covariates
from tsbhb_pymc.criticism.gains import SCORES, Results
from tsbhb_pymc.criticism.remedies import Choice, Remedy, suggested
from tsbhb_pymc.criticism.verdicts import CannotRunError
from tsbhb_pymc.dynamic.shared.almanac import almanac_of
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError, counted
from tsbhb_pymc.reading.holidays import settled

_WORSE_TOTAL = 0.05
_COLUMNS = [
    "call",
    *(f"{s}_{end}" for s in SCORES for end in ("gain", "low", "high")),
    "total",
    "outcome",
]
_UNCLEAR, _WORSE, _FAR_OFF = "no clear gain", "worse", "lower loss, but a far worse total"
_NOT_FITTED = "could not be fitted"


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
    results: Results


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _outcome(results: Results, start: Results, best: _Trial | None) -> str:
    if not results.helps(start):
        highs = [gain.high for gain in results.gains(start).values()]
        return _WORSE if max(highs, default=0) < 0 else _UNCLEAR
    if results.has_far_worse_total(start):
        return _FAR_OFF
    return "no further gain" if best and not results.helps(best.results) else "helped"


def _tried(bench: Bench, start: Choice, remedies: list[Remedy]) -> tuple[list[_Trial], dict]:
    """Add each remedy in turn to the best model so far. Give those that helped, and all rows."""
    winners, rows = list[_Trial](), {}
    for remedy in remedies:
        best = winners[-1] if winners else None
        choice = remedy.applied(best.choice if best else start)
        row = rows[remedy.name] = dict[str, object](call=choice.call)
        try:
            results, record = bench.run(choice.model)
        except InputError as error:
            row["outcome"] = f"{_NOT_FITTED}: {error}"
            continue
        for score, gain in results.gains(bench.start).items():
            row |= {f"{score}_{end}": value for end, value in gain._asdict().items()}
        row |= {"total": results.total, "outcome": _outcome(results, bench.start, best)}
        if row["outcome"] == "helped":
            # The dynamic model has its own law of sizes, so it replaces what came before.
            kept = best.remedies if best and best.choice.dynamic == choice.dynamic else ()
            winners.append(_Trial((*kept, remedy.name), choice, record, results))
    return winners, rows


def _keeping(bench: Bench, rows: dict) -> str:
    wordings = {
        _UNCLEAR: "{} made no clear difference",
        _WORSE: "{} did worse",
        _FAR_OFF: "{} had a lower loss, but a far worse total",
        _NOT_FITTED: "{} could not be fitted",
    }
    reasons = []
    for outcome, words in wordings.items():
        if names := [name for name, row in rows.items() if row["outcome"].startswith(outcome)]:
            reasons.append(words.format(_joined(names)))
    return (
        f"Keep this model: nothing that was tried helped. Scored {bench.where}, "
        f"{'; '.join(reasons)}. Read any flags as limits of its forecasts."
    )


def _recommending(bench: Bench, trial: _Trial, n_flags: int, before: int) -> str:
    gains = trial.results.gains(bench.start)
    score = next(s for s, gain in gains.items() if gain.is_clear)
    flags = counted(n_flags, "flag") if n_flags else "no flag"
    than = ", as this model has" if n_flags == before else f" where this model has {before}"
    advice = f"Use {_joined(trial.remedies)}"
    if trial.choice.covariates:
        advice += ", if you know the covariates in advance"
    total, earlier, caveat = trial.results.total, bench.start.total, ""
    if abs(total - 1) > abs(earlier - 1) + _WORSE_TOTAL:
        caveat = (
            f" But its mean forecasts were {too_high_or_low(total, 1)} in all, and this "
            f"model's {too_high_or_low(earlier, 1)}."
        )
    return (
        f"{advice}. Scored {bench.where}, its {SCORES[score]} is {gains[score]}, and it has "
        f"{flags}{than}.{caveat}"
    )


def _verdict(
    bench: Bench, start: Choice, remedies: list[Remedy], n_flags: int, seed: int | None
) -> Advice:
    """Recommend the last remedy that helped."""
    winners, rows = _tried(bench, start, remedies)
    advice = Advice(_keeping(bench, rows))
    if winners:
        trial = winners[-1]
        record = trial.record if bench.test else refitted(trial.choice.model, bench.panel)
        flags = checks.examine(record, bench.test, seed).flags
        rows[trial.remedies[-1]]["outcome"] = "recommended"
        advice = Advice(
            _recommending(bench, trial, len(flags), n_flags), trial.choice, tuple(flags)
        )
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=_COLUMNS)
    return replace(advice, trials=table.rename_axis("remedy"))


def _periods_of(holidays: Any, record: FitRecord) -> np.ndarray:
    """Give the periods in which these holidays fall."""
    listed = almanac_of(record.history, None, settled(holidays)).holidays
    return record.history.calendar.periods(listed.day) if listed else np.zeros(0, int)


def advise(
    record: FitRecord,
    held: Holdout | None,
    flags: Sequence[str],
    refit: bool,
    seed: int | None,
    holidays: Any = None,
) -> Advice:
    """Say which model to use, given the checks that are flagged and any holidays to try."""
    start, periods = Choice.of(record), _periods_of(holidays, record)
    holidays = None if holidays == start.holidays else holidays
    if not flags and holidays is None:
        return Advice("Keep this model: no check that ran is flagged.")
    covariates, refused = telling_covariates(record.history, held)
    remedies = list(suggested(flags, record, covariates, holidays))
    untried = f"The flags suggest {_joined([remedy.name for remedy in remedies] or [''])}"
    if not remedies:
        advice = Advice(
            "Keep this model: no other suits its flags. Read them as limits of its forecasts."
        )
    elif not refit:
        advice = Advice(f"No verdict, since refits are off. {untried}, which may or may not help.")
    else:
        try:
            advice = _verdict(Bench.of(record, held, periods), start, remedies, len(flags), seed)
        except CannotRunError as reason:
            advice = Advice(f"No verdict. {untried}, but nothing could be tried, since {reason}.")
    reasons = [
        f"{name!r} {why}" for name, why in refused.items() if name not in record.model.covariates
    ]
    return replace(
        advice, remark=f"Not tried as covariates: {'; '.join(reasons)}." if reasons else ""
    )
