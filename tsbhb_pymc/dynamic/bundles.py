"""Arrays that belong together, and share their last axis."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from tsbhb_pymc.posterior.state import prefixed


def blank(shape: int | tuple[int, ...], dtype: np.dtype) -> np.recarray:
    """Give records of zeros whose fields are attributes, as they are in a kernel."""
    return np.zeros(shape, dtype).view(np.recarray)


@dataclass
class Bundle:
    """Arrays whose last axis is the item, or the date."""

    @classmethod
    def of_zeros(cls, shape: int | tuple[int, ...], **given: Any) -> Self:
        """Make one in which every field that is not `given` holds zeros of this shape."""
        return cls(
            **{own.name: np.zeros(shape) for own in fields(cls) if own.name not in given}, **given
        )

    def __getitem__(self, places: Any) -> Self:
        """Give views for a slice, and otherwise copies whose rows are contiguous."""
        arrays = vars(self).items()
        if isinstance(places, slice):
            return type(self)(**{name: array[..., places] for name, array in arrays})
        return type(self)(**{name: array.take(places, axis=-1) for name, array in arrays})

    def __setitem__(self, places: Any, other: Self) -> None:
        for name, array in vars(self).items():
            array[..., places] = getattr(other, name)

    def write_to(self, records: np.recarray) -> np.recarray:
        """Copy arrays into the fields of the same names, as kernels take them, and give those.

        The records' axes are the bundle's last ones, reversed.
        """
        for name in records.dtype.names or ():
            np.asarray(records)[name].T[...] = getattr(self, name)
        return records

    def read_from(self, records: np.ndarray) -> None:
        """Undo `write_to`."""
        for name in records.dtype.names or ():
            getattr(self, name)[...] = np.asarray(records)[name].T

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        """Name the arrays for saving."""
        return prefixed(prefix, vars(self))

    @classmethod
    def restored(cls, prefix: str, state: Mapping[str, np.ndarray]) -> Self:
        """Undo `state`."""
        return cls(**{field.name: state[f"{prefix}_{field.name}"] for field in fields(cls)})
