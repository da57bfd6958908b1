"""The cheapest AC dispatch at a setpoint. It is returned only once a power flow has confirmed it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gridseam.ac.curve import END_PRICE, end_of
from gridseam.ac.failures import explained
from gridseam.ac.limits import Checked
from gridseam.ac.opf import Opf
from gridseam.ac.program import Goal, NoOptimumError, Point
from gridseam.ac.taps import positions, solve_on_steps
from gridseam.ac.unbalanced.circuit import PhaseCircuit
from gridseam.ac.unbalanced.report import phase_fields
from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InfeasibleError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.core.text import in_periods, listed
from gridseam.lp import Solution
from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel

MISS_MW = 1e-4
"""How far the power flow's exchange may be from the setpoint."""

# Each MW by which the setpoint is missed costs more than any that the offer holds.
_MISS_PRICE = 3 * END_PRICE
# This share of the dearest price keeps a store from charging and discharging at once for no gain.
_WEAR = 1e-4


def dispatch(model: FeederModel, boundary: Boundary, setpoint: Setpoint) -> Dispatch:
    opf = Opf.whole(model, boundary)
    exports_mw = _exports_mw(boundary, setpoint)
    goal = _delivering(opf, exports_mw)
    if len(opf.link_rows) or boundary.periods == 1:
        point = _solve(opf, goal)
    else:
        points = [_solve(opf.period_alone(period), goal.part(period.columns)) for period in opf.periods]
        point = Point(np.concatenate([p.values for p in points]), np.concatenate([p.weights for p in points]))
    cost, duals, placed = (
        opf.cost_at(point),
        np.zeros(len(opf.linear.row_lower)),
        [p.placed for p in opf.periods],
    )
    solution = Solution("optimal", cost, point.values, duals, np.empty(0))
    found = model.read(opf.linear, solution, boundary, placed, cost * boundary.period_hours)
    if model.changers:
        found = found.model_copy(update={"tap_positions": [positions(each, point) for each in opf.periods]})
    return _with_flows(opf, found, _checked(opf, point, exports_mw))


def _exports_mw(boundary: Boundary, setpoint: Setpoint) -> Floats:
    """In the order of `Opf.points`."""
    found = [np.array(*setpoint.exports_mw.values())]
    for reserve, _, after in boundary.calls:
        found.append(found[after] + reserve.sign * np.array(*setpoint.awards[reserve.name].amounts.values()))
    return np.ravel(found, order="F")


def _delivering(opf: Opf, exports_mw: Floats) -> Goal:
    goal = opf.cheapest().pinning(np.array([period.export for period in opf.points]), exports_mw)
    for period in opf.points:
        goal.upper[period.misses], goal.cost[period.misses] = np.inf, _MISS_PRICE * opf.prices[-1]
        goal.cost[period.store_powers] += _WEAR * opf.prices[-1]
    return goal


def _solve(opf: Opf, goal: Goal) -> Point:
    uneven = len(opf.periods) == 1 and bool(opf.model.changers or opf.model.grid.phases)
    with explained(opf):
        try:
            point = solve_on_steps(opf, goal, None, opf.prices[-1])
        except NoOptimumError:
            if found := uneven and (_from_end(opf, goal, 1) or _from_end(opf, goal, -1)):
                return found
            raise
    missed = max((point.values[each.misses] @ [1.0, -1.0] for each in opf.points), key=abs)
    if uneven and abs(missed) > MISS_MW / 10 and (other := _from_end(opf, goal, -1 if missed > 0 else 1)):
        return min(point, other, key=lambda each: float(goal.cost @ each.values))
    return point


def _from_end(opf: Opf, goal: Goal, side: int) -> Point | None:
    """Rounded taps, or another local optimum, can fall short. The offer's end there reaches further."""
    taps = np.array([gang.column for gang in opf.periods[0].network.gangs], dtype=np.int64)
    with suppress(NoOptimumError):
        end = end_of(opf, opf.cheapest(), side).point
        return opf.solve(goal.pinning(taps, end.values[taps]), end, opf.prices[-1])
    return None


def _checked(opf: Opf, point: Point, exports_mw: Floats) -> list[Checked]:
    """The power flow of each period, if all of them deliver the setpoint within the limits."""
    flows, wrong = [], []
    calls = ["", *(f"with {call.reserve.name!r} called, " for call in opf.boundary.calls)] * len(opf.periods)
    for period, mw, call in zip(opf.points, exports_mw, calls, strict=True):
        when = (f"in period {period.number + 1}, " if len(opf.periods) > 1 else "") + call
        if (flow := opf.check(period, point, positions(period, point))) is None:
            wrong.append(f"{when}the power flow has no solution")
            continue
        flows += [] if call else [flow]
        if not abs(flow.export_mva.real - mw) <= MISS_MW:
            wrong.append(f"{when}the nearest export found is {flow.export_mva.real:.6f} MW, not {mw:.6f}")
        wrong += [when + each.text for each in flow.breaches]
    if wrong:
        cause = f"the setpoint cannot be delivered under AC: {listed(wrong, 4)}"
        raise InfeasibleError(Fault(cause, "clear again with a fresh offer"))
    return flows


def _with_flows(opf: Opf, found: Dispatch, flows: Sequence[Checked]) -> Dispatch:
    update = {
        "flows_mw": [flow.flows_mw.tolist() for flow in flows],
        "voltages_pu": [flow.voltages_pu.tolist() for flow in flows],
        "reserve_prices": {},
        "losses_mw": [flow.losses_mw for flow in flows],
        "binding": [flow.binding for flow in flows],
        "warnings": [*found.warnings, *_tolerated(opf)],
    }
    if circuits := [period.circuit for period in opf.periods if isinstance(period.circuit, PhaseCircuit)]:
        update |= phase_fields(circuits, [each.flow for each in flows], found)
    return found.model_copy(update=update)


def _tolerated(opf: Opf) -> list[str]:
    """Names each period with a breach, and the breaches of the worst."""
    found = {
        period.number: sorted(broken, key=lambda breach: -breach.excess)
        for period in opf.periods
        if (broken := period.circuit.tolerated)
    }
    if not found:
        return []
    worst = max(found, key=lambda number: found[number][0].excess)
    when = f" {in_periods(list(found))}" if len(opf.periods) > 1 else ""
    texts = f"at worst, in period {worst + 1}, " * (len(found) > 1) + listed(
        [b.text for b in found[worst]], 2
    )
    return [f"limits that are broken{when} with the DERs idle are tolerated, and no worse: {texts}"]
