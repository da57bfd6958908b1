"""Plots of weeks or years: sums by month, duration curves and heat maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam_pages.figures.plot import (
    MAX_SERIES,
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

_MOST_POINTS = 1000
_MOST_CELLS = 40_000
_MONTHS_FROM_DAYS = 45
_SCALE = [[0, "#f7fbff"], [0.35, "#9ecae1"], [0.7, "#2171b5"], [1, "#08204b"]]


@dataclass(frozen=True)
class LongRun:
    periods: int
    period_minutes: float
    labels: Sequence[str] = ()

    @cached_property
    def moments(self) -> list[datetime]:
        """On the local clock. Empty unless the periods have time stamps."""
        try:
            return [
                datetime.fromisoformat(label).replace(tzinfo=None) for label in self.labels if label[4] == "-"
            ]
        except (ValueError, IndexError):
            return []

    @cached_property
    def days(self) -> tuple[Ints, Floats]:
        """By period: its day from 0, and the hour of the day at which it starts."""
        minutes = np.arange(self.periods) * self.period_minutes
        if len(self.moments) == self.periods:
            midnight = self.moments[0].replace(hour=0, minute=0, second=0)
            minutes = np.array([(each - midnight).total_seconds() / 60 for each in self.moments])
        return (minutes // 1440).astype(np.int64), minutes % 1440 / 60

    @cached_property
    def groups(self) -> tuple[str, list[str]]:
        """What the periods are summed by, and each period's group: months, or for a short study days."""
        day, dated = self.days[0], len(self.moments) == self.periods
        if day.max() >= _MONTHS_FROM_DAYS:
            if dated:
                return "month", [f"{each:%b %Y}" for each in self.moments]
            return "30 days", [f"Days {30 * each + 1} to {30 * each + 30}" for each in (day // 30).tolist()]
        if day.max() == 0:
            return "hour", [f"{int(hour):02}:00" for hour in self.days[1]]
        return "day", [f"{at.day} {at:%b}" for at in self.moments] if dated else [f"Day {d + 1}" for d in day]

    def sums(self, values: Sequence[float] | Floats) -> dict[str, float]:
        found = dict.fromkeys(self.groups[1], 0.0)
        for group, value in zip(self.groups[1], values, strict=True):
            found[group] += value
        return found


def sums_plot(calendar: LongRun, title: str, unit: str, series: Mapping[str, Floats]) -> list[Plot]:
    """Stacked bars. Those that are smallest become one."""
    rows = {name: row for name, row in series.items() if np.abs(row).sum() > 0.005}
    if len(rows) > MAX_SERIES:
        ranked = sorted(rows, key=lambda name: -abs(rows[name].sum()))
        rest = ranked[MAX_SERIES - 1 :]
        others = {f"{len(rest):,} others": np.sum([rows[name] for name in rest], axis=0)}
        rows = {name: rows[name] for name in ranked[: MAX_SERIES - 1]} | others
    traces: list[Json] = [
        {
            "type": "bar",
            "name": as_text(name),
            "x": [*sums],
            "y": numbers([*sums.values()]),
            "marker": hatching(i),
        }
        for i, (name, sums) in enumerate((name, calendar.sums(row)) for name, row in rows.items())
    ]
    layout = {
        "xaxis": axis("", type="category"),
        "yaxis": axis(unit, hoverformat=",.0f"),
        "barmode": "relative",
    }
    drawn = figure(traces, **layout, showlegend=True, hovermode="x unified")
    drawn["layout"]["legend"]["traceorder"] = "normal"
    return [Plot(f"{title} by {calendar.groups[0]}", drawn)] if traces and calendar.periods > 1 else []


def duration_plot(calendar: LongRun, prices: Mapping[str, Floats]) -> list[Plot]:
    kept = np.unique(np.linspace(0, calendar.periods - 1, _MOST_POINTS).round().astype(np.int64))
    hours = np.r_[kept, calendar.periods] * calendar.period_minutes / 60
    traces = [
        line(as_text(name), hours, -np.sort(-row)[np.r_[kept, -1]], stroke(i, shape="hv"))
        for i, (name, row) in enumerate(prices.items())
    ]
    if not traces:
        return []
    (low, high), note = usual_range(prices)
    margin = 0.05 * (high - low) or 1.0
    yaxis = axis("Price (per MWh)", hoverformat=",.2f", range=[low - margin, high + margin])
    drawn = figure(traces, xaxis=axis("Hours at or above the price"), yaxis=yaxis, hovermode="x unified")
    return [Plot("Price duration", drawn, note)]


def heat_map(calendar: LongRun, title: str, prices: Floats, scale: tuple[float, float]) -> Plot:
    """Days across, and the time of day down. A cell is the mean of its periods."""
    day, hour = calendar.days
    step = max(calendar.period_minutes / 60, 24 * (day.max() + 1) / _MOST_CELLS)
    step = min(step if step == calendar.period_minutes / 60 else np.ceil(step), 24.0)
    row, shape = (hour / step + 1e-9).astype(np.int64), (int(np.ceil(24 / step)), int(day.max()) + 1)
    total, count = np.zeros((2, *shape))
    np.add.at(total, (row, day), prices)
    np.add.at(count, (row, day), 1)
    means = np.divide(total, count, out=np.full(shape, np.nan), where=count > 0).round(2)
    dated = len(calendar.moments) == calendar.periods
    across = {"x0": f"{calendar.moments[0]:%Y-%m-%d}", "dx": 86_400_000} if dated else {"x0": 1, "dx": 1}
    trace = {
        "type": "heatmap",
        "z": [numbers(each) for each in means],
        "y0": step / 2,
        "dy": step,
        **across,
        "zmin": scale[0],
        "zmax": scale[1],
        "colorscale": _SCALE,
        "colorbar": {"thickness": 10, "outlinewidth": 0},
        "hoverongaps": False,
        "hovertemplate": "%{x}, hour %{y}: %{z:,.2f} per MWh<extra></extra>",
    }
    few = {"dtick": 86_400_000 if dated else 1} if shape[1] <= 10 else {}
    xaxis = axis("", type="date", tickformat="%-d %b", **few) if dated else axis("Day", **few)
    yaxis = axis("Hour of the day", range=[24, 0], dtick=6, showgrid=False, zeroline=False)
    return Plot(title, figure([trace], xaxis=xaxis | {"showgrid": False}, yaxis=yaxis))


def usual_range(prices: Mapping[str, Floats]) -> tuple[tuple[float, float], str]:
    """A scale that a few hours of shortage do not flatten, and the note that says so."""
    every = np.concatenate(list(prices.values()))
    low, high = np.quantile(every, [0.01, 0.99]).tolist()
    if np.ptp(every) <= 3 * (high - low) or high == low:
        return (float(every.min()), float(every.max())), ""
    return (
        low,
        high,
    ), f"The scale leaves out the rarest prices, which run from {every.min():,.0f} to {every.max():,.0f}."
