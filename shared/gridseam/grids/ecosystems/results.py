"""What a write-back needs from a dispatch, and the check that it belongs to the grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.grids.grid import Grid

_ByPeriod = Sequence[Sequence[float]]


class Schedule(Protocol):
    """The part of a `Dispatch` that is read here. Grids stand below models, so they cannot name it."""

    @property
    def cost(self) -> float: ...
    @property
    def generation_mw(self) -> _ByPeriod: ...
    @property
    def generation_mvar(self) -> _ByPeriod: ...
    @property
    def flows_mw(self) -> _ByPeriod: ...
    @property
    def voltages_pu(self) -> _ByPeriod: ...
    @property
    def bus_prices(self) -> _ByPeriod: ...
    @property
    def dc_lines_mw(self) -> _ByPeriod: ...
    @property
    def storage_mw(self) -> _ByPeriod: ...
    @property
    def stored_mwh(self) -> _ByPeriod: ...


@dataclass(frozen=True, eq=False)
class Results:
    """One period by row of the grid's tables. NaN stands for what the model does not give."""

    output_mw: Floats
    output_mvar: Floats
    flows_mw: Floats
    voltages_pu: Floats
    prices: Floats
    sent_mw: Floats  # by DC line
    delivered_mw: Floats
    storage_mw: Floats  # by the grid's own stores; discharge is positive
    stored_mwh: Floats

    @classmethod
    def of(cls, grid: Grid, schedule: Schedule, period: int) -> Self:
        periods = len(schedule.generation_mw)
        if not 0 <= period < periods:
            raise InputError(
                f"the dispatch has {periods} periods, counted from 0: there is no period {period}"
            )

        def row(table: _ByPeriod, kind: str, count: int) -> Floats:
            if not table:
                return np.full(count, np.nan)
            if len(table[period]) != count:
                raise InputError(
                    f"the dispatch has {len(table[period])} {kind} and {grid.name} has {count}: pass the "
                    "network it was made from, and add any units from a side table to that network first"
                )
            return np.array(table[period], dtype=float)

        units, buses = len(grid.units.on), len(grid.buses.on)
        output = row(schedule.generation_mw, "units", units)
        flows = row(schedule.flows_mw, "branches", len(grid.branches.on))
        voltages, prices = (
            np.where(grid.buses.on, row(table, "buses", buses), np.nan)
            for table in (schedule.voltages_pu, schedule.bus_prices)
        )
        sent = row(schedule.dc_lines_mw, "DC lines", len(grid.dc_lines))
        delivered = [
            (mw * (1 - line.loss_share) - line.loss_mw) * line.on
            for mw, line in zip(sent, grid.dc_lines, strict=True)
        ]
        if schedule.voltages_pu:
            _fill_in_substation(grid, output, flows, voltages)
        mvar = row(schedule.generation_mvar, "units", units)
        stores = len(grid.stores.on)  # those that a model adds come after them
        power, energy = (
            row([each[:stores] for each in table], "stores", stores)
            for table in (schedule.storage_mw, schedule.stored_mwh)
        )
        return cls(output, mvar, flows, voltages, prices, sent, np.array(delivered), power, energy)


def _fill_in_substation(grid: Grid, output_mw: Floats, flows_mw: Floats, voltages_pu: Floats) -> None:
    """A feeder's dispatch has 0 for its substation; the other tools expect the import there."""
    buses, branches = grid.buses, grid.branches
    root = np.argmax(buses.reference & buses.on)
    number = buses.number[root]
    units = grid.live_units()
    at_root = units[grid.units.bus[units] == number]
    leaving = flows_mw[branches.from_bus == number].sum() - flows_mw[branches.to_bus == number].sum()
    drawn = buses.load_mw[root] + buses.shunt_mw[root] * voltages_pu[root] ** 2
    output_mw[at_root[:1]] = leaving + drawn - output_mw[at_root[1:]].sum()
