"""Backtests, which tell which model would have done best on a panel."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments, display
from tsbhb_pymc.display import percent
from tsbhb_pymc.evaluation import baselines
from tsbhb_pymc.evaluation.foreign import read_forecasts
from tsbhb_pymc.evaluation.functions import FromFunction
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.evaluation.metrics import QUANTILES, Losses, Prediction
from tsbhb_pymc.evaluation.protocol import Protocol
from tsbhb_pymc.evaluation.totals import ScoredTotals
from tsbhb_pymc.forecasting.totals import TotalGroups
from tsbhb_pymc.messages import InputError, announce, counted, listed, logger
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.panel.labels import attribute
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.reading.panels import as_panel
from tsbhb_pymc.static import taxonomy

_COMPARED = ["mae", "rmse", "rmsse", "pinball", "spl"]
_RESAMPLES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`. All models are scored on the same rows.

    Attributes
    ----------
    notices : tuple of str
        Failures, and what was left out of the scores.
    totals : pandas.DataFrame or None
        If they were asked for, by model the scores of totals over items. Only our models have
        quantiles of totals.
    """

    notices: tuple[str, ...]
    _protocol: Protocol
    _levels: tuple[float, ...]
    _predictions: Mapping[str, Prediction]
    _scored: np.ndarray
    _costs: pd.DataFrame
    totals: pd.DataFrame | None = None

    @property
    def forecasts(self) -> Any:
        """Each scored row's demand and forecasts, as `utilsforecast` names them."""
        held, train = self._protocol.held[self._scored], self._protocol.train
        item, period = held.targets.item, held.targets.period
        cutoff = train.calendar.labels(period - self._protocol.lead[self._scored])
        columns = {"cutoff": cutoff, train.names.target: held.y}
        for name, prediction in self._predictions.items():
            own = prediction[self._scored]
            columns[name] = own.mean
            for q, values in own.quantiles.items():
                columns[f"{name}-{'lo' if q <= 0.5 else 'hi'}-{percent(abs(200 * q - 100))}"] = (
                    values
                )
        return train.returned(train.table(item, period, columns))

    @property
    def scores(self) -> pd.DataFrame:
        """By model, the scores over all items, the items it failed on, and the seconds taken."""
        return self._table(self._overall).droplevel(1).join(self._costs)

    def by(self, key: str) -> pd.DataFrame:
        """Score parts of the test apart.

        Parameters
        ----------
        key : str
            ``"class"`` (ADI-CV², in the first training window), ``"lead"``, or the name of an
            item attribute.

        Returns
        -------
        pandas.DataFrame
            By part and model.
        """
        train, item = self._protocol.train, self._protocol.held.targets.item
        if key == "lead":
            part, labels = pd.factorize(self._protocol.lead, sort=True)
        elif key == "class":
            labels = [*taxonomy.CLASSES, "no sale"]
            part = (taxonomy.classify(ItemStats.of(train)) % len(labels))[item]
        else:
            values = attribute(train, key, "by")
            part, labels = pd.factorize(values, sort=True, use_na_sentinel=False)
            part = part[item]
        table = (
            self._table(self._losses(part)).swaplevel().sort_index(level=0, sort_remaining=False)
        )
        return table.rename(index=dict(enumerate(labels)), level=0).rename_axis([key, "model"])

    def differences(
        self, reference: str | None = None, *, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """Compare each model with one, by a paired bootstrap over items.

        Parameters
        ----------
        reference : str, optional
            By default the first model.
        random_seed : int, optional

        Returns
        -------
        pandas.DataFrame
            By model and metric, its score less the reference's, with a 95% interval. Below zero
            the model is the better.
        """
        reference = reference or next(iter(self._overall))
        arguments.one_of("reference", reference, self._overall)
        seed = int(np.random.default_rng(arguments.seed(random_seed)).integers(2**31))
        samples = {name: x.resampled(_RESAMPLES, seed) for name, x in self._overall.items()}
        scores, rows = self.scores, {}
        for name in (name for name in samples if name != reference):
            for metric in _COMPARED:
                if metric in samples[name] and metric in samples[reference]:
                    low, high = (samples[name][metric] - samples[reference][metric]).quantile(
                        [0.025, 0.975]
                    )
                    rows[name, metric] = (
                        scores.loc[name, metric] - scores.loc[reference, metric],
                        low,
                        high,
                    )
        index = pd.MultiIndex.from_tuples(list(rows), names=["model", "metric"])
        return pd.DataFrame(list(rows.values()), index, ["difference", "low", "high"])

    @cached_property
    def _overall(self) -> dict[str, Losses]:
        return self._losses(np.zeros(len(self._scored), np.int64))

    def _losses(self, part: np.ndarray) -> dict[str, Losses]:
        rows, scales = self._scored, self._protocol.scales
        held = self._protocol.held[rows]
        return {
            name: Losses.of(
                held.y, prediction[rows], held.targets.item, scales, part[rows], self._levels
            )
            for name, prediction in self._predictions.items()
        }

    def _table(self, losses: Mapping[str, Losses]) -> pd.DataFrame:
        tables = {name: own.scores() for name, own in losses.items()}
        columns = max((table.columns for table in tables.values()), key=len)
        table = pd.concat(tables, names=["model"])
        return table[columns.union(table.columns, sort=False)]

    def _overview(self) -> tuple[list[str], dict[str, pd.DataFrame]]:
        scores = self.scores
        size = (
            f"{counted(scores['n_rows'].max(), 'period')} of "
            f"{counted(scores['n_items'].max(), 'item')}"
        )
        tables = {"": scores.filter([*display.MAIN_SCORES, "seconds"])}
        if len(scores) > 1:
            tables[f"Against {scores.index[0]}, with 95% intervals; below zero is better"] = (
                self.differences()
            )
        if self.totals is not None:
            tables["Totals over items"] = self.totals
        return [f"Backtest on {size}", *(f"Note: {notice}" for notice in self.notices)], tables

    def __repr__(self) -> str:
        return display.sections_as_text(*self._overview())

    def _repr_html_(self) -> str:
        return display.sections_as_html(*self._overview())


def backtest(
    models: Any,
    data: Any,
    h: int | None = None,
    *,
    train_fraction: float | None = None,
    origin: Any = None,
    step: int | None = None,
    refit: bool = False,
    min_length: int = 1,
    quantiles: Iterable[float] = QUANTILES,
    forecasts: Any = None,
    totals: bool | str | Iterable[str] = False,
    method: str = "eb",
    random_seed: int | None = None,
) -> Backtest:
    """Forecast held-out periods with each model, and score them.

    Parameters
    ----------
    models : list or mapping
        Unfitted models, functions from a `Panel` to a `Fit` (called at each origin),
        StatsForecast models, and names of baselines: ``"zero"``, ``"empirical"``,
        ``"LightGBM"``, ``"AutoARIMA"``, ``"AutoTheta"``, and ``"CrostonClassic"``, ``"SBA"``,
        ``"TSB"``, ``"ADIDA"`` and ``"IMAPA"`` with or without ``"CP-"`` in front. A mapping's keys
        rename them.
    data : Panel or DataFrame
    h : int, optional
        Test on each item's last `h` periods, or on the `h` after `origin`.
    train_fraction : float, optional
        Or train on this share of each item's own length.
    origin : date or int, optional
        Or train all items through this period.
    step : int, optional
        Walk forward: forecast this many periods, reveal them, and go on.
    refit : bool
        When walking forward, fit our models again at each origin, in place of `Fit.update`.
    min_length : int
        Leave out shorter items.
    quantiles : list of float
        The levels to score.
    forecasts : DataFrame or path, optional
        Forecasts made elsewhere, to score too: id, time and a column a model, with any
        ``-lo-``, ``-hi-`` and ``-q-`` columns.
    totals : bool, str or list of str
        Also score each date's total: the catalogue's if True, or else those of the groups of
        these item attributes.
    method, random_seed
        As for fitting our models.

    Returns
    -------
    Backtest
    """
    levels = tuple(round(q, 12) for q in arguments.all_between("quantiles", quantiles, 0, 1))
    protocol = Protocol.of(as_panel(data), h, train_fraction, origin, step, min_length)
    foreign = (
        {}
        if forecasts is None
        else read_forecasts(forecasts, protocol.train, protocol.held.targets, levels)
    )
    options = {"method": method, "random_seed": random_seed, "progressbar": False}
    predictions, seconds = {}, {}
    summed = (
        ScoredTotals(
            protocol, TotalGroups.of(protocol.train, None if totals is True else totals), levels
        )
        if totals
        else None
    )
    for name, entry in named(models, protocol.train, foreign).items():
        logger.info(f"Backtesting {name} ...")
        began = time.perf_counter()
        if isinstance(entry, Model):
            fits = protocol.fits(entry, protocol.blocks, refit, options)
            predictions[name] = protocol.run_model(
                fits, levels, partial(summed.note, name) if summed else None
            )
        else:
            predictions[name] = protocol.run_baseline(entry, levels)
        seconds[name] = time.perf_counter() - began
    result = _on_common_rows(protocol, levels, predictions | foreign, seconds)
    return replace(result, totals=summed.scores(predictions | foreign)) if summed else result


def _resolved(model: Any, season_length: int) -> tuple[str, Model | baselines.Baseline]:
    if callable(model) and not isinstance(model, type):
        model = FromFunction.of(model)
    if isinstance(model, Model):
        return model.alias, model
    return baselines.resolve(model, season_length)


def named(
    models: Any, panel: SparsePanel, others: Iterable[str] = ()
) -> dict[str, Model | baselines.Baseline]:
    """Resolve a `models` argument, whose names must differ from each other and from `others`."""
    if isinstance(models, str) or not isinstance(models, Iterable):
        models = [models]
    given = models.values() if isinstance(models, Mapping) else models
    season = panel.calendar.season_length
    entries = [_resolved(model, season) for model in given]
    names = [str(key) for key in models] if isinstance(models, Mapping) else [n for n, _ in entries]
    if not (taken := [*names, *others]):
        raise InputError("models is empty. Give at least one model.")
    if clashes := {
        n for n in taken if [*taken, *{*panel.names, *panel.key}, "cutoff"].count(n) > 1
    }:
        raise InputError(
            f"The name {listed(clashes)} is used twice. Set alias=, or give a mapping."
        )
    return {name: entry for name, (_, entry) in zip(names, entries, strict=True)}


def _on_common_rows(
    protocol: Protocol,
    levels: tuple[float, ...],
    predictions: dict[str, Prediction],
    seconds: dict[str, float],
) -> Backtest:
    """Leave out of every score the rows that any model failed on, and say so."""
    item, notices, failed = protocol.held.targets.item, [], {}
    scored = np.ones(len(item), bool)
    for name, prediction in list(predictions.items()):
        finite = prediction.finite()
        failed[name] = len(np.unique(item[~finite]))
        if not finite.any():
            del predictions[name]
            notices.append(
                f"{name} gave no forecast for any of {counted(failed[name], 'item')}, so it "
                f"has no scores."
            )
        elif failed[name]:
            scored &= finite
            notices.append(
                f"{name} failed on {counted(failed[name], 'item')}; no model is scored on "
                f"those rows."
            )
    if not predictions or not scored.any():
        raise InputError(f"No test period has a forecast from every model. {' '.join(notices)}")
    if unscaled := int((protocol.scales.absolute[np.unique(item[scored])] == 0).sum()):
        notices.append(
            f"RMSSE and SPL leave out {counted(unscaled, 'item')} whose training demand never "
            f"changes."
        )
    notices += Holdout.within(protocol.test).notices if len(protocol.test.bounds) else []
    announce(notices)
    costs = pd.DataFrame(
        {"n_failed": pd.Series(failed), "seconds": pd.Series(seconds, dtype=float)}
    )
    return Backtest((*notices, *protocol.notices), protocol, levels, predictions, scored, costs)
