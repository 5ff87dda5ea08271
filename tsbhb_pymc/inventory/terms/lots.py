"""The amounts in which an item can be ordered."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.inventory.terms.selection import Selection
from tsbhb_pymc.panel.by_item import by_item


@dataclass(frozen=True)
class Lots:
    """By item, the pack size and the minimum order. An item without one has 0."""

    pack: np.ndarray
    minimum: np.ndarray

    @classmethod
    def of(cls, chosen: Selection, pack_size: Any = None, minimum: Any = None) -> "Lots":
        """Read the arguments.

        Beside goods that sell by weight, an item that only sold whole units has a pack of 1. One
        that never sold is like most others.
        """
        panel, items = chosen.panel, chosen.items
        pack = by_item(panel, "pack_size", 0 if pack_size is None else pack_size, items, missing=0)
        least = by_item(panel, "minimum", 0 if minimum is None else minimum, items, missing=0)
        if chosen.whole:
            return cls(pack, np.ceil(least))
        if panel.has_history:
            in_parts = panel.marked(panel.item[panel.value % 1 > 0])
            has_sold = panel.marked(panel.item[panel.value > 0])
            in_parts[~has_sold] = 2 * in_parts.sum() >= has_sold.sum()
            pack = np.where((pack > 0) | in_parts[items], pack, 1)
        return cls(pack, least)

    def __getitem__(self, items: np.ndarray) -> "Lots":
        return Lots(self.pack[items], self.minimum[items])
