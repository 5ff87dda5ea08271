"""Where a backtest's origins lie, and how each model is walked through them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.evaluation.baselines import Baseline
from tsbhb_pymc.evaluation.functions import FromFunction
from tsbhb_pymc.evaluation.holdout import Holdout
from tsbhb_pymc.evaluation.metrics import Prediction, Scales
from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import InputError, muted
from tsbhb_pymc.models.base import Model
from tsbhb_pymc.models.fit import record_of
from tsbhb_pymc.panel.blocks import Blocks
from tsbhb_pymc.panel.sparse import SparsePanel, concatenate, too_short_notice
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.options import Options
from tsbhb_pymc.reading.rows.timeline import settle


@dataclass(frozen=True)
class Protocol(Blocks):
    """Blocks of test periods, each of which is forecast at its start."""

    notices: tuple[str, ...]

    @classmethod
    def of(
        cls,
        panel: SparsePanel,
        h: int | None,
        train_fraction: float | None,
        origin: Any,
        step: int | None,
        min_length: int,
    ) -> "Protocol":
        """Split the panel as `backtest`'s arguments say."""
        panel = panel.settled()  # or the last test period would be unobserved
        if origin is None:
            train, test = panel.split(h, train_fraction=train_fraction, min_length=min_length)
        elif train_fraction is not None:
            raise InputError("Give either origin= or train_fraction=, and not both.")
        else:
            given = Cells.of(pd.Series([origin], name="origin"))
            (last,) = settle(given, Options(), [], panel.calendar).period
            train, test = panel.split_at(np.full(panel.n_items, last + 1), min_length)
            if h is not None:
                test = test.window(test.start, test.start + arguments.whole_number("h", h))
        if test.length.sum() == np.isnan(test.value).sum() + len(test.bounds):
            raise InputError("No observed period lies after the origin. Choose an earlier one.")
        whole = int(test.length.max())
        step = whole if step is None else arguments.whole_number("step", step)
        left_out = panel.n_items - train.n_items
        return cls(train, test, step, (too_short_notice(left_out),) if left_out else ())

    @cached_property
    def held(self) -> Holdout:
        """The test periods whose demand was observed."""
        return Holdout.within(self.test).exact()

    @cached_property
    def scales(self) -> Scales:
        """The items' scales, from the first training window."""
        return Scales.of(self.train)

    @cached_property
    def lead(self) -> np.ndarray:
        """Each test period's distance from its origin, from 1."""
        return self._elapsed % self.step + 1

    @cached_property
    def _elapsed(self) -> np.ndarray:
        return self.held.targets.period - self.test.start[self.held.targets.item]

    @cached_property
    def blocks(self) -> Mapping[int, np.ndarray]:
        """The rows of each block that has any."""
        return pd.Series(self._elapsed).groupby(self._elapsed // self.step).indices

    def fits(
        self,
        model: Model,
        blocks: Iterable[int],
        refit: bool,
        options: Mapping[str, Any],
        rows: Callable[[int, int], SparsePanel] | None = None,
    ) -> Iterator[tuple[int, FitRecord]]:
        """Give each block with a fit of everything before it, or of the `rows` in its place."""
        fit, seen, rows = model.fit(self.train, **options), 0, rows or self.between
        refit = refit or isinstance(model, FromFunction)
        for block in blocks:
            with muted():
                if block > seen and refit:
                    fit = model.fit(concatenate([self.train, rows(0, block)]), **options)
                elif block > seen:
                    fit = fit.update(rows(seen, block))
            seen = block
            yield block, record_of(fit)

    def run_model(
        self,
        fits: Iterable[tuple[int, FitRecord]],
        levels: Sequence[float],
        also: Callable[[FitRecord, np.ndarray], None] | None = None,
    ) -> Prediction:
        """Forecast each block from its fit. `also` is shown each fit, with the block's rows."""
        pieces = []
        for block, record in fits:
            rows = self.blocks[block]
            pieces.append((rows, self.held[rows].predict(record, levels)))
            if also:
                also(record, rows)
        return self._joined(pieces)

    def run_baseline(self, baseline: Baseline, levels: Sequence[float]) -> Prediction:
        """Forecast every test period with a baseline, which is fitted again at each origin."""
        targets: Targets = self.held.targets
        return self._joined(
            [
                (rows, baseline(self.history(block), targets.item[rows], self.lead[rows], levels))
                for block, rows in self.blocks.items()
            ]
        )

    def _joined(self, pieces: list[tuple[np.ndarray, Prediction]]) -> Prediction:
        levels = sorted({q for _, piece in pieces for q in piece.quantiles})
        mean, *quantiles = np.full((1 + len(levels), len(self.lead)), np.nan)
        whole = Prediction(mean, dict(zip(levels, quantiles, strict=True)))
        for rows, piece in pieces:
            whole.mean[rows] = piece.mean
            for q, values in piece.quantiles.items():
                whole.quantiles[q][rows] = values
        return whole
