"""An AC feeder's offer and dispatch, as `Model.nonlinear` hands them to `project` and `dispatch`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gridseam.ac.curve import sweep
from gridseam.ac.day import RunJobs, project_day
from gridseam.ac.dispatch import dispatch
from gridseam.ac.failures import explained
from gridseam.ac.opf import Opf
from gridseam.core.consent import Bands
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel
from gridseam.offers.offer import Offer, PeriodOffer
from gridseam.projection.curve import lower_hull
from gridseam.projection.effort import Effort
from gridseam.projection.result import Projection

# The tolerance where none is asked for. It is finest up to this many buses, counted over all periods.
_FINEST, _COARSEST, _SMALL = 1e-5, 1e-4, 200


@dataclass(frozen=True, eq=False)
class AcPhysics:
    model: FeederModel
    bands: Bands | None = None

    def blurred(self, bands: Bands) -> Self:
        return replace(self, bands=bands)

    def project(self, boundary: Boundary, run: RunJobs) -> Offer:
        size = boundary.periods * len(self.model.grid.buses.on)
        tolerance = float(np.clip(_FINEST * size / _SMALL, _FINEST, _COARSEST))
        if boundary.periods > 1 and self.model.couples_periods(boundary):
            return project_day(Opf.whole(self.model, boundary, self.bands), run, tolerance)
        jobs = [partial(self._project_period, boundary, t, tolerance) for t in range(boundary.periods)]
        return Offer(tuple(run(jobs)))

    def dispatch(self, boundary: Boundary, setpoint: Setpoint) -> Dispatch:
        return dispatch(self.model, boundary, setpoint)

    def _project_period(
        self, boundary: Boundary, period: int, tolerance: float, effort: Effort
    ) -> PeriodOffer:
        opf = Opf.of_period(self.model, boundary, period, self.bands)
        with explained(opf):
            found = sweep(opf, opf.cheapest(), effort, tolerance)
        points = np.array([(each.export_mw, each.cost) for each in found])
        vertices = lower_hull(
            np.column_stack([points[:, 0].round(8), points[:, 1]]), 1e-9 * np.ptp(points[:, 1])
        )
        return PeriodOffer(
            opf.periods[0].placed.coordinates, Projection(vertices, np.empty((0, 3)), False, None)
        )
