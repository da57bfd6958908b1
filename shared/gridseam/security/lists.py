"""An operator's lists of branches, by name."""

import re
from collections.abc import Sequence

import numpy as np

from gridseam.core.arrays import Bools
from gridseam.core.errors import Fault, raise_faults
from gridseam.grids.grid import Grid
from gridseam.grids.split import Split

Listed = tuple[str, ...] | None


def branch_name(grid: Grid, row: int) -> str:
    """A branch without a name goes by its row, as the ties of a split case do: `branch7`."""
    shown = grid.names("branches").shown[row]
    return f"branch{shown}" if shown == str(row + 1) else shown


def listed_rows(grid: Grid, names: Sequence[str] | None, key: str) -> Bools:
    """By row of the branch table. A name that several branches share means them all."""
    count = len(grid.branches.on)
    chosen, known, faults = np.full(count, names is None), grid.names("branches"), []
    for name in names or ():
        number = name.strip().removeprefix("branch")
        rows = known.find(name) or known.find(f"branch{number}")
        if not rows and number.isdecimal() and len(number) < 10 and 1 <= int(number) <= count:
            # A part of a split case names its branches by the whole's rows, and its own then mean nothing.
            row = int(number) - 1
            rows = [] if re.fullmatch(r"branch\d+", known.shown[row]) else [row]
        if not rows:
            remedy = known.remedy(name, "use a branch's name, or its row as in `branch7`")
            faults.append(Fault(f"{name!r} is not a branch of this grid", remedy, field=key))
        chosen[rows] = True
    raise_faults(faults, grid.name)
    return chosen


def split_lists(
    split: Split, outages: Sequence[str] | None, monitored: Sequence[str] | None
) -> tuple[Listed, Listed, dict[str, tuple[Listed, Listed]]]:
    """Share out lists of a whole case's branches: the ties' two lists, and each area's two."""
    ties: list[Listed] = []
    areas: dict[str, list[Listed]] = {name: [] for name in split.grids}
    for key, names in (("outages", outages), ("monitored", monitored)):
        chosen = listed_rows(split.whole, names, key)
        ties.append(
            None if names is None else tuple(tie for tie, row in split.tie_rows.items() if chosen[row])
        )
        for area, grid in split.grids.items():
            rows = np.flatnonzero(chosen[split.branch_rows[area]]).tolist()
            areas[area].append(None if names is None else tuple(branch_name(grid, row) for row in rows))
    return ties[0], ties[1], {area: (own[0], own[1]) for area, own in areas.items()}
