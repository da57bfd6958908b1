"""An unbalanced feeder's voltage on each phase, along the way from its substation."""

import numpy as np

from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel
from gridseam_pages.figures.plot import MUTED, Plot, as_text, axis, figure, line, stroke

_NAMED = 2000  # up to so many buses, each point tells its name
_NOTE = "To ground. The limits hold at buses with a load. On a split-phase service, 1 and 2 are its legs."


def phase_plots(model: FeederModel, dispatch: Dispatch, period: int) -> list[Plot]:
    grid, voltages = model.limited(model.grid), np.array(dispatch.phase_voltages_pu[period], dtype=float)
    if grid.phases is None or len(voltages) != len(grid.buses.on):
        return []
    wiring, traces = grid.phases.model.wiring, []
    distance, parent, in_km = wiring.paths()
    for phase in range(3):
        buses = np.flatnonzero(np.isfinite(voltages[: len(parent), phase] + distance))
        # A piece from each bus's parent to the bus, and then a gap.
        ends = np.column_stack([np.where(parent[buses] < 0, buses, parent[buses]), buses, buses]).ravel()
        gaps = np.tile([0.0, 0.0, np.nan], len(buses))
        names = {"text": [as_text(wiring.buses[bus]) for bus in ends]} if len(parent) <= _NAMED else {}
        style = stroke(phase, width=1.5 if names else 1)
        more = {"mode": "lines+markers", "marker": {"size": 4}, **names} if names else {}
        traces.append(line(f"Phase {phase + 1}", distance[ends], voltages[ends, phase] + gaps, style, **more))
    limited, far = np.isfinite(grid.buses.max_voltage_pu), distance[np.isfinite(distance)].max()
    own = (grid.buses.min_voltage_pu[limited][:1], grid.buses.max_voltage_pu[limited][:1])
    for position, limit in enumerate(np.concatenate(own)):
        style = stroke(4, color=MUTED, width=1.5)
        traces.append(line("Limits", [0.0, far], [limit, limit], style, showlegend=not position))
    xaxis = axis("Distance from the substation (km)" if in_km else "Lines from the substation")
    yaxis = axis("Voltage (p.u.)", hoverformat=".4f")
    return [Plot("Voltage by phase", figure(traces, xaxis=xaxis, yaxis=yaxis), _NOTE)]
