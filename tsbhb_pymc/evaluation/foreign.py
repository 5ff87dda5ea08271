"""Forecast tables made elsewhere."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tsbhb_pymc.evaluation.metrics import Prediction
from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.targets import Targets
from tsbhb_pymc.reading.side_tables import SideTable

_COLUMN = re.compile(r"(.+)-(lo|hi|q)-(\d+(?:\.\d+)?)|(.+)-(median)")


def read_forecasts(
    source: Any, panel: SparsePanel, targets: Targets, levels: Sequence[float]
) -> dict[str, Prediction]:
    """Line up each model's columns with the targets; NaN where the table has no row."""
    table = SideTable.of(source, panel, "forecasts")
    ignored = {panel.names.target, "y", "cutoff"}
    columns = [str(c) for c in table.columns if c not in ignored]
    models = [
        c
        for c in columns
        if not _COLUMN.fullmatch(c) and c.removesuffix("-p") not in set(columns) - {c}
    ]
    if not models:
        raise InputError(f"forecasts has no column of point forecasts, only {listed(columns)}.")
    rows = table.rows(targets.item, targets.period)
    quantiles: dict[str, dict[float, np.ndarray]] = {model: {} for model in models}
    for column in columns:
        if found := _COLUMN.fullmatch(column):
            number = float(found[3] or 50)
            q = round({"lo": 100 - number, "hi": 100 + number}.get(found[2], 2 * number) / 200, 12)
            if q in levels and (model := found[1] or found[4]) in quantiles:
                quantiles[model][q] = table.numbers(column, rows)
    return {
        m: Prediction(table.numbers(m, rows), dict(sorted(quantiles[m].items()))) for m in models
    }
