"""The changes of model that flags suggest, and how a user writes each."""

import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from tsbhb_pymc.criticism.attributes import telling_attributes
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import listed
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.models.dynamic import DynamicTSBHB
from tsbhb_pymc.models.tsbhb import TSBHB
from tsbhb_pymc.static.hierarchy.design import Hierarchy
from tsbhb_pymc.static.pooling import Pooling

_OF_FORECASTS = {
    "held-out calibration",
    "held-out totals",
    "held-out scores",
    "worst items",
    "total units",
}
_OF_TIME = {"season", "drift", "clustering", "obsolescence"}
# The flags that suggest each remedy.
_DYNAMIC = {*_OF_FORECASTS, *_OF_TIME, "zeros", "sizes", "dependence"}
_COVARIATES = {*_OF_FORECASTS, *_OF_TIME, "sizes"}
_HIERARCHY = {*_OF_FORECASTS, "zeros", "dependence", "prior sensitivity", "sampler"}
_GAMMA = {"sizes", "total units", "held-out calibration"}


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The options that remedies change. All others go back to their defaults."""

    dynamic: bool = False
    pooling: Pooling | None = None  # None is the model's default
    gamma: bool = False
    covariates: tuple[str, ...] = ()
    season_length: int | None = None
    holidays: Any = None

    @classmethod
    def of(cls, record: FitRecord) -> "Choice":
        """Read them from a fit. A user's own model counts as the default one."""
        model = record.model
        if isinstance(model, DynamicTSBHB):
            return cls(
                dynamic=True,
                pooling=None if model.pooling == "global" else model.pooling,
                covariates=tuple(model.covariates),
                season_length=model.season_length,
                holidays=model.holidays,
            )
        if isinstance(model, TSBHB):
            pooling = None if model.pooling == "taxonomy" else model.pooling
            return cls(pooling=pooling, gamma=model.size == "gamma")
        return cls()

    @property
    def _options(self) -> dict[str, Any]:
        given = {
            "pooling": self.pooling,
            "size": "gamma" if self.gamma and not self.dynamic else None,
            "covariates": list(self.covariates) or None,
            "season_length": self.season_length,
            "holidays": self.holidays,
        }
        return {name: value for name, value in given.items() if value is not None}

    @property
    def model(self) -> Model:
        """The model with these options."""
        return (DynamicTSBHB if self.dynamic else TSBHB)(**self._options)

    @property
    def name(self) -> str:
        """The name of the model's class."""
        return "DynamicTSBHB" if self.dynamic else "TSBHB"

    @property
    def call(self) -> str:
        """The model in Python."""

        def written(value: Any) -> str:
            if isinstance(value, Mapping):
                return "fit.model.pooling"
            if isinstance(value, tuple):
                return "criticism.recommended.holidays"
            return "tb." * isinstance(value, Hierarchy) + repr(value)

        options = ", ".join(f"{name}={written(value)}" for name, value in self._options.items())
        return f"tb.{self.name}({options})"

    @property
    def flags(self) -> str | None:
        """The model in the command's flags, if they can hold it."""
        options, words = self._options, ["--model", "dynamic"] * self.dynamic
        if isinstance(self.pooling, Mapping) or isinstance(self.holidays, tuple):
            return None
        if isinstance(self.pooling, Hierarchy):
            del options["pooling"]
            options |= {"hierarchy": self.pooling.factors, "predictors": self.pooling.predictors}
        for name, value in options.items():
            values = list(map(str, value if isinstance(value, list | tuple) else [value]))
            if any(one.startswith("-") for one in values):
                return None
            words += ["--" + name.replace("_", "-"), *values] * bool(values)
        return shlex.join(words)


class Remedy(NamedTuple):
    """A change, in words and as a function of the best choice so far."""

    name: str
    applied: Callable[[Choice], Choice]


def suggested(
    flags: Collection[str], record: FitRecord, covariates: Sequence[str], holidays: Any
) -> Iterator[Remedy]:
    """Give the remedies for these flags that the model lacks and the panel allows.

    Holidays are tried whatever the flags, since the user has named them.
    """
    flagged, start, panel = set(flags), Choice.of(record), record.history
    given: Any = record.model
    # Every remedy drops the other options, and must not get the credit for that.
    if not isinstance(given, Model):
        yield Remedy("the default TSBHB", lambda best: best)
    elif vars(start.model) | {"alias": given.alias, "priors": given.priors} != vars(given):
        yield Remedy("the default options", lambda best: best)
    if flagged & _GAMMA and not (start.dynamic or start.gamma):
        yield Remedy("Gamma sizes", lambda best: replace(best, gamma=True))
    if (flagged & _DYNAMIC or holidays is not None) and not start.dynamic:
        yield Remedy("the dynamic model", lambda best: replace(best, dynamic=True))
    if "season" in flagged and start.season_length is not None:
        yield Remedy("the usual seasons", lambda best: replace(best, season_length=None))
    if holidays is not None:
        name = f"the holidays of {holidays}" if isinstance(holidays, str) else "the holidays"
        yield Remedy(name, lambda best: replace(best, dynamic=True, holidays=holidays))
    new = [name for name in covariates if name not in start.covariates]
    if flagged & _COVARIATES and new:
        both = (*start.covariates, *new)
        name = f"the covariate{'s' * (len(new) > 1)} {listed(new)}"
        yield Remedy(name, lambda best: replace(best, dynamic=True, covariates=both))
    if flagged & _HIERARCHY and not isinstance(start.pooling, Hierarchy):
        factors, predictors = telling_attributes(panel)
        if isinstance(start.pooling, str) and start.pooling in panel.attributes:
            factors = list(dict.fromkeys([start.pooling, *factors]))
            predictors = [name for name in predictors if name != start.pooling]
        if factors or predictors:
            levels = Hierarchy(*factors, predictors=predictors)
            name = f"a hierarchy on {listed(factors + predictors)}"
            yield Remedy(name, lambda best: replace(best, pooling=levels))
