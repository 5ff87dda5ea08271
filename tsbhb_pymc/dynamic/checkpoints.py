"""What lets the rows of stores that report in turn be taken in as if they had come together.

An item's filters take out the shared part as it stood at the time, which a later store's rows
revise. So while some items wait for their rows, the fit keeps its state from before, to run again.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tsbhb_pymc.dynamic.items.memory import Memory
from tsbhb_pymc.dynamic.regression.context import Context
from tsbhb_pymc.dynamic.shared.index import Baselines, Index, Tallies
from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.posterior.state import prefixed, unprefixed

_PREFIX = "checkpoint"


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """The sums that an update advances, and the `parts` that have come since.

    The items are those of the last part. They stood at `stop`.
    """

    indices: tuple[Index, ...]
    baselines: tuple[Baselines, ...]
    memory: Memory
    stop: np.ndarray
    parts: tuple[SparsePanel, ...]

    @property
    def front(self) -> int:
        """The date after the last that the indices had."""
        return int(self.indices[0].periods[-1]) + 1

    @property
    def state(self) -> dict[str, np.ndarray]:
        """Everything as arrays, for saving. The parts are in the saved history."""
        state = self.memory.state | {"stop": self.stop, "first": np.array([self.indices[0].first])}
        for k, (index, baselines) in enumerate(zip(self.indices, self.baselines, strict=True)):
            state |= index.tallies.state(f"tallies{k}") | baselines.state(f"baselines{k}")
        return prefixed(_PREFIX, state)

    @classmethod
    def restored(
        cls, context: Context, history: SparsePanel, saved: Mapping[str, np.ndarray]
    ) -> "Checkpoint | None":
        """Undo `state`, if the fit had a checkpoint and has its settled history."""
        state, factors = unprefixed(_PREFIX, saved), range(len(context.shared.factors))
        if not (state and history.has_history):
            return None
        first = state["first"].item()
        return cls(
            indices=tuple(Index(first, Tallies.restored(f"tallies{k}", state)) for k in factors),
            baselines=tuple(Baselines.restored(f"baselines{k}", state) for k in factors),
            memory=Memory.restored(context.layout, state),
            stop=state["stop"],
            parts=(history.window(state["stop"], history.stop),),
        )
