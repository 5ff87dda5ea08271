"""How long an order takes to arrive, and how often one is placed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tsbhb_pymc.inventory.terms import lead_times
from tsbhb_pymc.inventory.terms.durations import periods_by_item, review_periods
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.messages import InputError, announce, counted, listed
from tsbhb_pymc.panel import limits

_MOST_UNPUNCTUAL = 3  # times the lead time


@dataclass(frozen=True)
class Timing:
    """By item the lead time and its standard deviation, and the review period; all in periods."""

    lead: np.ndarray
    lead_sd: np.ndarray
    review: int

    @classmethod
    def punctual(cls, lead: np.ndarray, review: int) -> "Timing":
        """Give lead times that never vary."""
        return cls(lead, np.zeros(len(lead)), review)

    @classmethod
    def of(
        cls,
        chosen: Selection,
        lead_time: Any,
        review_period: Any,
        lead_time_sd: Any = None,
        *,
        needs_review: bool = True,
    ) -> "Timing":
        """Read the arguments. The review period may be 0, unless the caller `needs_review`."""
        lead = _whole_leads(chosen, lead_time)
        lead_sd = _lead_sd(chosen, lead_time_sd, lead)
        least = int(needs_review or lead.min() == 0)
        return cls(lead, lead_sd, review_periods(chosen.panel.calendar, review_period, least))

    def __getitem__(self, items: np.ndarray) -> "Timing":
        return Timing(self.lead[items], self.lead_sd[items], self.review)

    @property
    def varies(self) -> np.ndarray:
        """Whether each item's lead time does."""
        return self.lead_sd > 0

    @property
    def cycle(self) -> np.ndarray:
        """The periods that an order must cover: the lead time, and one review period."""
        return self.lead + self.review

    @cached_property
    def longest_cycle(self) -> np.ndarray:
        """The same, if the lead time is at its longest."""
        return lead_times.longest(self.lead, self.lead_sd) + self.review


def _whole_leads(chosen: Selection, lead_time: Any) -> np.ndarray:
    periods = periods_by_item(chosen.panel, "lead_time", lead_time, chosen.items)
    if fractions := int((periods % 1 > 0).sum()):
        announce([f"Rounded up to whole periods the lead time of {counted(fractions, 'item')}."])
    if periods.max() > limits.MAX_PERIODS:
        raise InputError(
            f"lead_time must be at most {limits.MAX_PERIODS:,} periods, not {periods.max():g}."
        )
    return np.ceil(periods).astype(np.int64)


def _lead_sd(chosen: Selection, lead_time_sd: Any, lead: np.ndarray) -> np.ndarray:
    if lead_time_sd is None:
        return np.zeros(len(lead))
    panel, items = chosen.panel, chosen.items
    sd = periods_by_item(panel, "lead_time_sd", lead_time_sd, items, missing=0)
    if (wild := sd > _MOST_UNPUNCTUAL * lead).any():
        raise InputError(
            f"lead_time_sd must be at most {_MOST_UNPUNCTUAL} times the lead time, and is not for "
            f"{listed(panel.ids[items[wild]], 3)}. Both are in {panel.calendar.noun}s."
        )
    return sd
