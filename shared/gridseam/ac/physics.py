"""An AC feeder's offer and dispatch, which `project` and `dispatch` ask for in place of a linear program."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridseam.ac.curve import sweep
from gridseam.ac.day import project_day
from gridseam.ac.dispatch import dispatch
from gridseam.ac.failures import explained
from gridseam.ac.opf import Opf
from gridseam.ac.points import Points, RunJobs
from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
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
    def sample(self, boundary: Boundary, run: RunJobs) -> Points: ...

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

    def sample(self, boundary: Boundary, run: RunJobs) -> Points:
        size = boundary.periods * len(self.model.grid.buses.on)
        tolerance = float(np.clip(_FINEST * size / _SMALL, _FINEST, _COARSEST))
        tolerance = _UNBALANCED if self.model.grid.phases else tolerance
        if boundary.periods > 1 and self.model.couples_periods(boundary):
            tolerance = _UNBALANCED_DAY if self.model.grid.phases else tolerance
            return project_day(Opf.whole(self.model, boundary), run, tolerance)
        jobs = [partial(self._project_period, boundary, t, tolerance) for t in range(boundary.periods)]
        return Points(tuple(map(Coordinate.export, boundary.buses)), run(jobs))

    def dispatch(self, boundary: Boundary, setpoint: Setpoint) -> Dispatch:
        return dispatch(self.model, boundary, setpoint)

    def _project_period(self, boundary: Boundary, period: int, tolerance: float, effort: Effort) -> Floats:
        opf = Opf.of_period(self.model, boundary, period)
        with explained(opf):
            found = sweep(opf, opf.cheapest(), effort, tolerance)
        points = np.array([(each.export_mw, each.cost) for each in found])
        return lower_hull(np.column_stack([points[:, 0].round(8), points[:, 1]]), 1e-9 * np.ptp(points[:, 1]))
