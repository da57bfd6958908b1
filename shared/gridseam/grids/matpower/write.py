"""A Grid as a MATPOWER file that reads back to the same numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Floats
from gridseam.core.errors import InputError
from gridseam.core.text import listed
from gridseam.grids.costs import Cost, Piecewise, Polynomial, is_curved
from gridseam.grids.grid import Grid
from gridseam.grids.matpower.case import ISOLATED, PIECEWISE, POLYNOMIAL, REFERENCE, Branch, Bus, Gen, Link

_NEARLY_ZERO = 1e-12  # for a limit of 0, which MATPOWER would read as no limit
_COST_HEADER = ("model", "startup", "shutdown", "n", "coefficients or points")


def write_case(grid: Grid, path: str | Path, *, overwrite: bool = False) -> None:
    """Save a grid's first period, without stores, as a version 2 `.m` file. Voltages start flat."""
    path = Path(path)
    content = case_text(grid, path.stem).encode()
    try:
        with path.open("wb" if overwrite else "xb") as stream:
            stream.write(content)
    except FileExistsError:
        raise InputError(f"{path} exists: choose another name, or pass overwrite=True") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}): check the path and its rights"
        ) from None


def case_text(grid: Grid, function: str) -> str:
    if grid.phases:
        raise InputError(f"{grid.name} is unbalanced, which a MATPOWER case cannot hold: keep it in OpenDSS")
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"[^A-Za-z0-9]", "_", function))
    parts = [
        f"function mpc = {function}\n% {_one_line(grid.name)}, written by gridseam.\n",
        f"mpc.version = '2';\nmpc.baseMVA = {_number(grid.base_mva)};\n",
        _table("bus", Bus, _buses(grid), len(grid.buses.number)),
        _table("gen", Gen, _units(grid), len(grid.units.bus)),
        _table("branch", Branch, _branches(grid), len(grid.branches.on)),
    ]
    costs = grid.units.cost
    if any(cost is not None for cost in costs):
        if missing := [row + 1 for row in grid.live_units().tolist() if costs[row] is None]:
            raise InputError(
                f"{grid.name}: unit {listed(missing)} has no cost, and a MATPOWER file gives one to all "
                "units or to none: add it with a side table of unit costs"
            )
        switching = np.column_stack([grid.units.start_cost, grid.units.stop_cost])
        parts.append(_costs("gencost", [cost or Polynomial((0.0,)) for cost in costs], switching))
    if not np.isnan(grid.units.reach_max_mw).all() and any(map(is_curved, filter(None, costs))):
        # A part of a split grid keeps the chords of the whole.
        reach = np.column_stack([grid.units.reach_min_mw, grid.units.reach_max_mw])
        parts.append(_text("gen_reach", ("least MW of the fine chords", "most"), reach.tolist()))
    if grid.dc_lines:
        parts.append(_table("dcline", Link, _links(grid), len(grid.dc_lines)))
    if any(line.cost_per_mwh for line in grid.dc_lines):
        parts.append(_costs("dclinecost", [Polynomial((line.cost_per_mwh, 0.0)) for line in grid.dc_lines]))
    if grid.groups:
        parts += _interfaces(grid)
    if (grid.branches.circuits > 1).any():
        parts.append(_text("branch_circuits", ("in parallel",), grid.branches.circuits[:, None].tolist()))
    texts = {"bus_name": grid.buses.name, "gen_name": grid.units.name, "branch_name": grid.branches.name}
    for key, names in (texts | {"branch_equipment": grid.branches.equipment}).items():
        if any(names):
            quoted = (_one_line(name).replace("'", "''") for name in names)
            parts.append(f"mpc.{key} = {{\n" + "".join(f"\t'{name}';\n" for name in quoted) + "};\n")
    return "\n".join(parts)


def _interfaces(grid: Grid) -> list[str]:
    groups = list(enumerate(grid.groups, start=1))
    if weighted := [each.name for _, each in groups if (np.abs(each.weights) != 1).any()]:
        cause = f"{grid.name}: group {listed(weighted)} has weights other than 1 and -1, which MATPOWER lacks"
        raise InputError(f"{cause}: keep it in a table of branch groups")
    members = [[n, row] for n, each in groups for row in (each.weights * (each.branches + 1)).tolist()]
    limits = [[n, each.min_mw, each.max_mw] for n, each in groups]
    return [
        _text("if.map", ("interface", "branch"), members),
        _text("if.lims", ("interface", "least", "most"), limits),
    ]


def _buses(grid: Grid) -> dict[int, ArrayLike]:
    buses = grid.buses
    has_unit = np.isin(buses.number, grid.units.bus[grid.units.on])
    return {
        Bus.number: buses.number,
        Bus.type: np.select([~buses.on, buses.reference, has_unit], [ISOLATED, REFERENCE, 2], 1),
        Bus.Pd: buses.load_mw,
        Bus.Qd: buses.load_mvar,
        Bus.Gs: buses.shunt_mw,
        Bus.Bs: buses.shunt_mvar,
        Bus.area: buses.area,
        Bus.Vm: 1.0,
        Bus.baseKV: buses.base_kv,
        Bus.zone: buses.zone,
        Bus.Vmax: buses.max_voltage_pu,
        Bus.Vmin: buses.min_voltage_pu,
    }


def _units(grid: Grid) -> dict[int, ArrayLike]:
    units = grid.units
    return {
        Gen.bus: units.bus,
        Gen.Qmax: units.max_mvar,
        Gen.Qmin: units.min_mvar,
        Gen.Vg: units.voltage_pu,
        Gen.mBase: grid.base_mva,
        Gen.status: units.on,
        Gen.Pmax: units.max_mw,
        Gen.Pmin: units.min_mw,
        Gen.ramp_30: _zero_for_none(units.ramp_mw_per_hour / 2),
    }


def _branches(grid: Grid) -> dict[int, ArrayLike]:
    table = grid.branches
    locked = (table.min_angle_deg == 0) & (table.max_angle_deg == 0)
    return {
        Branch.fbus: table.from_bus,
        Branch.tbus: table.to_bus,
        Branch.r: table.resistance_pu,
        Branch.x: table.reactance_pu,
        Branch.b: table.charging_pu,
        Branch.rateA: _zero_for_none(table.rating_mva),
        Branch.rateC: _zero_for_none(np.nan_to_num(table.emergency_mva, nan=np.inf, posinf=np.inf)),
        Branch.ratio: np.where((table.tap == 1) & (table.shift_deg == 0), 0.0, table.tap),
        Branch.angle: table.shift_deg,
        Branch.status: table.on,
        Branch.angmin: table.min_angle_deg.clip(min=-360),
        Branch.angmax: np.where(locked, _NEARLY_ZERO, table.max_angle_deg.clip(max=360)),
    }


def _links(grid: Grid) -> dict[int, ArrayLike]:
    fields = {Link.fbus: "from_bus", Link.tbus: "to_bus", Link.status: "on", Link.Pmin: "min_mw"}
    fields |= {Link.Pmax: "max_mw", Link.loss0: "loss_mw", Link.loss1: "loss_share"}
    columns: dict[int, ArrayLike] = {Link.Vf: 1.0, Link.Vt: 1.0}
    return columns | {
        column: [getattr(line, key) for line in grid.dc_lines] for column, key in fields.items()
    }


def _zero_for_none(limits: Floats) -> Floats:
    return np.select([np.isinf(limits), limits == 0], [0.0, _NEARLY_ZERO], limits)


def _table(name: str, layout: type[IntEnum], columns: Mapping[int, ArrayLike], count: int) -> str:
    values = np.zeros((count, len(layout)))
    for column, content in columns.items():
        values[:, column] = content
    return _text(name, layout.__members__, values.tolist())


def _costs(name: str, costs: Sequence[Cost], switching: ArrayLike = 0.0) -> str:
    """`switching` is the cost of a start and of a stop, by row."""
    rows: list[list[float]] = []
    for cost, pair in zip(costs, np.broadcast_to(switching, (len(costs), 2)).tolist(), strict=True):
        if isinstance(cost, Piecewise):
            points = np.column_stack([cost.output_mw, cost.cost])
            rows.append([PIECEWISE, *pair, len(points), *points.ravel()])
        else:
            rows.append([POLYNOMIAL, *pair, len(cost.coefficients), *cost.coefficients])
    width = max(map(len, rows))
    return _text(name, _COST_HEADER, [row + [0] * (width - len(row)) for row in rows])


def _text(name: str, header: Iterable[str], rows: list[list[float]]) -> str:
    body = "".join("\t" + "\t".join(map(_number, row)) + ";\n" for row in rows)
    return "%\t" + "\t".join(header) + f"\nmpc.{name} = [\n{body}];\n"


def _number(value: float) -> str:
    """The shortest digits that give the same float."""
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
