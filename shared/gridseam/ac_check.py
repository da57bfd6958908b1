"""What the full AC power flow makes of a feeder's dispatch, by way of power-grid-model."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
from pydantic import Field

from gridseam.arrays import Floats, Ints
from gridseam.errors import InputError
from gridseam.grids.grid import Grid
from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel
from gridseam.network import Record

# The case is in per unit, so every bus gets this one rated voltage, whatever its own.
_VOLTS = 1e4
_WATTS_PER_MW = 1e6
_STIFF_SOURCE_VA = 1e22
_LEAST_IMPEDANCE_PU = 1e-8  # a switch has none, and no admittance can be formed from that
_SLACK = 1e-6  # in p.u., MW or Mvar: less than this beyond a limit is rounding


class AcCheck(Record):
    """Lists run over periods. An entry is None where the power flow has no solution."""

    losses_mw: list[float | None] = Field(description="In the branches. The linear model has none.")
    export_mw: list[float | None] = Field(description="At the substation, which makes up the losses.")
    voltage_error_pu: list[float | None] = Field(description="The most that the linear model is off.")
    voltages_pu: list[list[float] | None] = Field(description="By row of the bus table.")
    violations: list[str] = Field(description="Each limit that is broken. Private, like the dispatch.")


def require_ac() -> Any:
    """The power-flow library. Call this early to fail before any work is done."""
    try:
        return import_module("power_grid_model")
    except ImportError:
        raise InputError(
            "the AC check needs power-grid-model: add the `ac` extra with: pip install 'gridseam[ac]'"
        ) from None


def check_ac(model: FeederModel, dispatch: Dispatch, *, limit_mw: float | None = None) -> AcCheck:
    """Run an AC power flow in each period, with DERs and stores at their dispatched outputs.

    Voltages are held against the case's own limits, without the model's margin. `limit_mw` is the limit on
    the exchange at the substation.
    """
    if not isinstance(model, FeederModel):
        raise InputError("the AC check is for feeders read from a case: leave it out for this model")
    grid, periods = model.grid, len(dispatch.generation_mw)
    shapes = [np.shape(dispatch.generation_mvar), np.shape(dispatch.voltages_pu)]
    stores = len(dispatch.storage_mw[0]) if dispatch.storage_mw else 0
    if shapes != [(periods, len(grid.units.bus)), (periods, len(grid.buses.on))] or stores != len(
        model.storage
    ):
        raise InputError(f"this dispatch is not of the feeder {grid.name}: pass the model that gave it")
    flow = _PowerFlow(model)
    series: dict[str, list[Any]] = {name: [] for name in AcCheck.model_fields if name != "violations"}
    violations: list[str] = []
    for period in range(periods):
        injections = _injections_mva(model, dispatch, period)
        solved = flow.solve(injections)
        if solved is None:
            entries: list[Any] = [None] * len(series)
            found = ["the AC power flow has no solution, so the voltage may collapse: lower the loading"]
        else:
            voltages, ends = solved
            shunts = (grid.buses.shunt_mw - 1j * grid.buses.shunt_mvar) * voltages**2
            export = complex(injections.sum() - shunts.sum() - ends.sum())
            error = np.abs(voltages - dispatch.voltages_pu[period]).max()
            entries = [float(ends.real.sum()), export.real, float(error), voltages.tolist()]
            found = [
                *_network_violations(model, voltages, ends),
                *_substation_violations(model, export, limit_mw),
            ]
        for values, entry in zip(series.values(), entries, strict=True):
            values.append(entry)
        violations += [f"period {period + 1}: {line}" if periods > 1 else line for line in found]
    return AcCheck(violations=violations, **series)


def _injections_mva(model: FeederModel, dispatch: Dispatch, period: int) -> Any:
    """Complex power into each bus, but for shunts and the substation."""
    grid, units = model.grid, model.dispatchable_units()
    load_mw, load_mvar = model.loads(period, len(dispatch.generation_mw))
    injections = -(load_mw + 1j * load_mvar)
    output = np.array(dispatch.generation_mw[period]) + 1j * np.array(dispatch.generation_mvar[period])
    np.add.at(injections, grid.positions(grid.units.bus[units]), output[units])
    if model.storage:
        at = grid.positions(np.array([store.bus for store in model.storage]))
        np.add.at(injections, at, dispatch.storage_mw[period])
    return injections


def _network_violations(model: FeederModel, voltages: Floats, ends: Any) -> Iterator[str]:
    buses, branches = model.grid.buses, model.grid.branches
    for side, limits, sign in (("below", buses.min_voltage_pu, -1), ("above", buses.max_voltage_pu, 1)):
        for row in np.flatnonzero(buses.on & (sign * (voltages - limits) > _SLACK)):
            if row != model.tree.root:  # given, not dispatched
                yield (
                    f"voltage at bus {buses.number[row]} is {voltages[row]:.6f} p.u., "
                    f"{side} its limit of {limits[row]:g}"
                )
    live, loading = model.grid.live_branches(), np.abs(ends).max(axis=0)
    for i in np.flatnonzero(loading > branches.rating_mva[live] + _SLACK):
        row = live[i]
        yield (
            f"branch {row + 1} ({branches.from_bus[row]}-{branches.to_bus[row]}) carries "
            f"{loading[i]:.6g} MVA, above its rating of {branches.rating_mva[row]:g}"
        )


def _substation_violations(model: FeederModel, export: complex, limit_mw: float | None) -> Iterator[str]:
    units, row = model.grid.units, model.tree.substation
    if not units.min_mvar[row] - _SLACK <= -export.imag <= units.max_mvar[row] + _SLACK:
        yield (
            f"the substation supplies {-export.imag:.6g} Mvar, outside its limits of "
            f"{units.min_mvar[row]:g} to {units.max_mvar[row]:g}"
        )
    if limit_mw is not None and abs(export.real) > limit_mw + _SLACK:
        yield f"the substation exchanges {abs(export.real):.6g} MW, above its limit of {limit_mw:g}"


class _PowerFlow:
    """A feeder in power-grid-model's terms. Its nodes' ids are the rows of the bus table."""

    def __init__(self, model: FeederModel) -> None:
        self._library = require_ac()
        self._next_id = 0
        grid = model.grid
        nodes, live = np.arange(len(grid.buses.on)), grid.live_branches()
        siemens_per_mw = _WATTS_PER_MW / _VOLTS**2
        self._tables: dict[str, Any] = {}
        self._add("node", len(nodes), u_rated=_VOLTS)
        voltage_pu = grid.units.voltage_pu[model.tree.substation]
        self._add("source", 1, node=model.tree.root, status=1, u_ref=voltage_pu, sk=_STIFF_SOURCE_VA)
        self._add("sym_gen", len(nodes), node=nodes, status=1, type=self._library.LoadGenType.const_power)
        conductance, susceptance = siemens_per_mw * np.stack([grid.buses.shunt_mw, grid.buses.shunt_mvar])
        self._add("shunt", len(nodes), node=nodes, status=1, g1=conductance, b1=susceptance, g0=0, b0=0)
        if len(live):
            self._add_branches(grid, live)

    def solve(self, injections_mva: Any) -> tuple[Floats, Any] | None:
        """Voltages by bus row, and the complex power into each live branch as [from or to, branch]."""
        self._tables["sym_gen"]["p_specified"] = injections_mva.real * _WATTS_PER_MW
        self._tables["sym_gen"]["q_specified"] = injections_mva.imag * _WATTS_PER_MW
        errors = import_module("power_grid_model.errors")
        try:
            result = self._library.PowerGridModel(self._tables).calculate_power_flow(max_iterations=50)
        except (errors.IterationDiverge, errors.SparseMatrixError):
            return None
        ends = np.zeros((2, 0), dtype=complex)
        if "generic_branch" in result:
            flows = result["generic_branch"]
            ends = np.stack([flows[f"p_{end}"] + 1j * flows[f"q_{end}"] for end in ("from", "to")])
        return result["node"]["u_pu"], ends / _WATTS_PER_MW

    def _add_branches(self, grid: Grid, live: Ints) -> None:
        table, ohms = grid.branches, _VOLTS**2 / (grid.base_mva * _WATTS_PER_MW)
        resistance, reactance = table.resistance_pu[live], table.reactance_pu[live]
        reactance = np.where(
            np.hypot(resistance, reactance) < _LEAST_IMPEDANCE_PU, _LEAST_IMPEDANCE_PU, reactance
        )
        self._add(
            "generic_branch",
            len(live),
            from_node=grid.positions(table.from_bus[live]),
            to_node=grid.positions(table.to_bus[live]),
            from_status=1,
            to_status=1,
            r1=resistance * ohms,
            x1=reactance * ohms,
            g1=0,
            b1=table.charging_pu[live] / ohms,
            k=table.tap[live],
            theta=0,  # in a tree, a phase shift moves no power
        )

    def _add(self, component: str, count: int, **attributes: Any) -> None:
        table = self._tables[component] = self._library.initialize_array("input", component, count)
        table["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in attributes.items():
            table[name] = values
