"""The shared part of a format 3 fit, which held its tallies and variances but nothing filtered."""

import json
from collections.abc import Mapping

import numpy as np

from tsbhb_pymc.dynamic.items.covariates import Covariates
from tsbhb_pymc.dynamic.shared.almanac import Almanac
from tsbhb_pymc.dynamic.shared.components import components_of
from tsbhb_pymc.dynamic.shared.factors import Factor
from tsbhb_pymc.dynamic.shared.holidays import Holidays
from tsbhb_pymc.dynamic.shared.index import Index, Tallies
from tsbhb_pymc.dynamic.shared.part import SharedPart
from tsbhb_pymc.dynamic.shared.series import Variances
from tsbhb_pymc.dynamic.shared.structure import Structure
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.posterior.state import unprefixed


def filtered_state(calendar: Calendar, state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Give the arrays that format 4 adds or replaces.

    The filter and the closures still have the constants of format 3. Whoever changes one must keep
    its old value here.
    """
    numbers, units = (
        json.loads(state["context"].tobytes()),
        Covariates.restored(state["covariates"]).units,
    )
    almanac = Almanac(
        calendar, numbers["season_length"], numbers["has_year"], Holidays.restored(state)
    )
    first, factors, structures = json.loads(state["shared_factors"].tobytes())
    places = range(len(factors))
    unknown = {
        f"tallies{k}_{name}": np.zeros_like(state[f"tallies{k}_sales"])
        for k in places
        for name in ("cull", "centre")
    }
    shared = SharedPart.of(
        [Factor(*fields) for fields in factors],
        [Index(first, Tallies.restored(f"tallies{k}", {**state, **unknown})) for k in places],
        [
            Structure(almanac, components_of(almanac, start, detailed, units))
            for start, detailed in structures
        ],
        [Variances(**unprefixed(f"variances{k}", state)) for k in places],
        unwatched=state["tallies0_sales"].shape[1],
    )
    return shared.state | {"learned_until": np.array([shared.stop])}
