"""Local dispatch: a model's cheapest way to deliver its setpoint."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InfeasibleError, InputError, SolverError
from gridseam.lp import Builder, LinearProgram, Solution, Solver, explain
from gridseam.models.base import Dispatch, Model, PeriodColumns
from gridseam.network import Boundary
from gridseam.offer import Coordinate, Setpoint
from gridseam.security import at_setpoint

# A setpoint on the very edge of what a model can do may lie outside it by a solver's rounding.
# These leeways are tried in turn; the last is 10 W.
_LEEWAYS_MW = (0.0, 1e-7, 1e-6, 1e-5)
_HAIR_MW = 1e-4


def dispatch(model: Model, boundary: Boundary, setpoint: Setpoint, *, diagnose: bool = True) -> Dispatch:
    """Dispatch a model at a setpoint. Raises InfeasibleError if the model cannot deliver it.

    A setpoint without angles leaves them free. Without `diagnose`, the error comes sooner and does
    not name the limits that conflict.
    """
    _check(setpoint, boundary)
    if physics := model.nonlinear():
        return physics.dispatch(boundary, setpoint)
    model = at_setpoint(model, boundary, setpoint)
    builder = Builder()
    periods = model.build(builder, boundary)
    program = builder.build()
    targets = np.concatenate([values_at(p.coordinates, setpoint, t) for t, p in enumerate(periods)])
    reach = np.array([1 / c.role.mw_per_unit for p in periods for c in p.coordinates])
    given = ~np.isnan(targets)
    columns = np.concatenate([period.columns for period in periods])[given]
    lower, upper = program.lower.copy(), program.upper.copy()
    pinned = replace(program, lower=lower, upper=upper)
    for leeway in _LEEWAYS_MW:
        lower[columns] = np.maximum(program.lower[columns], (targets - leeway * reach)[given])
        upper[columns] = np.minimum(program.upper[columns], (targets + leeway * reach)[given])
        solver = Solver(pinned)
        solution = solver.solve()
        if solution.status == "optimal":
            if model.has_prices:
                solution = _priced_as(setpoint, periods, program, solver, solution)
            return model.read(
                program, solution, boundary, periods, solution.objective * boundary.period_hours
            )
    if solution.status == "infeasible" and not diagnose:
        raise InfeasibleError("the setpoint cannot be delivered")
    fault = model.imbalance(pinned, periods) if solution.status == "infeasible" else None
    error = InfeasibleError(fault) if fault else explain(pinned, solution)
    if isinstance(error, InfeasibleError) and len(columns):
        raise InfeasibleError(
            *(replace(each, cause=f"the setpoint cannot be delivered: {each.cause}") for each in error.faults)
        )
    raise error


def _priced_as(
    setpoint: Setpoint,
    periods: Sequence[PeriodColumns],
    program: LinearProgram,
    solver: Solver,
    solution: Solution,
) -> Solution:
    """The same solution, with the duals that agree best with the setpoint's prices.

    A setpoint mostly lies on a kink of the model's cost, where fixed exports leave a whole range of duals.
    Letting the model trade a hair at those prices picks from that range.
    """
    axes = [axis for period in periods for axis in period.coordinates]
    prices = np.concatenate([prices_at(p.coordinates, setpoint, t) for t, p in enumerate(periods)])
    traded = np.isfinite(prices)
    if not traded.any():
        return solution
    columns = np.concatenate([period.columns for period in periods])[traded]
    solver.set_costs(columns, program.cost[columns] - prices[traded])
    hair = _HAIR_MW / np.array([axis.role.mw_per_unit for axis in axes])[traded]
    solver.set_bounds(columns, solution.values[columns] - hair, solution.values[columns] + hair)
    try:
        trading = solver.solve()
    except SolverError:
        return solution
    return replace(solution, row_duals=trading.row_duals) if trading.status == "optimal" else solution


def values_at(coordinates: Sequence[Coordinate], setpoint: Setpoint, period: int) -> Floats:
    """The value of each coordinate under a setpoint; NaN where it gives none."""

    def value(table: dict[int, list[float]], bus: int | None) -> float:
        series = table.get(-1 if bus is None else bus, [])
        return series[period] if period < len(series) else np.nan

    angles = setpoint.angles_rad
    return np.array(
        [
            value(angles, c.bus) - value(angles, c.reference_bus)
            if c.is_angle
            else value(setpoint.exports_mw, c.bus)
            for c in coordinates
        ]
    )


def prices_at(coordinates: Sequence[Coordinate], setpoint: Setpoint, period: int) -> Floats:
    """What a unit of each coordinate earned under a setpoint; NaN where it does not say."""
    tables = {"export": setpoint.prices, "angle": setpoint.angle_prices, "extra": {}}
    series = [tables[axis.kind].get(-1 if axis.bus is None else axis.bus, []) for axis in coordinates]
    return np.array([prices[period] if period < len(prices) else np.nan for prices in series])


def _check(setpoint: Setpoint, boundary: Boundary) -> None:
    if set(setpoint.exports_mw) != set(boundary.buses) or not set(setpoint.angles_rad) <= set(boundary.buses):
        raise InputError(
            f"the setpoint is for buses {sorted(setpoint.exports_mw | setpoint.angles_rad)}, but the "
            f"boundary of {boundary.participant!r} is {sorted(boundary.buses)}: pass this participant's own "
            "setpoint"
        )
    lengths = {
        len(series) for table in (setpoint.exports_mw, setpoint.angles_rad) for series in table.values()
    }
    if lengths - {boundary.periods}:
        raise InputError(
            f"the setpoint has {sorted(lengths)} periods and the round has {boundary.periods}: "
            "pass the setpoint of this round"
        )
