"""A feeder: its DERs and its substation, under LinDistFlow or, through `gridseam.ac`, the AC power flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.core.errors import Fault
from gridseam.core.libraries import require
from gridseam.core.network import Boundary
from gridseam.grids.calendar import de_energised
from gridseam.grids.chords import with_reach
from gridseam.grids.grid import Grid, TapChanger
from gridseam.models.feeder_settings import ac_faults
from gridseam.models.grid_model import GridModel
from gridseam.models.horizon import Horizon
from gridseam.models.networks.lindistflow import LinDistFlow
from gridseam.models.networks.radial import USE_AC, Infeeds, Tree
from gridseam.models.networks.substation import Substation

_NOTES = {
    "linear": f"A linear feeder leaves out losses, so its real exchange and voltages differ: {USE_AC} to "
    "include them.",
    "ac": "An AC feeder's dispatch is checked by a power flow. Its offer joins local optima, and it is not "
    "proved that none is cheaper: the round has no lower bound, and its gap is unknown.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederModel(GridModel):
    """A feeder with DERs, reactive power, voltage and branch limits. Its reference bus is the substation."""

    voltage_margin_pu: float = 0.0  # narrows both voltage limits
    power_flow: Literal["linear", "ac"] = "linear"
    tap_changers: bool | Sequence[TapChanger] = False  # those that it may move; True: the grid's own
    joint_infeeds: bool = False  # several reference buses hang on one bus of the grid above

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power_flow == "ac":
            require("qdldl")
            require("power_grid_model")

    @cached_property
    def infeeds(self) -> Infeeds:
        return Infeeds.of(self.grid, joint=self.joint_infeeds)

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.grid, int(self.infeeds.buses[0]))

    @cached_property
    def changers(self) -> Sequence[TapChanger]:
        """Those that it moves."""
        given = self.grid.tap_changers if self.tap_changers is True else self.tap_changers or ()
        live = self.grid.live_branches() + 1
        return [changer for changer in given if changer.branch in live]

    def dispatchable_units(self) -> Ints:
        if self.power_flow == "linear":
            _ = self.tree  # refuses a mesh before anything is built
        return np.setdiff1d(self.grid.live_units(), self.infeeds.units)

    def nonlinear(self) -> bool:
        return self.power_flow == "ac"

    def notes(self) -> list[str]:
        return [*super().notes(), _NOTES[self.power_flow]]

    def network(self, horizon: Horizon, boundary: Boundary) -> Substation:
        if self.nonlinear():
            return Substation(horizon, self.infeeds, boundary.buses)
        return LinDistFlow(horizon, self.infeeds, boundary.buses, self.tree, self.voltage_margin_pu)

    def connected(self, grid: Grid, boundary: Boundary) -> Grid:
        """Its boundary goes by the number of the parent's bus, but lies at its own substation."""
        limit = max((max(-low, high) for low, high in boundary.export_limits_mw()), default=0.0)
        grid = de_energised(grid, self.infeeds.buses)
        return with_reach(grid, dict.fromkeys(grid.buses.number[self.infeeds.buses].tolist(), limit))

    def _setting_faults(self) -> Iterator[Fault]:
        yield from super()._setting_faults()
        if not 0 <= self.voltage_margin_pu < 0.5:
            yield Fault(f"voltage_margin_pu is {self.voltage_margin_pu}", "use 0 to 0.5, such as 0.005")
        yield from ac_faults(self.grid, self.power_flow, self.tap_changers, self.joint_infeeds)
