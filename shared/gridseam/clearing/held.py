"""A held participant. Its units stay where they are, and its network still conducts."""

from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import MW_PER_RADIAN, Coordinate
from gridseam.core.errors import InputError, SolverError
from gridseam.core.graph import piece_labels
from gridseam.core.network import Boundary, Network
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, Solver
from gridseam.models.base import PeriodColumns
from gridseam.offers.offer import AnyOffer, bounds_costs
from gridseam.offers.setpoints import values_at

# Two dispatches are one if their angles, weighed as MW, differ by no more. The nudge is a price on them.
_SAME_MW, _NUDGE = 1e-4, 1e-6


@dataclass(frozen=True, eq=False)
class Held:
    """Its exports and, if they are known, its angles. Without `equations`, all of them are pinned."""

    boundary: Boundary
    coordinates: tuple[Coordinate, ...]
    point: Floats  # [period, coordinate]
    setpoint: Setpoint  # whose reserves it still holds
    equations: Floats | None = None
    """Rows over the coordinates that keep their value while the units keep theirs."""

    @property
    def is_pinned(self) -> bool:
        """Whether its flows are real only because the others are made to keep its angles."""
        return self.equations is None and any(axis.is_angle for axis in self.coordinates)

    @property
    def is_unknown(self) -> bool:
        return self.equations is None and not self.is_pinned and len(self.boundary.angle_buses) > 1

    @property
    def has_awards(self) -> bool:
        return any(reserve.name in self.setpoint.awards for reserve in self.boundary.reserve)

    def without_angles(self) -> "Held":
        kept = [i for i, axis in enumerate(self.coordinates) if axis.is_export]
        return Held(
            self.boundary, tuple(self.coordinates[i] for i in kept), self.point[:, kept], self.setpoint
        )

    def add_to(self, builder: Builder) -> list[PeriodColumns]:
        felt = set(self.boundary.angle_buses if self.equations is not None else ())
        room = np.array([np.inf if axis.bus in felt else 0.0 for axis in self.coordinates])
        called = [None, *(call.reserve.name for call in self.boundary.calls)]
        axes = tuple(axis.when(name) for name in called for axis in self.coordinates)
        given = np.array([values_at(axes, self.setpoint, t) for t in range(len(self.point))])
        given = given.reshape(len(self.point), len(called), len(self.coordinates))
        points = self.point[:, None] + np.nan_to_num(given - given[:, :1])
        limits = ((points + sign * room).ravel() for sign in (-1, 1))
        columns = builder.columns("a coordinate of a held participant", *limits).reshape(points.shape)
        if self.equations is not None:
            sides = points @ self.equations.T
            rows = builder.rows("the equivalent of a held area", sides.ravel(), sides.ravel())
            builder.add(rows.reshape(*sides.shape, 1), columns[:, :, None], self.equations)
        return [PeriodColumns(axes, each.ravel()) for each in columns]


def hold(
    boundary: Boundary, fallback_mw: dict[int, float], last: AnyOffer | None, at: Setpoint | None
) -> Held:
    """`last` is an offer that fits the boundary's buses. Without a setpoint, it is at its fallback."""
    buses, felt, periods = boundary.buses, boundary.angle_buses, range(boundary.periods)
    exports = tuple(Coordinate.export(bus) for bus in buses)
    if at is None:
        # A tie may have been derated below the agreed fallback.
        limits = zip(buses, boundary.export_limits_mw(), strict=True)
        levels = {bus: min(max(fallback_mw.get(bus, 0.0), low), high) for bus, (low, high) in limits}
        at = Setpoint(exports_mw={bus: [mw] * len(periods) for bus, mw in levels.items()})
    plain = Held(boundary, exports, np.array([values_at(exports, at, t) for t in periods]), at)
    if np.isnan(plain.point).any():
        raise InputError(
            f"{boundary.participant!r} is held at a setpoint for other buses or periods: "
            "hold it at one that fits this round, or at its fallback"
        )
    if len(felt) < 2:
        return plain
    axes = last.boundary_axes[0] if last else (*exports, *(Coordinate.angle(b, felt[0]) for b in felt[1:]))
    axes = tuple(axis for axis in axes if axis.product is None)
    point = np.array([values_at(axes, at, period) for period in periods])
    if np.isnan(point).any():
        point = _at_rest(last, point) if last else point
    if np.isnan(point).any():
        return plain
    return Held(boundary, axes, point, at, last.conduction() if last else None)


def _at_rest(offer: AnyOffer, point: Floats) -> Floats:
    """The point with the angles of the cheapest dispatch, if the offer proves that there is just one."""
    axes = offer.boundary_axes
    if not (offer.exact and bounds_costs(offer)) or axes != [axes[0][: point.shape[1]]] * len(point):
        return point
    builder = Builder()
    columns = np.array([period.columns for period in offer.embed(builder).add_rest(builder)])
    program, open_ = builder.build(), np.isnan(point)
    given = columns[~open_]
    if (point[~open_] < program.lower[given]).any() or (point[~open_] > program.upper[given]).any():
        return point
    nudge = _NUDGE * MW_PER_RADIAN * (1 + np.arange(open_.sum()) * np.sqrt(2) % 1)
    try:
        solver, found = Solver(program), []
        solver.set_bounds(given, point[~open_], point[~open_])
        for sign in (1, -1):
            solver.set_costs(columns[open_], sign * nudge)
            found.append(solver.solve())
    except SolverError:
        return point
    if any(each.status != "optimal" for each in found):
        return point
    first, second = (each.values[columns] for each in found)
    same = np.abs(first - second).max() * MW_PER_RADIAN <= _SAME_MW
    return np.where(open_, first, point) if same else point


def unknown_flows(network: Network, unknown: list[str]) -> list[str]:
    """The AC ties of each island in which power can go round through one of these areas."""
    ties = [tie for tie in network.ties if not tie.controllable]
    if not unknown or not ties:
        return []
    areas = np.array([(tie.from_.area, tie.to.area) for tie in ties])
    names, ends = np.unique(areas, return_inverse=True)
    ends = ends.reshape(-1, 2)
    whole, doubtful = piece_labels(len(names), ends.T), []
    for area in np.flatnonzero(np.isin(names, unknown)):
        own = (ends == area).any(axis=1)
        neighbours = piece_labels(len(names), ends[~own].T)[ends[own][ends[own] != area]]
        if len(set(neighbours.tolist())) < len(neighbours):
            doubtful.append(whole[area])
    return [tie.name for tie, (start, _) in zip(ties, ends, strict=True) if whole[start] in doubtful]
