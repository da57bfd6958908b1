"""A user's own linear program as a participant's model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import Fault, raise_faults
from gridseam.core.network import Boundary
from gridseam.lp import Builder, Label
from gridseam.lp.files import NamedProgram
from gridseam.lp.misreads import stray_columns
from gridseam.models.base import Model
from gridseam.models.component import Component, PeriodColumns, Solved

_FILLERS = ("ONE_VAR_CONSTANT", "__dummy")  # what Pyomo and PuLP add to a file of their own accord


@dataclass(frozen=True, eq=False)
class CustomModel(Model):
    """Any LP whose objective is a cost per hour, with the names of its boundary variables."""

    programs: Sequence[NamedProgram]  # one for all periods, or one for each
    exports: Mapping[int, str] | str  # by boundary bus, in MW; a lone name suits a lone bus
    angles: Mapping[int, str] = field(default_factory=dict)  # by boundary bus, in radians
    cost_scale: float = 1.0

    def __post_init__(self) -> None:
        names = [*self._exports_at(0).values(), *self.angles.values()]
        faults = [
            f"variable {name!r} is named for two boundary quantities: give each its own"
            for name in names
            if names.count(name) > 1
        ]
        if not self.programs or not self.exports:
            faults.append("a linear program needs `exports`: name the variable for each boundary bus")
        if not (math.isfinite(self.cost_scale) and self.cost_scale >= 0):
            faults.append(f"cost_scale is {self.cost_scale}: use a number of 0 or more")
        for own in self.programs:
            for name in names:
                if name not in own.variables:
                    close = [other for other in own.variables if other.lower() == name.lower()]
                    close = close or get_close_matches(name, own.variables[:20_000], n=1)
                    remedy = (
                        f"did you mean {close[0]!r}?" if close else f"use one such as {own.variables[0]!r}"
                    )
                    faults.append(f"{own.source} has no variable {name!r}: {remedy}")
        raise_faults(faults)

    def boundary_faults(self, boundary: Boundary) -> list[Fault]:
        exports = self._exports(boundary)
        faults = [
            Fault(
                f"no variable is named for the export at bus {bus}",
                f'add {bus} = "..." to the table `exports`',
            )
            for bus in boundary.buses
            if bus not in exports
        ]
        unnamed = [bus for bus in boundary.angle_buses if bus not in self.angles]
        if len(unnamed) > 1:
            faults.append(
                Fault(
                    f"`dc` coupling needs the voltage angles at buses {', '.join(map(str, unnamed))}",
                    "name their variables in `angles` (leave out one whose angle is 0), or make the ties "
                    "controllable",
                )
            )
        if len(self.programs) not in (1, boundary.periods):
            faults.append(
                Fault(
                    f"lp lists {len(self.programs)} files and the round has {boundary.periods} period(s)",
                    "give one file, or one for each period",
                )
            )
        return faults

    def own_components(self, boundary: Boundary) -> Sequence[Component]:
        raise_faults(self.boundary_faults(boundary))
        return [_OwnProgram(self, boundary, self._exports(boundary))]

    def warnings(self, boundary: Boundary) -> list[str]:
        return [line for own in dict.fromkeys(self.programs) for line in self._doubts(own, boundary)]

    def _doubts(self, own: NamedProgram, boundary: Boundary) -> Iterator[str]:
        """What is valid, and yet more often a slip than meant."""
        lp = own.program
        if strays := [own.variables[i] for i in stray_columns(lp) if own.variables[i] not in _FILLERS]:
            listed = ", ".join(strays[:10]) + (" and more" if len(strays) > 10 else "")
            yield f"{own.source}: no constraint holds {listed}: check for a mistyped name"
        for name in self._exports(boundary).values():
            column = own.variables.index(name)
            if lp.lower[column] == 0 and lp.upper[column] == np.inf:
                yield (
                    f"{own.source}: {name} has a lower bound of 0, the format's default, so it cannot "
                    "import: declare it free, or if that is meant, give it an upper bound"
                )

    def _exports(self, boundary: Boundary) -> Mapping[int, str]:
        return self._exports_at(next(iter(boundary.buses), 0))

    def _exports_at(self, lone_bus: int) -> Mapping[int, str]:
        return {lone_bus: self.exports} if isinstance(self.exports, str) else self.exports


@dataclass(frozen=True, eq=False)
class _OwnProgram(Component[Ints]):
    model: CustomModel
    boundary: Boundary
    exports: Mapping[int, str]

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        model, boundary, exports = self.model, self.boundary, self.exports
        own = model.programs[placed.period % len(model.programs)]
        lp = own.program
        label = Label("variable {}", own.variables)
        variables = builder.columns(label, lp.lower, lp.upper, model.cost_scale * lp.cost)
        constraints = builder.rows(Label("constraint {}", own.constraints), lp.row_lower, lp.row_upper)
        entries = lp.matrix.tocoo()
        builder.add(constraints[entries.row], variables[entries.col], entries.data)
        builder.offset += model.cost_scale * lp.offset

        def column(name: str) -> int:
            return int(variables[own.variables.index(name)])

        for bus in sorted(exports.keys() - boundary.buses):
            row = builder.rows(f"export {exports[bus]}, which has no tie,", 0.0, 0.0)
            builder.add(row, column(exports[bus]))
        coordinates = [Coordinate.export(bus) for bus in boundary.buses]
        terms = [{column(exports[bus]): 1.0} for bus in boundary.buses]
        for bus in boundary.angle_buses[1:]:
            reference = boundary.angle_buses[0]
            coordinates.append(Coordinate.angle(bus, reference))
            ends = ((bus, 1.0), (reference, -1.0))
            terms.append({column(model.angles[end]): sign for end, sign in ends if end in model.angles})
        placed.coordinates, placed.columns = tuple(coordinates), _add_coordinates(builder, coordinates, terms)
        return variables

    def read(self, solved: Solved, own: Sequence[Ints]) -> dict[str, Any]:
        variables, binding = [], []
        for number, columns in enumerate(own):
            named = self.model.programs[number % len(self.model.programs)]
            lp, values = named.program, solved.solution.values[columns] + 0.0
            variables.append(dict(zip(named.variables, values.tolist(), strict=True)))
            levels = lp.matrix @ values
            tight = np.isclose(levels, lp.row_lower, 1e-9, 1e-6) ^ np.isclose(
                levels, lp.row_upper, 1e-9, 1e-6
            )
            # Most variables of any LP rest at a bound; those at the boundary limit the exchange.
            bounded = [named.variables[i] for i in solved.at_limits(columns)]
            binding.append(
                [f"constraint {named.constraints[i]} at {levels[i]:.6g}" for i in np.flatnonzero(tight)]
                + [
                    f"variable {name} at its bound of {variables[-1][name]:.6g}"
                    for name in self.exports.values()
                    if name in bounded
                ]
            )
        return {"variables": variables, "binding": binding}


def _add_coordinates(builder: Builder, coordinates: list[Coordinate], terms: list[dict[int, float]]) -> Ints:
    """Free columns of their own, so that tie limits never overwrite the user's bounds."""
    names = [f"{coordinate.kind} at bus {coordinate.bus}" for coordinate in coordinates]
    zero = np.zeros(len(names))
    columns = builder.columns(Label("{}", names), zero - np.inf, zero + np.inf, state=True)
    rows = builder.rows(Label("definition of the {}", names), zero, zero, equation=True)
    builder.add(rows, columns, -1.0)
    for row, weights in zip(rows, terms, strict=True):
        builder.add(row, list(weights), list(weights.values()))
    return columns
