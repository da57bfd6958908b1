"""Figures that hold for one period each, drawn as steps over time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.products import ENERGY, KINDS
from gridseam.core.setpoint import Setpoint
from gridseam_pages.figures.plot import (
    MAX_SERIES,
    WASH,
    Json,
    Plot,
    as_text,
    axis,
    figure,
    hatching,
    line,
    numbers,
    stroke,
)
from gridseam_pages.formats import plural


@dataclass(frozen=True)
class TimeAxis:
    periods: int
    period_minutes: float
    starts_at: datetime | None = None
    """None in a study, which has no date."""

    marked: int | None = None
    """The period that the rest of the page is about."""

    def period_at(self, moment: datetime) -> int:
        """The first, unless the moment lies in another."""
        period = (moment - (self.starts_at or moment)) // timedelta(minutes=self.period_minutes)
        return period if 0 <= period < self.periods else 0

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

    def layout(self, unit: str) -> Json:
        shapes = []
        if self.marked is not None:
            ends = dict(zip(("x0", "x1"), self.edges()[self.marked :], strict=False))
            look = {"fillcolor": "rgba(23,33,43,0.09)", "line": {"width": 0}, "layer": "below"}
            entry = {"name": f"Period {self.marked + 1}", "showlegend": True}
            shapes.append({"type": "rect", "yref": "paper", "y0": 0, "y1": 1, **ends, **look, **entry})
        return {
            "xaxis": self._axis() | {"range": self.edges()[:: self.periods]},
            "yaxis": axis(unit, hoverformat=",.3f"),
            "hovermode": "x unified",
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "shapes": shapes,
        }

    def _axis(self) -> Json:
        if self.starts_at is None:
            return axis("Time from the start (h)", zeroline=False)
        return axis("Time (UTC)", type="date", tickformat="%H:%M", hoverformat="%d %b %H:%M")

    def _moment(self, start: datetime, period: int) -> datetime:
        return start + timedelta(minutes=period * self.period_minutes)


def schedule_plot(
    timeline: TimeAxis, title: str, unit: str, series: Mapping[str, ArrayLike], *, at_ends: bool = False
) -> list[Plot]:
    """One plot, or none if there is nothing to draw. `at_ends`: the values are levels as each period ends."""
    rows = {name: row for name, values in series.items() if len(row := np.asarray(values, dtype=float))}
    rows = {name: row for name, row in rows.items() if len(row) == timeline.periods}
    if timeline.periods == 1 or not rows:
        return []

    count, alike = len(rows), defaultdict(list)
    for name, row in rows.items():
        alike[(row.round(3) + 0.0).tobytes()].append(name)
    # Equal lines would hide each other, so they become one.
    more = {first: f" (+{len(rest):,} alike)" if rest else "" for first, *rest in alike.values()}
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
    return [Plot(title, figure(traces, **timeline.layout(unit)), note)]


def stack_plot(timeline: TimeAxis, title: str, unit: str, series: Mapping[str, ArrayLike]) -> list[Plot]:
    """Parts of a sum. Those that move most are shown apart, on top of the rest."""
    rows = {name: np.asarray(values, dtype=float) for name, values in series.items()}
    if timeline.periods == 1 or not rows:
        return []
    if len(rows) > MAX_SERIES:
        ranked = sorted(rows, key=lambda name: -float(np.ptp(rows[name])))
        moving, rest = ranked[: MAX_SERIES - 1], ranked[MAX_SERIES - 1 :]
        others = {f"{len(rest):,} others": np.sum([rows[name] for name in rest], axis=0)}
        rows = others | {name: rows[name] for name in reversed(moving)}
    width = timeline.period_minutes * (1 / 60 if timeline.starts_at is None else 60_000)
    bars = {"type": "bar", "x": timeline.edges()[:-1], "offset": 0, "width": width}
    traces = [
        bars | {"name": as_text(name), "y": numbers(row), "marker": hatching(i)}
        for i, (name, row) in enumerate(rows.items())
    ]
    return [Plot(title, figure(traces, barmode="relative", **timeline.layout(unit)))]


def setpoint_plots(timeline: TimeAxis, setpoint: Setpoint | None) -> list[Plot]:
    if setpoint is None:
        return []
    plots, trades = [], sorted(setpoint.trades(), key=lambda trade: trade.bus)
    for product in (ENERGY, *setpoint.awards):
        own = {
            f"Bus {each.bus}" if KINDS[each.kind].by_bus else "All": each
            for each in trades
            if each.product == product
        }
        traits = KINDS[setpoint.awards[product].kind if product != ENERGY else "energy"]
        titles = f"Award of {product}", traits.what.capitalize(), f"Prices of {product}"
        if product == ENERGY:
            titles = f"Setpoint over {plural(timeline.periods, 'period')}", "Export", "Boundary prices"
        amounts, prices = (
            {name: getattr(each, key) for name, each in own.items()} for key in ("amounts", "prices")
        )
        plots += schedule_plot(timeline, titles[0], f"{titles[1]} ({traits.unit})", amounts)
        plots += schedule_plot(timeline, titles[2], f"Price ({traits.price_unit})", prices)
    return plots
