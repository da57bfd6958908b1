"""The P-Q chart: the real and reactive exchange that a feeder can deliver at its substation."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from gridseam.ac.failures import explained
from gridseam.ac.opf import Opf
from gridseam.ac.power_flow import Controls
from gridseam.ac.program import Goal, NoOptimumError, Point
from gridseam.ac.taps import positions, solve_on_steps
from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError, SolverError
from gridseam.core.network import Boundary, Feeder, Record, Terminal
from gridseam.grids.series import by_period, with_series
from gridseam.lp import solve
from gridseam.models.base import Model
from gridseam.models.feeder import FeederModel
from gridseam.models.networks.radial import USE_AC
from gridseam.projection.curve import lower_hull

_FIRST_DIRECTIONS = 24
_LEAST_GAIN = 2e-5  # of the area: an edge that cannot be pushed out by more is final
_MAX_EDGES = 400
_PROBED_EDGES = 12  # the longest
_NOTE = (
    "Each vertex is checked by an AC power flow. The edges are straight, and the true set need not be "
    "convex: at the middle of the longest ones it lies up to {:.3g} MVA further in."
)
_UNLINKED = (
    " Each store and device stays within what the round lets it do in this period. Ramps are not held."
)


class PqChart(Record):
    """Exports are positive. Lists run over the vertices. The outputs are private, like a dispatch."""

    vertices: list[tuple[float, float]] = Field(description="MW and Mvar, counter-clockwise.")
    area_mw_mvar: float
    dent_mva: float = Field(description="The most by which the middle of an edge was out of reach.")
    note: str
    generation_mw: list[list[float]] = Field(description="By row of the unit table.")
    generation_mvar: list[list[float]]
    storage_mw: list[list[float]] = Field(description="By store; discharge is positive.")
    tap_positions: list[dict[int, int]] = Field(description="By branch, from 1.")


@dataclass(frozen=True, eq=False)
class _Vertex:
    point: Point
    controls: Controls


def pq_chart(model: Model, boundary: Boundary | None = None, period: int = 0) -> PqChart:
    """The chart of an AC feeder in one period, from 0. A boundary adds its limit on the real exchange."""
    if not (isinstance(model, FeederModel) and model.power_flow == "ac"):
        raise InputError(Fault("a P-Q chart is of a feeder under AC", f"give a feeder's case, and {USE_AC}"))
    if boundary is None:
        tie = Feeder(name="feeder", parent=Terminal(area="above", bus=1)).connection()
        boundary = Boundary(participant="feeder", ties=[tie])
    if not 0 <= period < boundary.periods:
        raise InputError(Fault(f"period is {period}", f"use 0 to {boundary.periods - 1}"))
    unlinked = boundary.periods > 1 and model.couples_periods(boundary)
    model = _with_charge_at_hand(model, boundary) if boundary.periods == 1 else model
    search = _Confirmed(Opf.of_period(model, boundary, period))
    if unlinked:
        _keep_within_reach(search.goal, Opf.whole(model, boundary), period)
    search.look_around()
    search.push_edges()
    dent, corners = search.deepest_dent(), search.hull()
    controls = [search.found[p, q].controls for p, q in corners.tolist()]
    return PqChart(
        vertices=corners.tolist(),
        area_mw_mvar=_area(corners),
        dent_mva=dent,
        note=_NOTE.format(dent) + _UNLINKED * unlinked,
        generation_mw=[each.generation_mw for each in controls],
        generation_mvar=[each.generation_mvar for each in controls],
        storage_mw=[each.storage_mw for each in controls],
        tap_positions=[each.tap_positions for each in controls],
    )


def _keep_within_reach(goal: Goal, whole: Opf, number: int) -> None:
    """Narrow one period's goal to the least and the most that the links allow each store and device."""
    period, linear, rows = whole.periods[number], whole.linear, whole.link_rows
    links = replace(
        linear, matrix=linear.matrix[rows], row_lower=linear.row_lower[rows], row_upper=linear.row_upper[rows]
    )
    supply, injected = period.placed.on_grid, np.zeros(len(linear.cost))
    for _, columns, weights in supply.injections:
        np.add.at(injected, *np.broadcast_arrays(columns, weights))
    injected[supply.outputs] = 0.0
    ends = np.array([solve(replace(links, cost=sign * injected)).values for sign in (1, -1)])
    charge, discharge = supply.stores.charge, supply.stores.discharge
    net = ends[:, discharge] - ends[:, charge]
    ends[:, discharge], ends[:, charge] = net.clip(min=0), (-net).clip(min=0)
    moved = np.flatnonzero(injected)
    own = moved - period.columns.start
    goal.lower[own], goal.upper[own] = ends[:, moved].min(axis=0), ends[:, moved].max(axis=0)


def _with_charge_at_hand(model: FeederModel, boundary: Boundary) -> FeederModel:
    """In a single period a pandapower battery is a unit. It still gives no more than it holds."""
    grid, hours = model.over(1, boundary.period_minutes), boundary.period_hours
    stores = grid.stores
    low, high = (np.array(by_period(grid, "units", key)) for key in ("min_mw", "max_mw"))
    for row in np.flatnonzero(~stores.on & ~stores.cyclic) if stores.name else ():
        unit, held = np.equal(grid.units.name, stores.name[row]), model.initial_mwh[row]
        room = (stores.max_mwh[row] - held) / stores.charge_efficiency[row]
        spare = (held - stores.min_mwh[row]) * stores.discharge_efficiency[row]
        for limits in (low, high):
            limits[:, unit] = limits[:, unit].clip(-room / hours, spare / hours)
    return model.on_grid(with_series(grid, units={"min_mw": low, "max_mw": high}))


class _Confirmed:
    """Operating points that a power flow has confirmed, by their exchange."""

    def __init__(self, opf: Opf) -> None:
        self.opf, (self.period,) = opf, opf.periods
        self.axes = np.array([self.period.export, self.period.reactive_export])
        self.goal = replace(opf.cheapest(), cost=1e-5 * opf.losses)
        self.found: dict[tuple[float, float], _Vertex] = {}

    def look_around(self) -> None:
        """From a flat start and from the last optimum, since the most that is imported has local optima."""
        with explained(self.opf):
            last = solve_on_steps(self.opf, replace(self.goal, cost=self.opf.losses), None, 1.0)
        self._keep(last)
        for angle in np.linspace(0, 2 * np.pi, _FIRST_DIRECTIONS, endpoint=False):
            for start in (None, last):
                if (
                    reached := self._push(np.array([np.cos(angle), np.sin(angle)]), self.goal, start)
                ) is not None:
                    last = self.found[*reached].point
        if not self.found:
            raise SolverError(
                "the power flow confirmed no point of the P-Q chart: check the case's impedances"
            )

    def push_edges(self) -> None:
        final: set[bytes] = set()
        while len(final) < _MAX_EDGES:
            corners = self.hull()
            if not (edges := [edge for edge in _edges(corners) if edge.tobytes() not in final]):
                return
            share = _LEAST_GAIN * (20 if self.opf.model.grid.phases else 1)
            least = share * max(_area(corners), 1e-3 * np.ptp(corners, axis=0).max() ** 2)
            for edge in edges:
                final.add(edge.tobytes())
                normal, length = _normal(edge)
                for end in edge:
                    known = set(self.found)
                    tip = self._push(normal, self.goal, self.found[*end].point)
                    if tip is not None and normal @ (tip - end) * length / 2 > least:
                        break
                    self.found = {key: each for key, each in self.found.items() if key in known}

    def deepest_dent(self) -> float:
        """Hold one exchange at the middle of an edge, and see how near the other comes to it."""
        dents = [0.0]
        for edge in sorted(_edges(self.hull()), key=lambda edge: -_normal(edge)[1])[:_PROBED_EDGES]:
            normal, middle = _normal(edge)[0], edge.mean(axis=0)
            held = int(np.abs(normal).argmin())
            goal, known = self.goal.pinning(self.axes[held], middle[held]), dict(self.found)
            tips = [self._push(normal, goal, self.found[*end].point) for end in edge]
            self.found = known
            dents += [min((normal @ (middle - tip) for tip in tips if tip is not None), default=0.0)]
        return round(float(max(dents)), 6)

    def hull(self) -> Floats:
        """Counter-clockwise."""
        points = np.array(list(self.found))
        flat = 1e-7 * np.ptp(points, axis=0).max()
        corners = np.vstack([lower_hull(points, flat), -lower_hull(-points, flat)])
        return np.array(list(dict.fromkeys(map(tuple, corners.tolist()))))

    def _push(self, direction: Floats, goal: Goal, start: Point | None) -> Floats | None:
        cost = goal.cost.copy()
        cost[self.axes] -= direction
        with suppress(NoOptimumError):
            return self._keep(solve_on_steps(self.opf, replace(goal, cost=cost), start, 1.0))
        return None

    def _keep(self, point: Point) -> Floats | None:
        controls = self.period.controls(point, positions(self.period, point))
        flow = self.opf.check(self.period, point, controls.tap_positions)
        if flow is None or flow.breaches:
            return None
        exchange = np.round([flow.export_mva.real, flow.export_mva.imag], 6) + 0.0
        self.found.setdefault((exchange[0], exchange[1]), _Vertex(point, controls))
        return np.asarray(exchange)


def _edges(corners: Floats) -> list[Floats]:
    return list(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)) if len(corners) > 1 else []


def _normal(edge: Floats) -> tuple[Floats, float]:
    """Outwards, and the edge's length."""
    along = edge[1] - edge[0]
    length = float(np.hypot(*along))
    return np.array([along[1], -along[0]]) / length, length


def _area(corners: Floats) -> float:
    p, q = (corners - corners[0]).T
    return float(p @ np.roll(q, -1) - q @ np.roll(p, -1)) / 2
