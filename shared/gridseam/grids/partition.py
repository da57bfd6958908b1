"""Which area each bus belongs to."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.text import listed
from gridseam.grids.grid import Grid

Partition = Literal["area", "zone"] | Mapping[Any, Any]


def owners(grid: Grid, by: Partition) -> tuple[list[str], Ints]:
    """The areas' names, and for each bus row its area. Isolated buses alone make no area."""
    if grid.phases:
        raise InputError(Fault("an OpenDSS model cannot be split", "use it whole", source=grid.name))
    if not isinstance(by, str):
        labels = _labels(grid, dict(by))
    elif by in ("area", "zone"):
        labels = [str(label) for label in getattr(grid.buses, by).tolist()]
    else:
        raise InputError(
            Fault(f"cannot split by {by!r}", "use `area`, `zone`, or a mapping from bus to area")
        )
    used = list(dict.fromkeys(label for label, on in zip(labels, grid.buses.on, strict=True) if on))
    if not used:
        raise InputError(Fault("every bus is isolated", "put one in service", source=grid.name))
    names = used
    if all(label.isascii() and label.removeprefix("-").isdecimal() for label in used):
        used.sort(key=int)
        names = [f"{'zone' if isinstance(by, str) and by == 'zone' else 'area'}{label}" for label in used]
    remedy = "use 1 to 120 printable characters, with no space at either end"
    raise_faults(
        [Fault(f"{name!r} cannot name an area", remedy) for name in names if not is_name(name)], grid.name
    )
    index = {label: i for i, label in enumerate(used)}
    return names, np.array([index.get(label, 0) for label in labels], dtype=np.int64)


def is_name(text: str) -> bool:
    """Whether it can name an area or a tie."""
    return 0 < len(text) <= 120 and text.isprintable() and text == text.strip()


def _labels(grid: Grid, by: dict[Any, Any]) -> list[str]:
    """By bus row. A star point or an X-node that the mapping lacks goes with its first neighbour."""
    faults: list[Fault] = []
    areas: dict[int, str] = {}
    for bus, area in by.items():
        try:
            number = grid.bus_number(bus) if isinstance(bus, str) else bus
        except InputError as error:
            faults += error.faults
            continue
        label = str(int(area) if isinstance(area, float) and area.is_integer() else area)
        # None, NaN and pandas' NA are blanks, which leave the bus without an area.
        if label not in ("", "None", "nan", "<NA>") and areas.setdefault(number, label) != label:
            faults.append(Fault("it is given two areas", "keep one", component="bus", ids=(bus,)))
    numbers, table = grid.buses.number.tolist(), grid.branches
    inner = set(grid.buses.number[grid.buses.inner].tolist())
    for ends in zip(table.from_bus.tolist(), table.to_bus.tolist(), strict=True) if inner else ():
        for bus, neighbour in (ends, ends[::-1]):
            if bus in inner and neighbour in areas:
                areas.setdefault(bus, areas[neighbour])
    if missing := [
        grid.label("buses", row) for row in np.flatnonzero(grid.buses.on) if numbers[row] not in areas
    ]:
        faults.append(Fault(f"the partition gives no area to bus {listed(missing)}", "add a row for each"))
    if unknown := sorted(set(areas) - set(numbers), key=str):
        faults.append(
            Fault(f"the partition names bus {listed(unknown)}, not in the case", "correct or remove it")
        )
    raise_faults(faults, grid.name)
    return [areas.get(bus, "") for bus in numbers]
