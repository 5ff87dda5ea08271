"""Arrays that belong together, and share their last axis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


@dataclass
class Bundle:
    """Arrays whose last axis is the item, or the date. A field may itself be a bundle."""

    @classmethod
    def of_zeros(cls, shape: int | tuple[int, ...], **given: Any) -> Self:
        """Make one in which every field that is not `given` holds zeros of this shape."""
        return cls(
            **{own.name: np.zeros(shape) for own in fields(cls) if own.name not in given}, **given
        )

    @classmethod
    def joined(cls, pieces: Sequence[Self], order: np.ndarray) -> Self:
        """Put bundles end to end, and take their places in this `order`."""
        found: dict[str, Any] = {}
        for name, first in vars(pieces[0]).items():
            own = [getattr(piece, name) for piece in pieces]
            if isinstance(first, Bundle):
                found[name] = first.joined(own, order)
            else:
                found[name] = np.concatenate(own, axis=-1).take(order, axis=-1)
        return cls(**found)

    def __getitem__(self, places: Any) -> Self:
        """Give views for a slice, and otherwise copies whose rows are contiguous."""
        if isinstance(places, slice):
            return self.view(places)
        taken = {
            name: x[places] if isinstance(x, Bundle) else x.take(places, axis=-1)
            for name, x in vars(self).items()
        }
        return type(self)(**taken)

    def view(self, places: int | slice) -> Self:
        """Give views, through which the arrays can be changed."""
        views = {
            name: x.view(places) if isinstance(x, Bundle) else x[..., places]
            for name, x in vars(self).items()
        }
        return type(self)(**views)

    def __setitem__(self, places: Any, other: Self) -> None:
        for mine, theirs in zip(self.arrays(), other.arrays(), strict=True):
            mine[..., places] = theirs

    def arrays(self) -> Iterator[np.ndarray]:
        """Go through all arrays."""
        for x in vars(self).values():
            yield from x.arrays() if isinstance(x, Bundle) else [x]

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        """Name the arrays for saving."""
        found: dict[str, np.ndarray] = {}
        for name, x in vars(self).items():
            found |= (
                x.state(f"{prefix}_{name}") if isinstance(x, Bundle) else {f"{prefix}_{name}": x}
            )
        return found

    @classmethod
    def restored(cls, prefix: str, state: Mapping[str, np.ndarray]) -> Self:
        """Undo `state`."""
        found: dict[str, Any] = {}
        for field in fields(cls):
            name, kind = f"{prefix}_{field.name}", field.type
            if isinstance(kind, type) and issubclass(kind, Bundle):
                found[field.name] = kind.restored(name, state)
            else:
                found[field.name] = state[name]
        return cls(**found)
