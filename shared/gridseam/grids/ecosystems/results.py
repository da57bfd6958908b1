"""What a write-back needs from a dispatch, and the check that it belongs to the grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self, cast

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError
from gridseam.core.text import listed
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period

_ByPeriod = Sequence[Sequence[float]]


class DispatchTables(Protocol):
    """The part of a `Dispatch` that is read here. Grids stand below models, so they cannot name it."""

    @property
    def cost(self) -> float: ...
    @property
    def generation_mw(self) -> _ByPeriod: ...
    @property
    def committed(self) -> Sequence[Sequence[int]]: ...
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
    @property
    def losses_mw(self) -> Sequence[float]: ...
    @property
    def tap_positions(self) -> Sequence[Mapping[int, int]]: ...


class Dispatches(Protocol):
    """A study's result: the dispatch of a whole case, or of each participant."""

    @property
    def dispatches(self) -> Mapping[str, DispatchTables]: ...


def schedule_for(grid: Grid, given: DispatchTables | Dispatches, participant: str | None) -> DispatchTables:
    """Of a result: the named participant's, or else the only one that has this grid's units and branches."""
    if not hasattr(type(given), "dispatches"):
        return cast(DispatchTables, given)
    known, shape = cast(Dispatches, given).dispatches, [len(grid.units.on), len(grid.branches.on)]
    fitting = [
        name
        for name, own in known.items()
        if participant in (None, name)
        if len(known) == 1 or [len(table[0]) for table in (own.generation_mw, own.flows_mw) if table] == shape
    ]
    if len(fitting) != 1:
        cause = f"{len(fitting) or 'no'} dispatches of this result fit {grid.name}"
        raise InputError(Fault(cause, f"name its `participant`: one of {listed(fitting or list(known))}"))
    return known[fitting[0]]


@dataclass(frozen=True, eq=False)
class Results:
    """Tables of [period, row of the grid's table]. NaN stands for what the model does not give."""

    output_mw: Floats
    output_mvar: Floats
    flows_mw: Floats
    returning_mw: Floats  # into a branch at its second end; not known where there are losses
    voltages_pu: Floats
    prices: Floats
    sent_mw: Floats  # by DC line
    delivered_mw: Floats
    storage_mw: Floats  # by the grid's own stores; discharge is positive
    stored_mwh: Floats

    @classmethod
    def of(cls, grids: Sequence[Grid], schedule: DispatchTables) -> Self:
        """`grids` has the grid as it is in each period."""
        grid = grids[0]

        def table(rows: _ByPeriod, kind: str, count: int) -> Floats:
            if not rows:
                return np.full((len(grids), count), np.nan)
            if len(rows[0]) != count:
                cause = f"the dispatch has {len(rows[0])} {kind} and {grid.name} has {count}"
                remedy = "pass the network it was made from, and add any units from a side table to it first"
                raise InputError(Fault(cause, remedy))
            return np.array(rows, dtype=float).reshape(len(grids), count)

        units, buses = len(grid.units.on), len(grid.buses.on)
        output = table(schedule.generation_mw, "units", units)
        flows = table(schedule.flows_mw, "branches", len(grid.branches.on))
        voltages, prices = (
            np.where(grid.buses.on, table(rows, "buses", buses), np.nan)
            for rows in (schedule.voltages_pu, schedule.bus_prices)
        )
        sent = table(schedule.dc_lines_mw, "DC lines", len(grid.dc_lines))
        share, loss, on = (
            np.vstack([by_period(each, "dc_lines", key) for each in grids])
            for key in ("loss_share", "loss_mw", "on")
        )
        stores = len(grid.stores.on)  # those that a model adds come after them
        power, energy = (
            table([each[:stores] for each in rows], "stores", stores)
            for rows in (schedule.storage_mw, schedule.stored_mwh)
        )
        for period, now in enumerate(grids) if schedule.voltages_pu else ():
            stored_mw = sum(schedule.storage_mw[period]) if schedule.storage_mw else 0.0
            lost_mw = schedule.losses_mw[period] if schedule.losses_mw else 0.0
            _fill_in_substation(now, output[period], voltages[period], lost_mw - stored_mw)
        returning = np.full(flows.shape, np.nan) if schedule.losses_mw else -flows
        mvar, delivered = table(schedule.generation_mvar, "units", units), (sent * (1 - share) - loss) * on
        return cls(output, mvar, flows, returning, voltages, prices, sent, delivered, power, energy)


def _fill_in_substation(grid: Grid, output_mw: Floats, voltages_pu: Floats, other_mw: float) -> None:
    """A feeder's dispatch has 0 for its substation; the other tools expect the import there.

    How several infeeds share it is for a power flow to say.
    """
    buses, units = grid.buses, grid.live_units()
    at_roots = units[buses.reference[grid.positions(grid.units.bus[units])]]
    roots = at_roots[np.unique(grid.units.bus[at_roots], return_index=True)[1]]
    drawn = (buses.load_mw + buses.shunt_mw * voltages_pu**2)[buses.on].sum() + other_mw
    output_mw[roots] = drawn - output_mw.sum() if len(roots) == 1 else np.nan
