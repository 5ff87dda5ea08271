"""`sold_out=`: a column that says which rows ran out of stock."""

import numpy as np
import pandas as pd

from tsbhb_pymc.reading.cells.distinct import Cells
from tsbhb_pymc.reading.cells.numbers import flags_if_all

SUMMED = (
    "Sell-outs were summed to longer periods, each of which counts as sold out if any part did. "
    "That overstates what was lost; fit at the frequency of the marks if you can."
)


def sold_out_column(column: pd.Series) -> np.ndarray:
    """Read `sold_out=` as whether each row is marked. A blank is no mark."""
    cells = Cells.of(column)
    flags = flags_if_all(cells)
    if flags is None:
        flags = pd.to_numeric(pd.Series(cells.distinct, dtype=object), errors="coerce").to_numpy(
            float
        )
        is_blank = np.array([not str(value).strip() for value in cells.distinct], bool)
        for code in np.flatnonzero(~np.isin(flags, [0, 1]) & ~is_blank):
            cells.refuse(
                code,
                "is not yes or no. sold_out= takes those or 1 and 0; stock counts go in in_stock=.",
            )
    return cells.expand(flags == 1, False)
