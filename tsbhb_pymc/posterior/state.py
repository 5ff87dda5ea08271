"""A posterior as the named arrays that a saved fit holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsbhb_pymc.panel.sparse import SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.posterior.draws import Draws


@dataclass(frozen=True, kw_only=True)
class Stored:
    """What a saved `Posterior` is put together from."""

    stats: ItemStats
    group: np.ndarray
    draws: Draws
    whole: bool
    plug_in: bool
    state: Mapping[str, np.ndarray]
    panel: SparsePanel

    @property
    def common(self) -> dict[str, Any]:
        """The fields that every kind of posterior has."""
        return {"stats": self.stats, "group": self.group, "draws": self.draws, "whole": self.whole}


def json_bytes(value: object) -> np.ndarray:
    """Give JSON as an array of bytes, in which a saved fit can hold any text."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Name arrays for a saved fit's state."""
    return {f"{prefix}_{name}": array for name, array in arrays.items()}


def unprefixed(prefix: str, state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Pick the arrays that `prefixed` named."""
    start = f"{prefix}_"
    return {
        name.removeprefix(start): array for name, array in state.items() if name.startswith(start)
    }
