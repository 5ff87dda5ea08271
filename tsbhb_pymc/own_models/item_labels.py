"""Finding a panel's items among the labels of a user's draws."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsbhb_pymc.messages import InputError, listed
from tsbhb_pymc.panel.labels import as_text
from tsbhb_pymc.panel.sparse import SparsePanel

if TYPE_CHECKING:
    import xarray as xr


def labels_of(values: "xr.DataArray") -> list[str]:
    """Give the labels of a variable's last dimension as text."""
    return [as_text(x) for x in values[values.dims[-1]].to_numpy().tolist()]


def item_order(values: "xr.DataArray", panel: SparsePanel, notices: list[str]) -> np.ndarray:
    """Find each of the panel's items along a variable's last dimension."""
    if values.ndim < 3:
        raise InputError(f"{values.name!r} has one value a draw, and needs one for each item.")
    labels, ids = pd.Index(labels_of(values)), [as_text(item) for item in panel.ids.tolist()]
    place = labels.get_indexer(ids) if labels.is_unique else np.full(len(ids), -1)
    if (place >= 0).all():
        return place
    if list(labels) != [str(i) for i in range(len(ids))]:
        raise InputError(
            f"{values.name!r} has no single draw for the items {listed(panel.ids[place < 0], 3)}; "
            f"its labels are {listed(labels, 3)}. Give the data that the model was sampled on."
        )
    notices.append("The draws have no item labels, so they were taken in the order of panel.ids.")
    return np.arange(len(ids))
