"""What holds for every policy that is replayed through the same held-out periods."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbhb_pymc import arguments
from tsbhb_pymc.inventory.replay import practice
from tsbhb_pymc.inventory.terms.goals import Goal
from tsbhb_pymc.inventory.terms.lots import Lots
from tsbhb_pymc.inventory.terms.pipeline import Pipeline
from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.inventory.terms.timing import Timing
from tsbhb_pymc.messages import InputError
from tsbhb_pymc.panel.blocks import Blocks


@dataclass(frozen=True, kw_only=True)
class Replay:
    """Blocks of test periods, with a review at the start of each, and the terms of all items.

    Attributes
    ----------
    opening : Pipeline
        The stock and the orders in transit at the first review.
    least_cost : Goal or None
        The costs, if there are any.
    sees_demand : bool
        Whether a policy learns of all demand, or only of what it sold.
    """

    blocks: Blocks
    timing: Timing
    lots: Lots
    opening: Pipeline
    least_cost: Goal | None
    sees_demand: bool

    @classmethod
    def of(
        cls,
        blocks: Blocks,
        timing: Timing,
        *,
        lost_sales: bool = True,
        learn_from: str = "demand",
        holding_cost: Any = None,
        shortage_cost: Any = None,
        on_hand: Any = None,
        on_order: Any = (),
        pack_size: Any = None,
        minimum: Any = None,
    ) -> "Replay":
        """Read the arguments. The opening stock is by default one cycle of recent demand."""
        arguments.one_of("learn_from", learn_from, ["demand", "sales"])
        chosen = Selection.all_of(blocks.train)
        if on_hand is None:
            stock = practice.recent_rate(blocks.train) * timing.cycle
            on_hand = pd.Series(stock.round() if chosen.whole else stock, blocks.train.ids)
        opening = Pipeline.of(
            chosen, timing, on_hand=on_hand, on_order=on_order, lost_sales=lost_sales
        )
        if learn_from == "sales" and not opening.lost_sales:
            raise InputError('With backorders all demand is seen, so leave out learn_from="sales".')
        lots, least_cost = Lots.of(chosen, pack_size, minimum), None
        if holding_cost is not None or shortage_cost is not None:
            least_cost = Goal.of(chosen, holding_cost=holding_cost, shortage_cost=shortage_cost)
        return cls(
            blocks=blocks,
            timing=timing,
            lots=lots,
            opening=opening,
            least_cost=least_cost,
            sees_demand=learn_from == "demand",
        )

    def reviews(self) -> Iterator[tuple[int, np.ndarray]]:
        """Give each review, and the items whose cycle from there ends within the test."""
        room = (self.blocks.test.length - self.timing.lead) // self.timing.review
        return ((block, np.flatnonzero(room > block)) for block in range(max(room.max(), 0)))
