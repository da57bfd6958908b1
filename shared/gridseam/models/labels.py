"""Names for a grid's columns and rows: those of its file, looked up only when a message needs one."""

from collections.abc import Sequence

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.grids.grid import Grid
from gridseam.lp import Label


def describe(grid: Grid, table: str, row: int) -> str:
    """Such as `bus 3`, `unit Wind 7 at bus Kiel` or `branch 2 (1-3)`."""
    label = grid.label(table, row)
    if table == "buses":
        return f"bus {label}"
    if table == "units":
        return f"unit {label} at bus {grid.bus_label(grid.units.bus[row])}"
    if table == "stores":
        named = label != str(row + 1)
        return f"{f'store {label}' if named else 'the store'} at bus {grid.bus_label(grid.stores.bus[row])}"
    if table == "dc_lines":
        kind, ends = "dc line", (grid.dc_lines[row].from_bus, grid.dc_lines[row].to_bus)
    else:
        kind, ends = "branch", (grid.branches.from_bus[row], grid.branches.to_bus[row])
    return f"{kind} {label} ({'-'.join(map(grid.bus_label, ends))})"


def bus_fault(grid: Grid, bus: int | str) -> Fault | None:
    """Why nothing can connect to the bus of this number or name, if that is so."""
    try:
        rows = np.flatnonzero(grid.buses.number == (grid.bus_number(bus) if isinstance(bus, str) else bus))
    except InputError as error:
        return error.faults[0]
    if not len(rows):
        return Fault(f"bus {bus} is not in {grid.name}", "use one of its bus numbers")
    if not grid.buses.on[rows[0]]:
        return Fault(f"{describe(grid, 'buses', rows[0])} of {grid.name} is isolated", "use one in service")
    return None


def live_positions(grid: Grid, numbers: Sequence[int], user: str) -> Ints:
    """Bus rows for these numbers, which must be in service."""
    positions = grid.positions(np.array(numbers, dtype=np.int64))
    faults = [
        Fault(f"{user} is at bus {number}, which is not in the case", "correct the number")
        if position < 0
        else Fault(
            f"{user} is at {describe(grid, 'buses', position)}, which is isolated",
            "use a bus in service",
        )
        for number, position in zip(numbers, positions.tolist(), strict=True)
        if position < 0 or not grid.buses.on[position]
    ]
    raise_faults(faults, grid.name)
    return positions


class RowLabel(Label):
    """`RowLabel("flow on {}", grid, "branches", rows)`. Any further fields follow the row's description."""

    def __init__(self, template: str, grid: Grid, table: str, rows: Ints, *fields: Ints) -> None:
        super().__init__(template, *fields)
        self._grid, self._table, self._rows = grid, table, rows

    def __call__(self, position: int) -> str:
        subject = describe(self._grid, self._table, int(self._rows[position]))
        return self._template.format(subject, *(values[position] for values in self._fields))
