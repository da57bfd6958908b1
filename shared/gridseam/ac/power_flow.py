"""The AC power flow, by power-grid-model. It shares no equation with the optimiser, so it can check it."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from gridseam.ac.circuit import Circuit
from gridseam.core.arrays import Floats
from gridseam.core.libraries import require
from gridseam.grids.grid import Grid
from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel
from gridseam.models.networks.radial import Infeeds
from gridseam.models.networks.substation import idle_outputs

# The case is in per unit, so every bus gets this one rated voltage, whatever its own.
_VOLTS = 1e4
_WATTS_PER_MW = 1e6
_OHMS = _VOLTS**2 / _WATTS_PER_MW  # that take 1 MW at 1 p.u.
_STIFF_SOURCE_VA = 1e22


@dataclass(frozen=True, eq=False)
class Flow:
    """The state of a feeder in one period."""

    circuit: Circuit
    voltages_pu: Floats  # by bus row
    entering_mva: Any  # complex, [from or to, live branch]
    supplied_mva: Any  # complex, by infeed bus

    @property
    def export_mva(self) -> complex:
        return complex(-self.supplied_mva.sum())

    @property
    def losses_mw(self) -> float:
        return float(self.entering_mva.real.sum() + self.circuit.no_load_mw @ self.voltages_pu**2)

    @property
    def loading(self) -> Floats:
        """Each live branch's current over its limit, at the end where that is greater."""
        currents = np.abs(self.entering_mva) / self.voltages_pu[self.circuit.ends]
        return np.asarray((currents / self.circuit.rating_mva).max(axis=0))


@dataclass(frozen=True)
class Controls:
    """What a feeder's operator sets in one period. The lists are those of a `Dispatch`."""

    generation_mw: list[float]
    generation_mvar: list[float]
    storage_mw: list[float]
    tap_positions: dict[int, int]


def dispatched_mva(model: FeederModel, grid: Grid, dispatch: Dispatch, period: int) -> Any:
    """The complex power of the DERs and stores, by bus row. `grid` is the model's in that period."""
    outputs = np.array(dispatch.generation_mw[period]) + 1j * np.array(dispatch.generation_mvar[period])
    mva = _by_bus(model, grid, outputs)
    np.add.at(
        mva, grid.positions(grid.stores.bus), dispatch.storage_mw[period] if dispatch.storage_mw else []
    )
    return mva


def idle_mva(model: FeederModel, grid: Grid) -> Any:
    """The same, with the stores still and each DER as near to nothing as its limits allow."""
    return _by_bus(model, grid, idle_outputs(grid))


def _by_bus(model: FeederModel, grid: Grid, outputs: Any) -> Any:
    units, mva = model.dispatchable_units(), np.zeros(len(grid.buses.on), complex)
    np.add.at(mva, grid.positions(grid.units.bus[units]), outputs[units])
    return mva


def solve_flow(model: FeederModel, grid: Grid, devices_mva: Any, taps: Mapping[int, int]) -> Flow | None:
    """`grid` is the model's in one period, and the devices' power is by bus row. None: no solution."""
    circuit = Circuit.of(grid, model.infeeds.buses).tapped(model.changers, taps)
    return _solve(grid, circuit, model.infeeds, devices_mva - grid.buses.load_mw - 1j * grid.buses.load_mvar)


def _solve(grid: Grid, circuit: Circuit, infeeds: Infeeds, injections_mva: Any) -> Flow | None:
    """`injections_mva` is the complex power into each bus, but for shunts and infeeds."""
    library = require("power_grid_model")
    tables: dict[str, Any] = {}

    def add(component: str, count: int, **attributes: Any) -> None:
        table = library.initialize_array("input", component, count)
        table["id"] = sum(map(len, tables.values())) + np.arange(count)
        for name, values in attributes.items():
            table[name] = values
        tables[component] = table

    nodes, shunts = np.arange(len(grid.buses.on)), circuit.bus_shunt
    watts, constant = injections_mva * _WATTS_PER_MW, library.LoadGenType.const_power
    add("node", len(nodes), u_rated=_VOLTS)
    source = {"u_ref": infeeds.voltage_pu, "u_ref_angle": 0, "sk": _STIFF_SOURCE_VA}
    add("source", len(infeeds.buses), node=infeeds.buses, status=1, **source)
    power = {"p_specified": watts.real, "q_specified": watts.imag}
    add("sym_gen", len(nodes), node=nodes, status=1, type=constant, **power)
    add("shunt", len(nodes), node=nodes, status=1, g1=shunts.real / _OHMS, b1=shunts.imag / _OHMS, g0=0, b0=0)
    # Its branch has a transformer at the from end only, so the other's ratio moves into the impedance.
    ohms = _OHMS * circuit.ratio[1] ** 2
    series, shunt = circuit.impedance * ohms, 2 * circuit.shunt / ohms
    ends = {"from_node": circuit.ends[0], "to_node": circuit.ends[1], "from_status": 1, "to_status": 1}
    pi = {"r1": series.real, "x1": series.imag, "g1": shunt.real, "b1": shunt.imag}
    ratio = {"k": circuit.ratio[0] / circuit.ratio[1], "theta": circuit.shift_rad}
    add("generic_branch", len(circuit.rows), **ends, **pi, **ratio)

    errors = import_module("power_grid_model.errors")
    try:
        result = library.PowerGridModel(tables).calculate_power_flow(max_iterations=50)
    except (errors.IterationDiverge, errors.SparseMatrixError):
        return None
    entering = np.zeros((2, 0), dtype=complex)
    if len(circuit.rows):
        flows = result["generic_branch"]
        entering = np.stack([flows[f"p_{e}"] + 1j * flows[f"q_{e}"] for e in ("from", "to")]) / _WATTS_PER_MW
    voltages = result["node"]["u_pu"]
    # A stiff source's own figure is a small difference of huge numbers, so the bus's balance gives it.
    drawn = shunts.conj() * voltages**2 - injections_mva
    np.add.at(drawn, circuit.ends, entering)
    return Flow(circuit, voltages, entering, drawn[infeeds.buses])
