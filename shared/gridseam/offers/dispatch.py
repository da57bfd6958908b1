"""Local dispatch: a model's cheapest way to deliver its setpoint."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.ac.physics import physics_of
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import Fault, InfeasibleError, InputError
from gridseam.core.network import Boundary
from gridseam.core.products import KINDS
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.lp import Solver, explain
from gridseam.models.base import Dispatch, Model
from gridseam.offers.form import called_in
from gridseam.offers.pinning import Pinned
from gridseam.offers.pools.delivery import dispatch_by_pool
from gridseam.offers.pools.pooled import Pooling
from gridseam.offers.setpoints import as_awarded
from gridseam.offers.transforms.commit import NO_SCHEDULE, has_switches, own_switches, with_switches
from gridseam.security import at_setpoint


def dispatch(model: Model, boundary: Boundary, setpoint: Setpoint, *, diagnose: bool = True) -> Dispatch:
    """Dispatch a model at a setpoint. Raises InfeasibleError if the model cannot deliver it.

    A setpoint without angles leaves them free, and one without switches lets the model commit by itself.
    Without `diagnose`, the error comes sooner and does not name the limits that conflict.
    """
    _check(setpoint, boundary)
    if not (pooling := Pooling.of(model.grid_model(), boundary)):
        return _dispatch(model, boundary, setpoint, diagnose)
    done = dispatch_by_pool(model, pooling, setpoint) or _dispatch(model, boundary, setpoint, diagnose)
    held = pooling.notes()
    return done.model_copy(update={"warnings": [*done.warnings, *held]}) if held else done


def _dispatch(model: Model, boundary: Boundary, setpoint: Setpoint, diagnose: bool) -> Dispatch:
    boundary = as_awarded(boundary, setpoint)
    if model.nonlinear():
        if has_switches(model, boundary):
            switches = np.array(setpoint.switches) if setpoint.switches else own_switches(model, boundary)
            model = with_switches(model, boundary, switches)
        return physics_of(model).dispatch(boundary, setpoint)
    model = at_setpoint(model, boundary, setpoint)
    pinned = Pinned(model, boundary, setpoint)
    solution, program, periods = pinned.solve(), pinned.program, pinned.periods
    if solution.status == "optimal":
        _check_held(periods[0].coordinates, setpoint)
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
    after = {
        call.reserve.name: boundary.calls[call.after - 1].reserve.name if call.after else None
        for call in boundary.calls
    }
    awarded = {name: award for name, award in setpoint.awards.items() if KINDS[award.kind].moves}
    whole = {
        name: award.after for name, award in awarded.items() if set(award.amounts) == set(boundary.buses)
    }
    if (awarded and whole != after) or not set(setpoint.awards) <= set(boundary.products):
        raise InputError(
            f"the setpoint's awards of {sorted(setpoint.awards)} do not fit the buses and the products "
            f"{boundary.products} of this round: pass the setpoint of this round"
        )
    lengths = {len(trade.amounts) for trade in setpoint.trades()} | set(
        map(len, setpoint.angles_rad.values())
    )
    if lengths - {boundary.periods}:
        raise InputError(
            f"the setpoint has {sorted(lengths)} periods and the round has {boundary.periods}: "
            "pass the setpoint of this round"
        )


def _check_held(coordinates: Sequence[Coordinate], setpoint: Setpoint) -> None:
    """A model without a reserve's operating point can hold none of it."""
    called = called_in(coordinates)
    for name, kind, _, amounts, _ in setpoint.trades():
        if KINDS[kind].moves and name not in called and max(map(abs, amounts)) > ROUNDING_MW:
            raise InfeasibleError(f"the setpoint cannot be delivered: this model holds no reserve {name!r}")
