"""How much demand was probably lost where items ran out of stock."""

import numpy as np

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.messages import counted
from tsbhb_pymc.panel.statistics import order_by_sales
from tsbhb_pymc.posterior.abilities import LooksBack, offers
from tsbhb_pymc.posterior.draws import evenly
from tsbhb_pymc.posterior.forecaster import laws
from tsbhb_pymc.posterior.targets import Targets

_MOST_CELLS = 500_000  # of the items that stand for all
_DRAWS = 20


def _units(amount: float) -> str:
    return f"{float(f'{amount:.2g}'):,.10g}"


def lost_demand(record: FitRecord) -> list[str]:
    """Say what the fit expects beyond the sales of sold-out periods, and of empty ones."""
    history = record.joined
    marks = history.sold_out[~np.isnan(history.sold_out.value)]
    posterior = offers(record.posterior, LooksBack)
    if not history.has_history or not len(marks) or posterior is None:
        return []
    order = order_by_sales(history, record.posterior.stats)
    order = order[history.marked(marks.item)[order]]
    n_items = max(len(order) * _MOST_CELLS // int(history.length[order].sum()), 1)
    sample = marks[history.marked(order[evenly(len(order), n_items)])[marks.item]]
    past, lost = posterior.looking_back(history, _DRAWS), np.empty(len(sample))
    for rows, law in laws(past, Targets(sample.item, sample.period)):
        sales = sample.value[rows]
        beyond = law.completed(sales, sales > 0, record.posterior.whole) - sales
        lost[rows] = np.where(sales > 0, beyond, law.mean())
    lost *= len(marks) / len(sample)
    total, n_empty = lost.sum(), int((marks.value == 0).sum())
    sentence = (
        f"Stock ran out in {counted(len(marks), 'period')}. About {_units(total)} units were "
        f"probably lost, {total / max(total + np.nansum(history.value), 1e-300):.0%} of demand."
    )
    if 0 < n_empty < len(marks):
        in_empty = _units(lost[sample.value == 0].sum())
        sentence += f" Of those, {in_empty} fall in the {n_empty:,} with nothing to sell."
    return [sentence]
