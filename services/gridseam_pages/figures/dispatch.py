"""A participant's own dispatch. It is private: only its agent's page and a study's report show it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.tolerances import SAME_MW, SHOWN_MW
from gridseam.models.base import Dispatch, Model
from gridseam.models.feeder import FeederModel
from gridseam.models.grid_model import GridModel
from gridseam_pages.figures.phases import phase_plots
from gridseam_pages.figures.plot import (
    BLUE,
    MUTED,
    Json,
    Plot,
    as_text,
    axis,
    figure,
    line,
    numbers,
    stroke,
)
from gridseam_pages.figures.schedules import TimeAxis, schedule_plot, stack_plot

_MAX_BARS = 16
_MAX_UNIT_ROWS = 26


@dataclass(frozen=True)
class UnitOutput:
    row: int
    """Of the case's unit table, from 1."""

    mw: float
    mvar: float | None = None
    name: str = ""
    bus: int | None = None
    min_mw: float | None = None
    max_mw: float | None = None

    @property
    def state(self) -> str:
        if self.min_mw is None or self.max_mw is None:
            return ""
        if self.max_mw - self.min_mw < SAME_MW:
            return "fixed"
        if self.mw > self.max_mw - SAME_MW:
            return "at maximum"
        return "at minimum" if self.mw < self.min_mw + SAME_MW else "between limits"


def units_of(model: Model | None, dispatch: Dispatch, period: int) -> list[UnitOutput]:
    """Without the model that was dispatched, only the outputs are known."""
    outputs = dispatch.generation_mw[period] if dispatch.generation_mw else []
    mvar = dispatch.generation_mvar[period] if dispatch.generation_mvar else [None] * len(outputs)
    if not isinstance(model, GridModel) or len(model.grid.units.bus) != len(outputs):
        return [UnitOutput(row + 1, mw, mvar[row]) for row, mw in enumerate(outputs)]
    table = model.grid.units
    rows = np.union1d(model.dispatchable_units(), np.flatnonzero(outputs)).tolist()
    return [
        UnitOutput(
            row + 1,
            outputs[row],
            mvar[row],
            table.name[row] if table.name else "",
            int(table.bus[row]),
            float(table.min_mw[row]),
            float(table.max_mw[row]),
        )
        for row in rows
    ]


def dispatch_plots(model: Model | None, dispatch: Dispatch, timeline: TimeAxis, period: int) -> list[Plot]:
    units = units_of(model, dispatch, period)
    plots = [Plot("Unit outputs", _outputs(units))] if units else []
    if dispatch.phase_voltages_pu and isinstance(model, FeederModel):
        plots += phase_plots(model, dispatch, period)
    elif dispatch.voltages_pu and isinstance(model, FeederModel):
        plots += _voltages(model, dispatch.voltages_pu[period])
    series = {f"Unit {unit.row}": [row[unit.row - 1] for row in dispatch.generation_mw] for unit in units}
    power, energy = (
        {f"Store {number}": column for number, column in enumerate(np.transpose(table), 1)}
        for table in (dispatch.storage_mw, dispatch.stored_mwh)
    )
    return [
        *plots,
        *stack_plot(timeline, "Generation over time", "Output (MW)", series),
        *_commitment(model, dispatch, timeline),
        *_reserves(dispatch, timeline),
        *stack_plot(timeline, "Load that is shed", "Shed (MW)", _shed(model, dispatch)),
        *schedule_plot(timeline, "Storage power", "Discharge (MW)", power),
        *schedule_plot(timeline, "Stored energy", "At the period's end (MWh)", energy, at_ends=True),
    ]


def _reserves(dispatch: Dispatch, timeline: TimeAxis) -> Iterator[Plot]:
    for product, by_unit in dispatch.reserves_mw.items():
        tables = {"Unit": by_unit, "Store": dispatch.store_reserves_mw.get(product, [])}
        held = {
            f"{kind} {number}": column
            for kind, table in tables.items()
            for number, column in enumerate(np.transpose(table), 1)
            if column.max() > SHOWN_MW
        }
        yield from stack_plot(timeline, f"Who holds {product}", "Reserve (MW)", held)


def _commitment(model: Model | None, dispatch: Dispatch, timeline: TimeAxis) -> list[Plot]:
    """A row for each unit that is off at some time or could be, with those that run longest on top."""
    on = np.transpose(dispatch.committed)
    if not on.size or timeline.periods == 1:
        return []
    grid = model.grid if isinstance(model, GridModel) and len(model.grid.units.on) == len(on) else None
    free = np.flatnonzero(grid.units.committable if grid else ~on.all(axis=1))
    # Where there are too many to read, those that start or stop come before those that do neither.
    shown = free[np.argsort(-np.ptp(on[free], axis=1), kind="stable")][:_MAX_UNIT_ROWS]
    shown = shown[np.argsort(on[shown].sum(axis=1), kind="stable")]
    names = [as_text(grid.label("units", row) if grid else str(row + 1)) for row in shown.tolist()]
    edges, places, times = timeline.edges(), list[int | None](), list[str | float | None]()
    for place, row in enumerate(on[shown]):
        for start, end in np.flatnonzero(np.diff(row, prepend=0, append=0)).reshape(-1, 2).tolist():
            places += [place, place, None]
            times += [edges[start], edges[end], None]
    style = {"color": BLUE, "width": min(14, max(4, 160 // max(len(names), 1)))}
    trace = {"type": "scatter", "mode": "lines", "x": times, "y": places, "line": style, "hoverinfo": "x"}
    rows = {
        "tickvals": list(range(len(names))),
        "ticktext": names,
        "tickfont": {"size": 11 if len(names) <= _MAX_BARS else 9, "color": MUTED},
        "zeroline": False,
        "range": [-1, len(names)],
    }
    layout = timeline.layout("") | {"hovermode": "closest", "showlegend": False, "yaxis": axis("", **rows)}
    note = "A bar is a time in which the unit runs." + (
        f" It shows {len(shown)} of the {len(free):,} that can stop." * (len(free) > len(shown))
    )
    return [Plot("Units that are on", figure([trace], **layout), note)] if names else []


def _shed(model: Model | None, dispatch: Dispatch) -> dict[str, Floats]:
    by_bus = np.transpose(dispatch.shed_mw)
    grid = model.grid if isinstance(model, GridModel) and len(model.grid.buses.on) == len(by_bus) else None
    return {
        f"Bus {grid.label('buses', row) if grid else row + 1}": mw
        for row, mw in enumerate(by_bus)
        if mw.any()
    }


def _outputs(units: list[UnitOutput]) -> Json:
    rows = [unit.row for unit in units]
    outputs = numbers([unit.mw for unit in units])
    traces = [{"type": "bar", "name": "Output", "x": rows, "y": outputs, "marker": {"color": BLUE}}]
    if units[0].max_mw is not None:
        tops = {"name": "Maximum", "y": numbers(np.array([unit.max_mw for unit in units], dtype=float))}
        traces.insert(
            0, traces[0] | tops | {"marker": {"color": "#fff", "line": {"width": 1, "color": MUTED}}}
        )
    kind = {"type": "category"} if len(units) <= _MAX_BARS else {}
    xaxis = axis("Unit (row of the case)", showgrid=False, zeroline=False, tickangle=0, **kind)
    return figure(
        traces, xaxis=xaxis, yaxis=axis("Output (MW)", hoverformat=",.3f"), bargap=0.35, barmode="overlay"
    )


def _voltages(model: FeederModel, voltages: list[float]) -> list[Plot]:
    buses = model.limited(model.grid).buses
    if len(voltages) != len(buses.number):
        return []
    names, live, few = buses.number[buses.on].astype(str), np.array(voltages)[buses.on], buses.on.sum() <= 200
    marker = {"size": 8 if few else 3, "color": BLUE}
    traces = [line("Voltage", names, live, {}, mode="markers", marker=marker)]
    free, margin = np.where(buses.reference, np.nan, 1.0), model.voltage_margin_pu
    for position, limits in enumerate([buses.min_voltage_pu + margin, buses.max_voltage_pu - margin]):
        style = stroke(1, color=MUTED, width=1.5, shape="hvh")
        traces.append(line("Limits", names, (free * limits)[buses.on], style, showlegend=not position))
    xaxis, yaxis = axis("Bus", type="category", showgrid=False), axis("Voltage (p.u.)", hoverformat=".4f")
    return [Plot("Voltages", figure(traces, xaxis=xaxis, yaxis=yaxis))]
