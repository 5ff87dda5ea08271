"""How long memory is: the periods after which a forecast has followed half of a lasting change.

The weights of the half-lives cannot be read one by one, as many terms share them. So the change is
put into some items' filters, and the regression is asked.
"""

from dataclasses import replace

import numpy as np

from tsbhb_pymc.dynamic.forecaster import DynamicForecaster
from tsbhb_pymc.dynamic.items.records import Record
from tsbhb_pymc.panel.statistics import ratio
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.targets import Targets

_MOST_ITEMS, _N_SPANS = 200, 16
_FEWEST = 3  # sales, and zeros, of an item whose filters can show a change
_FOR_EVER = 1e12  # a half-life
_CHANGE = 0.1  # of the log odds or the log size


def _changed(items: Record, half_life: np.ndarray, span: float, part: int) -> Record:
    """Give the filters, had the latest `span` periods' odds or sizes been higher."""
    items, n_rungs = items.copy(), len(half_life)
    span_in_history = np.minimum(span, items.age)
    rate = np.log(2) / np.minimum(half_life, _FOR_EVER)
    recent, all_time = (np.expm1(-np.outer(n, rate)) for n in (span_in_history, items.age))
    change = _CHANGE * recent / all_time
    sales, zeros, logs = (sums[:, :n_rungs] for sums in (items.sales, items.zeros, items.logs))
    if part == 0:
        gain = change * ratio(sales * zeros, sales + zeros)
        logs += gain * ratio(logs, sales)
        items.squares *= 1 + gain[:, -1] / sales[:, -1]
        items.units *= 1 + gain[:, -1] / sales[:, -1]
        sales += gain
        zeros -= gain
    else:
        items.last += _CHANGE * (1 - (1 - sales[:, -1] / items.age) ** span_in_history)
        items.squares += change[:, -1] * (2 * logs[:, -1] + change[:, -1] * sales[:, -1])
        items.units *= np.exp(change[:, -1])
        logs += change * sales
    return items


def memory_spans(forecaster: DynamicForecaster) -> np.ndarray:
    """Give the median item's span for occurrence and for size; NaN where there is none to tell."""
    context, spans = forecaster.context, np.full(2, np.nan)
    filters, always = forecaster.memory.filters.items, len(context.layout.half_life) - 1
    sales, zeros = filters.sales[:, always], filters.zeros[:, always]
    mean = forecaster.coefficients.draws.mean(axis=0, keepdims=True)
    for part, telling in enumerate([np.minimum(sales, zeros), sales]):
        items = np.flatnonzero(telling >= _FEWEST)
        if not len(items := items[evenly(len(items), _MOST_ITEMS)]):
            continue
        stop = forecaster.stop[items]
        inputs = context.ahead(forecaster.memory, stop, Targets(items, stop))(slice(None))
        tried = np.append(0, np.geomspace(1, inputs.items.age.max(), _N_SPANS))
        linear = []
        for span in tried:
            changed = replace(inputs, items=_changed(inputs.items, inputs.half_life, span, part))
            terms = context.version.terms(changed)
            linear.append(forecaster.coefficients.linear(terms, part, mean)[0][0])
        followed = np.maximum.accumulate(np.median(np.array(linear) - linear[0], axis=1)) / _CHANGE
        spans[part] = np.interp(0.5, followed, tried, right=np.nan)
    return spans
