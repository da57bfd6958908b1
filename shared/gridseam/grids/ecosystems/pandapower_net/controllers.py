"""pandapower's time series: the values that a net's `ConstControl`s write into its tables at each step.

In a saved net a controller is plain data. Its class is compared by name, and never imported.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault
from gridseam.grids.ecosystems.draft import number_or
from gridseam.grids.ecosystems.pandapower_net.tables import Row, flag, in_service, rows
from gridseam.grids.ecosystems.pandapower_net.units import SIGNS, is_flexible
from gridseam.grids.grid import Grid, Profiles

_POWERS = ("p_mw", "q_mvar", "scaling", "in_service", "min_p_mw", "max_p_mw")
_READ = {**dict.fromkeys(SIGNS, _POWERS), "poly_cost": ("cp1_eur_per_mw",)}
_NO_EFFECT = ("vm_pu", "va_degree", "soc_percent")  # on the power of a DC dispatch
_REMEDY = "give that with a side table, or take the controller out of service"


@dataclass
class ControllerSeries:
    """By table and index, and then by column: an element's value at each step."""

    values: dict[tuple[str, int], dict[str, Floats]] = field(default_factory=lambda: defaultdict(dict))
    steps: Any = None  # the index of the frames
    faults: list[Fault] = field(default_factory=list)
    controllers: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, net: Any) -> "ControllerSeries":
        found = cls()
        # pandapower steps them by level and order, and the last to write a value wins.
        listed = sorted(in_service(net, "controller"), key=lambda each: _rank(each[1]))
        for name, row in listed:
            kind, own = _unpacked(row["object"])
            if kind == "ConstControl" and own.get("data_source") is not None:
                found.controllers.add(name)
                if cause := found._add(net, own):
                    found.faults.append(Fault(cause, _REMEDY, component=name))
        return found

    def _add(self, net: Any, own: dict[str, Any]) -> str | None:
        """Returns why it cannot be read, if so."""
        table, column = own["element"], own["variable"]
        kind, source = _unpacked(own["data_source"])
        if kind != "DFData":
            return f"its values come from a {kind}, and only DFData is read"
        frame, indices, profiles = (
            _frame(source["df"]),
            _listed(own["element_index"]),
            _listed(own["profile_name"]),
        )
        if self.steps is None:
            self.steps = frame.index
        if not frame.index.equals(self.steps):
            return "its time steps differ from those of the first controller"
        if table in SIGNS and column in _NO_EFFECT:
            return None
        if column not in _READ.get(table, ()):
            return f"a series of {table}.{column} is not read"
        frame = frame.rename(columns=str)
        profiles = [str(each) for each in profiles] * (len(indices) if len(profiles) == 1 else 1)
        if (
            len(profiles) != len(indices)
            or not set(profiles) <= set(frame)
            or not set(indices) <= set(net[table].index)
        ):
            return "its profile_name or its element_index names what does not exist"
        for index, profile in zip(indices, profiles, strict=True):
            self.values[table, int(index)][column] = frame[profile].to_numpy(float) * float(
                _plain(own["scale_factor"])
            )
        return None

    def profiles(self, grid: Grid, net: Any, times: Any) -> Profiles:
        """Each figure of the grid that varies is one shape."""
        shapes, entries = [np.ones(len(times))], []
        for key, row, before, values in self._changes(grid, net):
            shapes.append(np.broadcast_to(values, len(times)))
            entries.append((key, row, before))
        weights: dict[tuple[str, str], Floats] = {}
        for shape, ((table, column), row, before) in enumerate(entries, 1):
            if (table, column) not in weights:
                read = (
                    np.zeros(len(grid.units.on))
                    if column == "cost"
                    else getattr(getattr(grid, table), column)
                )
                weights[table, column] = np.vstack([read, np.zeros((len(shapes), len(read)))])
                weights[table, column][1] = read if table == "buses" else 0.0
            weights[table, column][1 + shape, row] = 1.0
            if table == "buses":  # the other loads of the bus stay
                weights[table, column][1, row] -= before
            elif column == "cost":
                weights[table, column][0, row] = before
        return Profiles(times, np.column_stack(shapes), weights, faults=tuple(self.faults))

    def _changes(self, grid: Grid, net: Any) -> Iterator[tuple[tuple[str, str], int, float, Any]]:
        """The grid's table and column, its row, the element's share of the value there, and that by step."""
        units = {name: row for row, name in enumerate(grid.units.name)}
        elements = {(table, row["index"]): row for table in _READ for _, row in rows(net, table)}
        for (table, index), varying in self.values.items():
            row, name = elements[table, index], f"{table} {index}"
            now = row | varying
            on = varying.get("in_service", flag(row, "in_service", True)) != 0
            if table == "poly_cost":
                if (priced := f"{row['et']} {row['element']}") in units:
                    sign = SIGNS[row["et"]]
                    yield (
                        ("units", "cost"),
                        units[priced],
                        sign * row["cp1_eur_per_mw"],
                        sign * now["cp1_eur_per_mw"],
                    )
                elif row["et"] == "dcline":
                    self.faults.append(
                        Fault("a series of a dcline's price is not read", _REMEDY, component=name)
                    )
            elif name not in units:
                at, was_on = int(grid.positions(np.array([row["bus"]]))[0]), flag(row, "in_service", True)
                for key, column in (("load_mw", "p_mw"), ("load_mvar", "q_mvar")):
                    yield (
                        ("buses", key),
                        at,
                        row[column] * row["scaling"] * was_on,
                        now[column] * now["scaling"] * on,
                    )
            elif np.any(on) and not flag(row, "in_service", True):
                self.faults.append(
                    Fault("a series puts it in service", "put it in service in its table too", component=name)
                )
            else:
                for key, values in _limits(table, row, now, on):
                    yield ("units", key), units[name], 0.0, values


def _limits(table: str, row: Row, now: Row, on: Any) -> Iterator[tuple[str, Floats]]:
    """The limits of a unit's output at each step. `units.add_units` has the same rules for one."""
    sign, flexible = SIGNS[table], is_flexible(table, row)
    for kind, unit in (("p", "mw"), ("q", "mvar")):
        low, high = (
            now[key] if np.ndim(now.get(key, 0.0)) else number_or(row.get(key), side * np.inf)
            for key, side in ((f"min_{kind}_{unit}", -1), (f"max_{kind}_{unit}", 1))
        )
        if not flexible and (kind == "p" or table != "gen"):
            held = np.clip(now[f"{kind}_{unit}"], low, high) if table == "sgen" else now[f"{kind}_{unit}"]
            low = high = held * (1.0 if table == "gen" else now["scaling"])
        elif kind == "q":
            continue
        for side, values in zip(("min", "max"), (low, high)[::sign], strict=True):
            if np.ndim(values) or np.ndim(on):
                yield f"{side}_{unit}", np.where(on, sign * values, 0.0)


def _rank(row: Row) -> tuple[float, float]:
    level, order = (number_or(np.max(row.get(key, 0)), 0.0) for key in ("level", "order"))
    return level, order


def _unpacked(entry: Any) -> tuple[str, dict[str, Any]]:
    """The name of an object's class, and its attributes."""
    if not isinstance(entry, dict):
        return type(entry).__name__, getattr(entry, "__dict__", {})
    content = entry.get("_object")
    return str(entry.get("_class")), json.loads(content) if isinstance(content, str) else content or {}


def _plain(entry: Any) -> Any:
    return entry["_object"] if isinstance(entry, dict) else entry


def _listed(entry: Any) -> list[Any]:
    values = _plain(entry)
    return [_plain(each) for each in values] if np.ndim(values) else [values]


def _frame(entry: Any) -> Any:
    import pandas as pd

    if not isinstance(entry, dict):
        return entry
    parts = json.loads(entry["_object"])
    if entry.get("orient") != "split":
        return pd.DataFrame(parts)
    return pd.DataFrame(parts["data"], index=parts["index"], columns=parts["columns"])
