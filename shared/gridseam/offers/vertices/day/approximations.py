"""The three ways to put a round's links into few coordinates: as they are, tighter, or looser."""

from collections.abc import Sequence

import numpy as np

from gridseam.offers.vertices.day.decomposition import Decomposition
from gridseam.offers.vertices.day.general_links import relax_others, restrict_others
from gridseam.offers.vertices.day.layout import Day
from gridseam.offers.vertices.day.ramps import keep_ramps, relax_ramps, restrict_ramps
from gridseam.offers.vertices.day.responses import Response
from gridseam.offers.vertices.day.stores import relax_stores, restrict_stores, store_groups

# Extra coordinates in one period. More would take many more vertices, and tell more about the units.
_RAMP_GROUPS = 6
_STORE_GROUPS = 6
_SINGLE_UNITS = 2


def lossless(day: Day) -> Decomposition | None:
    """One coordinate for each store and each slow unit, if they are few and the only links."""
    ramps, stores, others = day.chains
    priced = day.program.cost[day.period_of < 0].any()
    if len(ramps) > _SINGLE_UNITS or len(stores) > _STORE_GROUPS or len(others) or priced:
        return None
    view = Decomposition(day)
    relax_stores(view, stores, list(np.arange(len(stores))[:, None]))
    keep_ramps(view, ramps)
    return view


def restricted(day: Day, days: Sequence[Response]) -> Decomposition:
    """Every schedule in it can be delivered. It spans the `days` roughly, and holds a single one."""
    (ramps, stores, others), (ramp_groups, most_stores) = day.chains, _most_groups(day)
    view, values = Decomposition(day), np.array([each.values for each in days])
    intakes = stores.values(values)
    restrict_stores(view, stores, store_groups(intakes, most_stores), intakes, idle=len(days) > 1)
    restrict_ramps(view, ramps, ramps.values(values), ramp_groups)
    restrict_others(view, others, values[0])
    return view


def relaxed(day: Day, days: Sequence[Response]) -> Decomposition:
    """It holds every schedule that can be delivered, and is tightest around the `days`."""
    (ramps, stores, _), (ramp_groups, most_stores) = day.chains, _most_groups(day)
    view, values = Decomposition(day), np.array([each.values for each in days])
    relax_stores(view, stores, store_groups(stores.values(values), most_stores))
    relax_ramps(view, ramps, np.array([each.duals for each in days]), ramp_groups)
    relax_others(view)
    return view


def _most_groups(day: Day) -> tuple[int, int]:
    """For ramps and for stores. Slow units never get more coordinates than half their number."""
    ramps = min(_RAMP_GROUPS, max(_SINGLE_UNITS, len(day.chains[0]) // 2))
    return ramps, _STORE_GROUPS - (ramps - _SINGLE_UNITS) // 2
