"""A feeder: its DERs and its substation, under LinDistFlow or, through `gridseam.ac`, the AC power flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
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
from gridseam.grids.opendss.stores import with_valued_stores
from gridseam.models.feeder_settings import ac_faults, phase_faults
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
    voltage_limits_pu: tuple[float, float] | None = None  # in place of those that the case has
    tolerate_breaches: bool = False  # what is broken with the DERs idle may stay so, but get no worse
    transformer_ratings: bool = False  # these three are for an OpenDSS model
    max_unbalance_percent: float | None = None
    regulators: Literal["held", "act"] = "held"

    def __post_init__(self) -> None:
        if self.grid.phases:  # it has no linear model
            object.__setattr__(self, "power_flow", "ac")
        super().__post_init__()
        if self.power_flow == "ac":
            require("qdldl")
        if self.power_flow == "ac" and not self.grid.phases:
            require("power_grid_model")

    def limited(self, grid: Grid) -> Grid:
        """With `voltage_limits_pu`. In an OpenDSS model they hold only at buses with a load."""
        if not self.voltage_limits_pu:
            return grid
        buses, (low, high) = grid.buses, self.voltage_limits_pu
        held = np.isfinite(buses.max_voltage_pu) | (grid.phases is None)
        buses = replace(
            buses, min_voltage_pu=np.where(held, low, 0.0), max_voltage_pu=np.where(held, high, np.inf)
        )
        return replace(grid, buses=buses)

    def over(self, periods: int, period_minutes: float = 60.0) -> Grid:
        return self.limited(super().over(periods, period_minutes))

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
        return LinDistFlow(
            horizon, self.infeeds, boundary.buses, self.tree, self.voltage_margin_pu, self.tolerate_breaches
        )

    def connected(self, grid: Grid, boundary: Boundary) -> Grid:
        """Its boundary goes by the number of the parent's bus, but lies at its own substation."""
        limit = max((max(-low, high) for low, high in boundary.export_limits_mw()), default=0.0)
        if grid.phases:
            grid = with_valued_stores(grid, boundary.period_hours, self.initial_mwh)
        grid = de_energised(grid, self.infeeds.buses)
        return with_reach(grid, dict.fromkeys(grid.buses.number[self.infeeds.buses].tolist(), limit))

    def _setting_faults(self) -> Iterator[Fault]:
        yield from super()._setting_faults()
        if not 0 <= self.voltage_margin_pu < 0.5:
            yield Fault(f"voltage_margin_pu is {self.voltage_margin_pu}", "use 0 to 0.5, such as 0.005")
        if lines := [self.grid.label("dc_lines", row) for row, e in enumerate(self.grid.dc_lines) if e.on]:
            cause = f"a feeder has no dc lines or links, and {lines[0]} is one"
            yield Fault(cause, "take it out of service, or make this grid an area")
        yield from ac_faults(self.grid, self.power_flow, self.tap_changers, self.joint_infeeds)
        low, high = self.voltage_limits_pu or (0.0, np.inf)
        if not 0 <= low < high - 2 * self.voltage_margin_pu:
            yield Fault("voltage_limits_pu leaves no voltage within its margin", "give the lower limit first")
        yield from phase_faults(
            self.grid, self.transformer_ratings, self.max_unbalance_percent, self.regulators
        )
