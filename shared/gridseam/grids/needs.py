"""Which of a grid's reserve needs are one participant's, and at which buses they stand."""

import re
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.grids.grid import Grid

_NUMBERED = re.compile(r"(?:area|zone)?[ _]?(\d+)", re.IGNORECASE | re.ASCII)


class Need(NamedTuple):
    row: int  # of `grid.needs`
    product: str
    buses: Bools


def needs_of(grid: Grid, participant: str, *, by_name_only: bool = False) -> list[Need]:
    """A need with no area, or with the participant's name, stands at all of its buses.

    `area2` and `zone2` also go by the number 2. For a participant that the table does not name, a number
    means the buses with that number in the case's own `area` column.
    """
    table, on, number = grid.needs, grid.buses.on, _number(participant)
    own = [area in ("", participant) or _number(area) == number != -1 for area in table.area]
    if any(own) or by_name_only or number >= 0:
        places = [on & mine for mine in own]
    else:
        places = [on & (grid.buses.area == _number(area)) for area in table.area]
    return [Need(row, table.product[row], buses) for row, buses in enumerate(places) if buses.any()]


def load_shares(grid: Grid, buses: Bools) -> Floats:
    """By bus row, in one period: the loads move in proportion. With none, the buses move alike."""
    load = grid.buses.load_mw.clip(min=0.0) * buses
    weights = load if load.any() else buses.astype(float)
    return np.asarray(weights / weights.sum())


def _number(name: str) -> int:
    found = _NUMBERED.fullmatch(name)
    return int(found[1]) if found else -1
