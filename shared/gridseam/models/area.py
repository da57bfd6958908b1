"""A transmission area under the DC power flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.contingencies import Entry
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary
from gridseam.grids.contingencies import Lists
from gridseam.grids.grid import Grid
from gridseam.grids.infeeds import tied_in
from gridseam.grids.series import by_period
from gridseam.models.base import BranchLists
from gridseam.models.component import Component
from gridseam.models.components.meters import OutputMeters
from gridseam.models.grid_model import GridModel
from gridseam.models.horizon import Horizon
from gridseam.models.networks.dc import DcNetwork, driven_mw


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaModel(GridModel):
    """An area with convex unit costs, unit limits and branch ratings. It may be in several pieces."""

    has_prices = True

    outages: Sequence[Entry] | None = None  # under N-1: what may fail, by name; None is every branch
    monitored: Sequence[Entry] | None = None  # the branches that must then hold
    make_up: Sequence[Entry] | None = None  # the units that make up lost power

    def dispatchable_units(self) -> Ints:
        if self.grid.phases:
            remedy = "name it under `[[feeder]]` in a scenario, or use `gridseam project --feeder`"
            raise InputError(Fault("an OpenDSS model is no area", remedy, source=self.grid.name))
        return self.grid.live_units()

    def network(self, horizon: Horizon, boundary: Boundary) -> DcNetwork:
        return DcNetwork(horizon, boundary)

    def connected(self, grid: Grid, boundary: Boundary) -> Grid:
        return super().connected(tied_in(grid, _tie_buses(boundary)), boundary)

    def warnings(self, boundary: Boundary) -> list[str]:
        return list(self.horizon(boundary).grid.notes[len(self.grid.notes) :])

    def branch_lists(self) -> BranchLists:
        """Each list comes after that of the same name from a file."""

        def joined(key: str) -> Sequence[Entry] | None:
            read, own = self.grid.lists.get(key), getattr(self, key)
            return own if read is None else (*read, *(own or ()))

        return BranchLists(self.grid, joined("outages"), joined("monitored"), joined("make_up"))

    def own_components(self, boundary: Boundary) -> Sequence[Component]:
        own = super().own_components(boundary)
        return [*own, OutputMeters(self._lost_units)] if boundary.security and len(self._lost_units) else own

    @cached_property
    def _lost_units(self) -> Ints:
        losses = Lists(self.grid).outages(self.branch_lists().outages or ())[1]
        return np.unique([row for loss in losses for table, row in loss.elements if table == "units"])

    def sizes_mw(self) -> Floats:
        grid, table = self.grid, self.grid.branches
        shift, rating = (
            np.abs(by_period(grid, "branches", key)).max(axis=0) for key in ("shift_deg", "rating_mva")
        )
        driven = driven_mw(shift, table.reactance_pu * table.tap / grid.base_mva, rating)
        links = np.abs([by_period(grid, "dc_lines", key) for key in ("min_mw", "max_mw")]).max(axis=(0, 1))
        return np.hstack(
            [super().sizes_mw(), driven[grid.live_branches()], links[[line.on for line in grid.dc_lines]]]
        )


def _tie_buses(boundary: Boundary) -> list[int]:
    """A feeder's substation is a tie that bears its name, and it leads to no grid outside."""
    own = boundary.participant
    ties = [tie for tie in boundary.ties if tie.from_.area == own or tie.name != tie.from_.area]
    return [boundary.own_end(tie)[0] for tie in ties]
