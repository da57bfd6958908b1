"""A network's links, as dc lines. A port beyond the second is one more line, which follows its link."""

import re

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.grids.ecosystems.draft import Bus, Draft
from gridseam.grids.ecosystems.pypsa_network.tables import (
    Elements,
    convex,
    finite,
    power_range_mw,
    ramps_mw,
    side_by_side,
)
from gridseam.grids.grid import DcLine


def further_ports(table: Elements) -> list[tuple[str, int]]:
    """The number of each, as in `bus2`, with the row of its link. They are in the order of their lines."""
    numbers = sorted(int(key[3:]) for key in table.static if re.fullmatch(r"bus\d+", key))
    return [
        (str(number), row)
        for number in numbers[2:]
        for row, bus in enumerate(table.static[f"bus{number}"])
        if isinstance(bus, str) and bus
    ]


def add_links(draft: Draft, table: Elements, buses: dict[str, Bus]) -> dict[str, Floats]:
    """Add the links, and return their columns by snapshot."""
    static, on = table.static, table.active.tolist()
    for row, (name, start, end) in enumerate(zip(table.names, static.bus0, static.bus1, strict=True)):
        draft.dc_lines.append(DcLine(buses[start].number, buses[end].number, 0.0, 0.0, on[row], name=name))
    low, high = power_range_mw(draft, table)
    down, up = ramps_mw(draft, table)
    own = {
        "min_mw": low,
        "max_mw": high,
        "loss_share": 1 - finite(draft, table, "efficiency"),
        "cost_per_mwh": finite(draft, table, "marginal_cost"),
        "cost_per_mw2h": convex(draft, table),
        "ramp_down_mw": down,
        "ramp_up_mw": up,
        "initial_mw": table.before("p0", np.minimum(down, up)),
    }
    parts = [own]
    draft.refuse_each("a link's delay is not modelled: remove it", table.where(table.single("delay", 0) > 0))
    for number, row in further_ports(table):
        bus, label = static[f"bus{number}"].iloc[row], table.labels[row]
        gain = table.series(f"efficiency{number}", 1.0)[:, [row]]
        if bus not in buses:
            draft.refuse("its bus does not exist: correct the name or add the bus", label)
            continue
        if on[row] and table.single(f"delay{number}", 0)[row] > 0:
            draft.refuse("a link's delay is not modelled: remove it", label)
        if on[row] and not np.isfinite(gain).all():
            draft.refuse(f"efficiency{number} is blank or infinite: correct it", label)
        at, name = buses[bus].number, f"{table.names[row]} bus{number}"
        draft.dc_lines.append(DcLine(at, at, 0.0, 0.0, on[row], name=name, follows=row))
        plain = {key: np.full((1, 1), getattr(draft.dc_lines[-1], key)) for key in own}
        parts.append(
            plain | {"min_mw": low[:, [row]], "max_mw": high[:, [row]], "loss_share": -np.nan_to_num(gain)}
        )
    return {key: side_by_side([part[key] for part in parts]) for key in own}
