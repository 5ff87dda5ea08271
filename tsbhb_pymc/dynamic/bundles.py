"""Arrays that belong together, and share their last axis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


def blank(shape: int | tuple[int, ...], dtype: np.dtype) -> np.recarray:
    """Give records of zeros whose fields are attributes, as they are in a kernel."""
    return np.zeros(shape, dtype).view(np.recarray)


@dataclass
class Bundle:
    """Arrays whose last axis is the item, or the date. A field may itself be a bundle."""

    @classmethod
    def of_zeros(cls, shape: int | tuple[int, ...], **given: Any) -> Self:
        """Make one in which every field that is not `given` holds zeros of this shape."""
        return cls(
            **{own.name: np.zeros(shape) for own in fields(cls) if own.name not in given}, **given
        )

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

    def _beside(self, records: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pair each array that the records have a field for with a like view of that field."""
        for name in records.dtype.names or ():
            array, field = getattr(self, name), records[name]
            if isinstance(array, Bundle):
                yield from array._beside(field)
            else:  # a field may have room to spare, or stand for an array of one row or none
                yield array, np.array(field.T, copy=None, ndmin=array.ndim)[: len(array)]

    def write_to(self, records: np.recarray) -> np.recarray:
        """Copy arrays into the fields of the same names, as kernels take them, and give those.

        The records' axes are the bundle's last ones, reversed.
        """
        for array, field in self._beside(np.asarray(records)):
            field[...] = array
        return records

    def read_from(self, records: np.ndarray) -> None:
        """Undo `write_to`."""
        for array, field in self._beside(np.asarray(records)):
            array[...] = field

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
