"""The ADI-CV² classes of Syntetos, Boylan and Croston (2005)."""

import numpy as np

from tsbhb_pymc.panel.statistics import ItemStats, ratio

CLASSES = ("smooth", "erratic", "intermittent", "lumpy")
ADI_THRESHOLD = 1.32
CV2_THRESHOLD = 0.49


def average_demand_interval(stats: ItemStats) -> np.ndarray:
    """Give the periods per sale; NaN without a sale."""
    return ratio(stats.n, stats.m, np.nan)


def squared_variation(stats: ItemStats) -> np.ndarray:
    """Give CV² of the sizes, from the sample variance; 0 with one sale and NaN with none."""
    return ratio(ratio(stats.ss, stats.m - 1), stats.mean**2, np.nan)


def classify(stats: ItemStats) -> np.ndarray:
    """Give each item's place in `CLASSES`, or -1 if it has no sale."""
    # A value at a threshold goes to the upper class, whichever way it was rounded.
    rare = average_demand_interval(stats) >= ADI_THRESHOLD - 1e-12
    variable = squared_variation(stats) >= CV2_THRESHOLD - 1e-12
    return np.where(stats.m > 0, 2 * rare + variable, -1)
