"""From costs to a service level, and from a level to an order."""

import numpy as np

from tsbhb_pymc.inventory.demand.cycle import CycleDemand
from tsbhb_pymc.inventory.terms.lots import Lots
from tsbhb_pymc.panel.statistics import ratio


def lost_sales_ratio(
    critical: np.ndarray, in_transit: np.ndarray, sale_chance: np.ndarray
) -> np.ndarray:
    """Give the service level of least long-run cost when sales are lost.

    Ordering to one fixed chance of no shortage is nearly optimal (van Donselaar, de Kok and Rutten,
    1996). That chance lies below the `critical` ratio, because the orders `in_transit` cannot
    answer a shortage: a unit that saves a sale now often only moves the loss to the next cycle.
    The cube root matches dynamic programming. An item that sells too rarely for two shortages in a
    row is stocked just as the critical ratio says.
    """
    miss = 1 - critical
    often = np.maximum(1 - ratio(miss, sale_chance, 1), 0)
    odds = miss / critical * (1 + (np.cbrt(1 + in_transit) - 1) * often)
    return 1 - np.minimum(odds / (1 + odds), np.maximum((miss + sale_chance) / 2, miss))


def rounded_up(need: np.ndarray, lots: Lots) -> np.ndarray:
    """Give the least order that is allowed and covers a need. A pack of 0 allows any amount."""
    order, pack = np.maximum(need, lots.minimum), lots.pack
    return np.where(pack > 0, np.ceil(ratio(order, pack) - 1e-9) * pack, order) * (need > 1e-9)


def cheapest(
    demand: CycleDemand,
    position: np.ndarray,
    need: np.ndarray,
    service: np.ndarray,
    lots: Lots,
) -> np.ndarray:
    """Choose between the allowed orders on each side of a need, by the costs that `service` has."""
    above, pack = rounded_up(need, lots), lots.pack
    below = np.where(pack > 0, np.floor(ratio(need, pack) + 1e-9) * pack, need).clip(0)
    below *= below >= lots.minimum

    def cost(order: np.ndarray) -> np.ndarray:
        level = position + order
        return (1 - service) * demand.on_hand(level) + service * demand.short(level)

    return np.where(cost(below) < cost(above), below, above)
