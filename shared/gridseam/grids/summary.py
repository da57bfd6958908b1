"""A grid in a few figures, by which its owner can tell that it was read rightly."""

import math

import numpy as np
from pydantic import Field

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Record
from gridseam.grids.grid import Grid


class AreaSummary(Record):
    buses: int
    units: int
    ties: int
    load_mw: float


class PhaseSummary(Record):
    """Of an OpenDSS model. The voltages are those at its loads, with the DERs idle."""

    nodes: int
    loads: int
    ders: list[str]
    control_steps: dict[str, list[int]]
    min_voltage_pu: float | None
    max_voltage_pu: float | None


class Summary(Record):
    """Counts and sums are of what is in service. A sum of limits is None where one is infinite."""

    name: str
    base_mva: float
    buses: int
    isolated_buses: list[int]
    islands: int
    units: int
    units_off: int
    branches: int
    branches_off: int
    unrated: int
    shifters: int
    dc_lines: int
    load_mw: float
    load_mvar: float
    shunt_mw: float
    min_output_mw: float | None
    max_output_mw: float | None
    areas: dict[int, AreaSummary]
    zones: int
    ties: int
    notes: list[str]
    phases: PhaseSummary | None = Field(None, exclude_if=lambda value: value is None)


def summarise(grid: Grid) -> Summary:
    buses, table = grid.buses, grid.branches
    on, units, branches = buses.on, grid.live_units(), grid.live_branches()
    if grid.phases:  # a DER's inner bus, the link to it, and the source are not the user's own
        on, units = on & ~buses.inner, units[~grid.units.infeed[units]]
        branches = branches[[bool(table.name[row]) for row in branches]]
    links = np.array([(line.from_bus, line.to_bus) for line in grid.dc_lines if line.on], dtype=np.int64)
    link_ends = grid.positions(links.reshape(-1, 2).T)
    link_ends = link_ends[:, on[link_ends].all(axis=0)]
    ends = np.hstack([grid.positions(np.stack([table.from_bus, table.to_bus])[:, branches]), link_ends])
    numbers, area = np.unique(buses.area, return_inverse=True)
    tie_ends = ends[:, area[ends[0]] != area[ends[1]]]

    def by_area(rows: Ints, weights: Floats | None = None) -> list[float]:
        return list(np.bincount(area[rows], weights, minlength=len(numbers)).tolist())

    columns = {
        "buses": by_area(np.flatnonzero(on)),
        "units": by_area(grid.positions(grid.units.bus[units])),
        "ties": by_area(tie_ends.ravel()),
        "load_mw": by_area(np.flatnonzero(on), buses.load_mw[on]),
    }
    load_mw, shunt_mw = math.fsum(buses.load_mw[on]), math.fsum(buses.shunt_mw[on])
    least, most = (_total(limits[units]) for limits in (grid.units.min_mw, grid.units.max_mw))
    notes = list(grid.notes)
    if most is not None and load_mw + shunt_mw > most and not grid.phases:
        notes.append(
            f"the load of {load_mw + shunt_mw:g} MW is more than the units' {most:g} MW, so this grid has to "
            "import; if it should not, check that loads are in MW and not in kW"
        )
    return Summary(
        name=grid.name,
        base_mva=grid.base_mva,
        buses=int(on.sum()),
        isolated_buses=buses.number[~buses.on].tolist(),
        islands=len(np.unique(grid.islands()[on])),
        units=len(units),
        units_off=len(grid.units.on) - len(grid.live_units()),
        branches=len(branches),
        branches_off=len(table.on) - len(grid.live_branches()),
        unrated=int(np.isinf(table.rating_mva[branches]).sum()),
        shifters=int(np.count_nonzero(table.shift_deg[branches])),
        dc_lines=link_ends.shape[1],
        load_mw=load_mw,
        load_mvar=math.fsum(buses.load_mvar[on]),
        shunt_mw=shunt_mw,
        min_output_mw=least,
        max_output_mw=most,
        areas={
            number: AreaSummary.model_validate({key: values[i] for key, values in columns.items()})
            for i, number in enumerate(numbers.tolist())
            if columns["buses"][i]
        },
        zones=len(np.unique(buses.zone[on])),
        ties=tie_ends.shape[1],
        notes=notes,
        phases=_phases(grid),
    )


def _phases(grid: Grid) -> PhaseSummary | None:
    if grid.phases is None:
        return None
    own, wiring = grid.phases.model, grid.phases.model.wiring
    loaded = np.isin(wiring.bus, own.loads.bus) & wiring.is_phase & wiring.live
    voltages = (np.abs(own.rest_volts[loaded]) / wiring.base_volts[loaded]).tolist()
    return PhaseSummary(
        nodes=int(wiring.live.sum()),
        loads=len(own.loads.names),
        ders=[der.name for der in own.ders],
        control_steps={name: steps for name, (_, steps) in own.positions.items()},
        min_voltage_pu=min(voltages, default=None),
        max_voltage_pu=max(voltages, default=None),
    )


def _total(limits: Floats) -> float | None:
    return math.fsum(limits) if (np.abs(limits) < 1e20).all() else None
