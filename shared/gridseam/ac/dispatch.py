"""The cheapest AC dispatch at a setpoint. It is returned only once a power flow has confirmed it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gridseam.ac.curve import END_PRICE, end_of
from gridseam.ac.failures import explained
from gridseam.ac.limits import at_limits, breaches
from gridseam.ac.opf import Opf
from gridseam.ac.power_flow import Flow, flows_of
from gridseam.ac.program import Goal, NoOptimumError, Point
from gridseam.ac.taps import positions, solve_on_steps
from gridseam.core.errors import Fault, InfeasibleError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.core.text import listed
from gridseam.lp import Solution
from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel
from gridseam.models.networks.substation import reached

MISS_MW = 1e-4
"""How far the power flow's exchange may be from the setpoint."""

# Each MW by which the setpoint is missed costs more than any that the offer holds.
_MISS_PRICE = 3 * END_PRICE
# This share of the dearest price keeps a store from charging and discharging at once for no gain.
_WEAR = 1e-4


def dispatch(model: FeederModel, boundary: Boundary, setpoint: Setpoint) -> Dispatch:
    opf = Opf.whole(model, boundary)
    (exports_mw,) = setpoint.exports_mw.values()
    goal = _delivering(opf, exports_mw)
    if len(opf.link_rows) or boundary.periods == 1:
        point = _solve(opf, goal)
    else:
        points = [_solve(opf.period_alone(period), goal.part(period.columns)) for period in opf.periods]
        point = Point(np.concatenate([p.values for p in points]), np.concatenate([p.weights for p in points]))
    cost, none = opf.cost_at(point), np.empty(0)
    solution, placed = Solution("optimal", cost, point.values, none, none), [p.placed for p in opf.periods]
    found = model.read(opf.linear, solution, boundary, placed, cost * boundary.period_hours)
    if model.changers:
        found = found.model_copy(update={"tap_positions": [positions(each, point) for each in opf.periods]})
    return _with_flows(opf, found, _checked(opf, found, exports_mw))


def _delivering(opf: Opf, exports_mw: Sequence[float]) -> Goal:
    goal = opf.cheapest().pinning(np.array([period.export for period in opf.periods]), np.array(exports_mw))
    for period in opf.periods:
        goal.upper[period.misses], goal.cost[period.misses] = np.inf, _MISS_PRICE * opf.prices[-1]
        goal.cost[period.store_powers] += _WEAR * opf.prices[-1]
    return goal


def _solve(opf: Opf, goal: Goal) -> Point:
    with explained(opf):
        point = solve_on_steps(opf, goal, None, opf.prices[-1])
    missed = point.values[opf.periods[0].misses] @ [1.0, -1.0]
    if opf.model.changers and len(opf.periods) == 1 and abs(missed) > MISS_MW / 10:
        # Rounding has led to steps that fall short. Those of the offer's end on that side reach further.
        taps = np.array([gang.column for gang in opf.periods[0].network.gangs])
        with suppress(NoOptimumError):
            end = end_of(opf, opf.cheapest(), -1 if missed > 0 else 1).point
            other = opf.solve(goal.pinning(taps, end.values[taps]), end, opf.prices[-1])
            return min(point, other, key=lambda each: float(goal.cost @ each.values))
    return point


def _checked(opf: Opf, found: Dispatch, exports_mw: Sequence[float]) -> list[Flow]:
    """The power flow of each period, if all of them deliver the setpoint within the limits."""
    model, flows, wrong = opf.model, [], []
    for period, (grid, flow) in enumerate(flows_of(model, found, opf.boundary.period_minutes)):
        when = f"in period {period + 1}, " if len(exports_mw) > 1 else ""
        if flow is None:
            wrong.append(f"{when}the power flow has no solution")
            continue
        flows.append(flow)
        if not abs(flow.export_mva.real - exports_mw[period]) <= MISS_MW:
            nearest = flow.export_mva.real
            wrong.append(f"{when}the nearest export found is {nearest:.6f} MW, not {exports_mw[period]:.6f}")
        wrong += [when + each.text for each in breaches(grid, model.infeeds, flow)]
    if wrong:
        cause = f"the setpoint cannot be delivered under AC: {listed(wrong, 4)}"
        raise InfeasibleError(Fault(cause, "clear again with a fresh offer"))
    return flows


def _with_flows(opf: Opf, found: Dispatch, flows: Sequence[Flow]) -> Dispatch:
    model, binding = opf.model, []
    mw = np.zeros((len(flows), len(model.grid.branches.on)))
    for period, flow in zip(opf.periods, flows, strict=True):
        grid = period.network.grid
        mw[period.number, flow.circuit.rows] = flow.entering_mva[0].real
        rows = at_limits(grid, flow, model.voltage_margin_pu)
        binding.append(reached(grid, flow.voltages_pu.tolist(), *rows))
    update = {
        "flows_mw": mw.tolist(),
        "voltages_pu": [flow.voltages_pu.tolist() for flow in flows],
        "losses_mw": [flow.losses_mw for flow in flows],
        "binding": binding,
    }
    return found.model_copy(update=update)
