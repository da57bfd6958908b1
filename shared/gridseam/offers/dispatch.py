"""Local dispatch: a model's cheapest way to deliver its setpoint."""

from dataclasses import replace

import numpy as np

from gridseam.ac.physics import physics_of
from gridseam.core.errors import Fault, InfeasibleError, InputError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Solver, explain
from gridseam.models.base import Dispatch, Model
from gridseam.offers.pinning import Pinned
from gridseam.offers.transforms.commit import NO_SCHEDULE, has_switches, own_switches, with_switches
from gridseam.security import at_setpoint


def dispatch(model: Model, boundary: Boundary, setpoint: Setpoint, *, diagnose: bool = True) -> Dispatch:
    """Dispatch a model at a setpoint. Raises InfeasibleError if the model cannot deliver it.

    A setpoint without angles leaves them free, and one without switches lets the model commit by itself.
    Without `diagnose`, the error comes sooner and does not name the limits that conflict.
    """
    _check(setpoint, boundary)
    if model.nonlinear():
        if has_switches(model, boundary):
            switches = np.array(setpoint.switches) if setpoint.switches else own_switches(model, boundary)
            model = with_switches(model, boundary, switches)
        return physics_of(model).dispatch(boundary, setpoint)
    model = at_setpoint(model, boundary, setpoint)
    pinned = Pinned(model, boundary, setpoint)
    solution, program, periods = pinned.solve(), pinned.program, pinned.periods
    if solution.status == "optimal":
        solution = pinned.priced(solution) if model.has_prices or program.switches.size else solution
        return model.read(program, solution, boundary, periods, solution.objective * boundary.period_hours)
    if solution.status == "infeasible" and not diagnose:
        raise InfeasibleError("the setpoint cannot be delivered")
    fault = model.imbalance(program, boundary, periods) if solution.status == "infeasible" else None
    if not fault and program.switches.size and Solver(program).solve().status == "optimal":
        fault = Fault(NO_SCHEDULE)
    error = InfeasibleError(fault) if fault else explain(program, solution)
    if isinstance(error, InfeasibleError) and boundary.buses:
        raise InfeasibleError(
            *(replace(each, cause=f"the setpoint cannot be delivered: {each.cause}") for each in error.faults)
        )
    raise error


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
