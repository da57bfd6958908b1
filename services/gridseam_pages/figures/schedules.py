"""Figures that hold for one period each, drawn as steps over time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from gridseam.offer import Setpoint
from gridseam_pages.figures.plot import MAX_SERIES, WASH, Json, Plot, as_text, axis, figure, line, stroke
from gridseam_pages.formats import plural


@dataclass(frozen=True)
class Timeline:
    periods: int
    period_minutes: float
    starts_at: datetime | None = None
    """None in a study, which has no date."""

    def label(self, period: int) -> str:
        if self.starts_at is None:
            return f"Period {period + 1}"
        return f"{period + 1}: {self._moment(self.starts_at, period):%H:%M} UTC"

    def edges(self) -> list[str] | list[float]:
        if self.starts_at is None:
            return [period * self.period_minutes / 60 for period in range(self.periods + 1)]
        return [
            f"{self._moment(self.starts_at, period):%Y-%m-%d %H:%M:%S}" for period in range(self.periods + 1)
        ]

    def axis(self) -> Json:
        if self.starts_at is None:
            return axis("Time from the start (h)", zeroline=False)
        return axis("Time (UTC)", type="date", tickformat="%H:%M", hoverformat="%d %b %H:%M")

    def _moment(self, start: datetime, period: int) -> datetime:
        return start + timedelta(minutes=period * self.period_minutes)


def schedule_plot(
    timeline: Timeline, title: str, unit: str, series: Mapping[str, ArrayLike], *, at_ends: bool = False
) -> list[Plot]:
    """One plot, or none if there is nothing to draw. `at_ends`: the values are levels as each period ends."""
    rows = {name: row for name, values in series.items() if len(row := np.asarray(values, dtype=float))}
    rows = {name: row for name, row in rows.items() if len(row) == timeline.periods}
    if timeline.periods == 1 or not rows:
        return []

    count, alike = len(rows), defaultdict(list)
    for name, row in rows.items():
        alike[(row.round(6) + 0.0).tobytes()].append(name)
    # Equal lines would hide each other, so they become one.
    more = {first: f" and {len(rest):,} more" if rest else "" for first, *rest in alike.values()}
    rows = {name: rows[name] for name in more}

    def trace(name: str, row: Sequence[float], style: Json, **keys: object) -> Json:
        if at_ends:
            return line(name, timeline.edges()[1:], row, style, **keys)
        return line(name, timeline.edges(), [*row, row[-1]], style | {"shape": "hv"}, **keys)

    traces, note = [], ""
    if len(rows) > MAX_SERIES:
        table = np.array(list(rows.values()))
        band = {"fill": "tonexty", "fillcolor": WASH}
        traces.append(trace("Lowest", table.min(axis=0), {"width": 0}, showlegend=False, hoverinfo="skip"))
        traces.append(
            trace(f"Range of all {count:,}", table.max(axis=0), {"width": 0}, hoverinfo="skip", **band)
        )
        moving = sorted(rows, key=lambda name: -float(np.ptp(rows[name])))[: MAX_SERIES - 2]
        rows, note = {name: rows[name] for name in moving}, f"Lines for the {len(moving)} that move most."
    traces += [
        trace(as_text(name) + more[name], row.tolist(), stroke(i))
        for i, (name, row) in enumerate(rows.items())
    ]
    layout = {"xaxis": timeline.axis(), "yaxis": axis(unit, hoverformat=",.3f"), "hovermode": "x unified"}
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"}
    return [Plot(title, figure(traces, showlegend=True, legend=legend, **layout), note)]


def setpoint_plots(timeline: Timeline, setpoint: Setpoint | None) -> list[Plot]:
    if setpoint is None:
        return []
    exports, prices = (
        {f"Bus {bus}": row for bus, row in sorted(t.items())} for t in (setpoint.exports_mw, setpoint.prices)
    )
    title = f"Setpoint over {plural(timeline.periods, 'period')}"
    return [
        *schedule_plot(timeline, title, "Export (MW)", exports),
        *schedule_plot(timeline, "Boundary prices", "Price (per MWh)", prices),
    ]
