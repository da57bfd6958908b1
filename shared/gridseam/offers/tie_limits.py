"""Which exports the ties can carry at all. It is public, and keeps a projection small."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Boundary
from gridseam.lp import Builder, LinearProgram
from gridseam.models.base import PeriodColumns

# Up to this many buses a projection is quick in full, and then it prices each bus on its own.
_FEW_BUSES = 3


def proportions(boundary: Boundary) -> tuple[Floats, Floats]:
    """Equations `matrix @ exports = sides` that hold whatever the neighbours do.

    Under `aggregate` coupling, one angle difference drives all AC ties to the same neighbour.
    """
    buses = {bus: i for i, bus in enumerate(boundary.buses)}
    if boundary.coupling != "aggregate" or len(buses) <= _FEW_BUSES:
        return np.empty((0, len(buses))), np.empty(0)
    moves: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(len(buses)))
    shifted = np.zeros(len(buses))
    for tie in boundary.ties:
        bus, sign = boundary.own_end(tie)
        if tie.reactance:
            moves["angle", (tie.to if sign == 1 else tie.from_).area][buses[bus]] += 100 / tie.reactance
            shifted[buses[bus]] -= sign * 100 / tie.reactance * np.radians(tie.shift_deg)
        else:
            moves["tie", tie.name][buses[bus]] = 1.0
    matrix = null_space(np.array([move / (np.abs(move).max() or 1.0) for move in moves.values()])).T
    return matrix, matrix @ shifted


def build_within_reach(builder: Builder, boundary: Boundary, periods: list[PeriodColumns]) -> LinearProgram:
    """Finish the program, with these periods' exports held to what the ties can carry."""
    matrix, sides = proportions(boundary)
    for exports in _exports(periods, matrix.shape[1]) if len(sides) else ():
        rows = builder.rows("the fixed shares of parallel ties", sides, sides)
        builder.add(rows[:, None], exports, matrix)
    return within_tie_limits(builder.build(), boundary, periods)


def within_tie_limits(
    program: LinearProgram, boundary: Boundary, periods: Sequence[PeriodColumns]
) -> LinearProgram:
    low, high = np.array(boundary.export_limits_mw()).reshape(-1, 2).T
    exports = _exports(periods, len(low))
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[exports], upper[exports] = np.maximum(lower[exports], low), np.minimum(upper[exports], high)
    return replace(program, lower=lower, upper=upper)


def _exports(periods: Sequence[PeriodColumns], buses: int) -> Ints:
    """[operating point of any period, boundary bus]."""
    columns = [p.columns[[axis.kind == "export" for axis in p.coordinates]] for p in periods if buses]
    return np.array(columns, dtype=np.int64).reshape(-1, buses or 1)[:, :buses]
