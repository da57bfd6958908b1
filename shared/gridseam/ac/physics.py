"""An AC feeder's offer and dispatch, which `project` and `dispatch` ask for in place of a linear program."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridseam.ac.curve import sweep
from gridseam.ac.day import project_day
from gridseam.ac.dispatch import dispatch
from gridseam.ac.failures import explained
from gridseam.ac.opf import Opf
from gridseam.ac.points import OperatingPoints, RunJobs
from gridseam.ac.reserves import with_reserves
from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch, Model
from gridseam.models.feeder import FeederModel
from gridseam.projection.curve import lower_hull
from gridseam.projection.effort import Effort

# The tolerance where none is asked for. It is finest up to this many buses, counted over all periods.
_FINEST, _COARSEST, _SMALL = 1e-5, 1e-4, 200
_UNBALANCED, _UNBALANCED_DAY = 2e-3, 3e-2  # a day has a sweep for each way in which its stores move


class Physics(ABC):
    """What a participant can do when no linear program holds it. Its costs come from its components."""

    @abstractmethod
    def sample(self, boundary: Boundary, run: RunJobs, expected: Floats | None = None) -> OperatingPoints:
        """`expected` are the prices, by period, around which the points should lie."""

    @abstractmethod
    def dispatch(self, boundary: Boundary, setpoint: Setpoint) -> Dispatch: ...


def physics_of(model: Model) -> Physics:
    """For a `nonlinear` model. One of another kind than a feeder is its own physics."""
    if isinstance(model, Physics):
        return model
    assert isinstance(model, FeederModel)
    return AcPhysics(model)


@dataclass(frozen=True, eq=False)
class AcPhysics(Physics):
    model: FeederModel

    def sample(self, boundary: Boundary, run: RunJobs, expected: Floats | None = None) -> OperatingPoints:
        size = boundary.periods * len(self.model.grid.buses.on)
        tolerance = float(np.clip(_FINEST * size / _SMALL, _FINEST, _COARSEST))
        tolerance = _UNBALANCED if self.model.grid.phases else tolerance
        if boundary.reserve and self.model.needs(boundary.participant):
            cause, remedy = (
                "an AC feeder can sell reserves, but has no need of its own",
                "give it to its parent",
            )
            raise InputError(Fault(cause, remedy, source=self.model.grid.name))
        if boundary.periods > 1 and self.model.couples_periods(boundary):
            boundary = _with_only(boundary, ())
            tolerance = _UNBALANCED_DAY if self.model.grid.phases else tolerance
            return project_day(Opf.whole(self.model, boundary), run, tolerance, expected)
        jobs = [partial(self._project_period, boundary, t, tolerance) for t in range(boundary.periods)]
        calls = (None, *(call.reserve.name for call in boundary.calls))
        axes = tuple(Coordinate.export(bus).when(name) for name in calls for bus in boundary.buses)
        return OperatingPoints(axes, run(jobs))

    def dispatch(self, boundary: Boundary, setpoint: Setpoint) -> Dispatch:
        return dispatch(self.model, _with_only(boundary, setpoint.awards), setpoint)

    def _project_period(self, boundary: Boundary, period: int, tolerance: float, effort: Effort) -> Floats:
        opf = Opf.of_period(self.model, _with_only(boundary, ()), period)
        until = time.monotonic() + (np.inf if effort.deadline_s is None else effort.deadline_s)
        if boundary.reserve and effort.deadline_s:
            effort = replace(effort, deadline_s=effort.deadline_s / 3)
        with explained(opf):
            found = sweep(opf, opf.cheapest(), effort, tolerance)
        points = np.array([(each.export_mw, each.cost) for each in found])
        curve = lower_hull(
            np.column_stack([points[:, 0].round(8), points[:, 1]]), 1e-9 * np.ptp(points[:, 1])
        )
        if not boundary.reserve:
            return curve
        return with_reserves(Opf.of_period(self.model, boundary, period), curve, found, until)


def _with_only(boundary: Boundary, reserves: Collection[str]) -> Boundary:
    return boundary.trading([*reserves, *(cap.name for cap in boundary.cap)])
