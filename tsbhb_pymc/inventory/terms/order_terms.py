"""All that a rule knows of an item, beside the law of its demand."""

from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.lots import Lots
from tsbhb_pymc.inventory.terms.pipeline import Pipeline
from tsbhb_pymc.inventory.terms.timing import Timing


@dataclass(frozen=True, kw_only=True)
class OrderTerms:
    """The terms of some items.

    Attributes
    ----------
    whole : bool
        Whether goods come in whole units.
    pipeline : Pipeline or None
        None is an empty store whose customers wait. Its order is a stock level.
    """

    timing: Timing
    goal: Goal
    lots: Lots
    whole: bool
    pipeline: Pipeline | None = None

    @classmethod
    def of_levels(cls, timing: Timing, goal: Goal, whole: bool) -> "OrderTerms":
        """Give the terms of stock levels that may be any amount."""
        none = np.zeros(len(timing.lead))
        return cls(timing=timing, goal=goal, lots=Lots(none, none), whole=whole)

    def __getitem__(self, items: np.ndarray) -> "OrderTerms":
        return OrderTerms(
            timing=self.timing[items],
            goal=self.goal[items],
            lots=self.lots[items],
            whole=self.whole,
            pipeline=self.pipeline and self.pipeline[items],
        )

    @property
    def position(self) -> np.ndarray:
        """The stock on hand and on its way."""
        return self.pipeline.position if self.pipeline else np.zeros(len(self.timing.lead))

    @property
    def lost_sales(self) -> bool:
        """Whether unmet demand is lost, or waits."""
        return self.pipeline.lost_sales if self.pipeline else False
