"""A panel as a training window and the blocks of test periods that follow it."""

from dataclasses import dataclass
from functools import cached_property

from tsbhb_pymc.panel.sparse import SparsePanel, concatenate


@dataclass(frozen=True)
class Blocks:
    """A training window, and the test periods in blocks of `step`."""

    train: SparsePanel
    test: SparsePanel
    step: int

    def between(self, first: int, last: int) -> SparsePanel:
        """Give the test periods of the blocks from `first` up to `last`."""
        return self.test.window(*(self.test.start + block * self.step for block in (first, last)))

    @cached_property
    def _joined_windows(self) -> SparsePanel:
        return concatenate([self.train, self.test])

    def history(self, block: int) -> SparsePanel:
        """Give everything before a block."""
        origin = self.test.start + block * self.step
        return self._joined_windows.window(self.train.start, origin) if block else self.train
