"""A feeder's flow against its limits, in words. They name its buses, so they are private."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from gridseam.ac.power_flow import Flow
from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import Grid
from gridseam.models.labels import describe
from gridseam.models.networks.radial import Infeeds

ROUNDING = 1e-6  # in p.u., MW or Mvar, or as a share of a current's limit


@dataclass(frozen=True)
class Breach:
    kind: Literal[
        "low voltage", "high voltage", "current", "unbalance", "reactive power", "exchange", "element"
    ]
    excess: float
    text: str


class Checked(NamedTuple):
    """What a power flow makes of an operating point."""

    export_mva: complex
    losses_mw: float
    voltages_pu: Floats  # by bus row
    flows_mw: Floats  # by branch row
    breaches: list[Breach]
    binding: list[str]
    flow: Any  # the network's own record


def breaches(
    grid: Grid,
    infeeds: Infeeds,
    flow: Flow,
    *,
    limit_mw: float | None = None,
    margin_pu: float = 0.0,
    slack: float = ROUNDING,
) -> Iterator[Breach]:
    """Each limit that is passed by more than the slack."""
    for side, row, limit in _voltages(grid, flow, margin_pu, slack):
        text = (
            f"voltage at {describe(grid, 'buses', row)} is {flow.voltages_pu[row]:.6f} p.u., "
            f"{'below' if side < 0 else 'above'} its limit of {limit:g}"
        )
        yield Breach("low voltage" if side < 0 else "high voltage", abs(flow.voltages_pu[row] - limit), text)
    full = flow.loading > 1 + slack
    for row, loading in zip(flow.circuit.rows[full], flow.loading[full], strict=True):
        text = (
            f"{describe(grid, 'branches', row)} carries {100 * loading:.6g}% of the current that "
            f"its rating of {grid.branches.rating_mva[row]:g} MVA allows"
        )
        yield Breach("current", loading - 1, text)
    for bus, mvar in zip(infeeds.buses, flow.supplied_mva.imag, strict=True):
        units = infeeds.units[grid.units.bus[infeeds.units] == grid.buses.number[bus]]
        low, high = grid.units.min_mvar[units].sum(), grid.units.max_mvar[units].sum()
        if (excess := max(low - mvar, mvar - high)) > slack * max(1.0, abs(mvar)):
            where = f" at bus {grid.label('buses', bus)}" if len(infeeds.buses) > 1 else ""
            text = (
                f"the substation supplies {mvar:.6g} Mvar{where}, outside its limits of {low:g} to {high:g}"
            )
            yield Breach("reactive power", excess, text)
    yield from exchange_breaches(flow.export_mva.real, limit_mw, slack)


def exchange_breaches(export_mw: float, limit_mw: float | None, slack: float) -> Iterator[Breach]:
    mw = abs(export_mw)
    if limit_mw is not None and mw - limit_mw > slack * max(1.0, mw):
        text = f"the substation exchanges {mw:.6g} MW, above its limit of {limit_mw:g}"
        yield Breach("exchange", mw - limit_mw, text)


def at_limits(grid: Grid, flow: Flow, margin_pu: float) -> tuple[Ints, Ints]:
    """The rows of the buses, and of the branches, that stand at a limit."""
    buses = [row for _, row, _ in _voltages(grid, flow, margin_pu, -ROUNDING)]
    return np.sort(buses).astype(np.int64), flow.circuit.rows[flow.loading > 1 - 10 * ROUNDING]


def _voltages(grid: Grid, flow: Flow, margin_pu: float, slack: float) -> Iterator[tuple[int, int, float]]:
    """The side, the bus row and the limit. A reference bus's voltage is given, not dispatched."""
    buses = grid.buses
    for side, limits in ((-1, buses.min_voltage_pu + margin_pu), (1, buses.max_voltage_pu - margin_pu)):
        for row in np.flatnonzero(buses.on & ~buses.reference & (side * (flow.voltages_pu - limits) > slack)):
            yield side, int(row), limits[row]
