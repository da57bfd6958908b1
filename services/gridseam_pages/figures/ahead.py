"""The next 24 hours as steps over time, with the outages shaded."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from gridseam.core.arrays import Floats
from gridseam_pages.figures.plot import MAX_SERIES, Json, Plot, as_text, axis, figure, line, stroke

AHEAD = timedelta(hours=24)
_SHADED = 20

Outages = Sequence[tuple[datetime, datetime | None]]


def ahead_plot(
    title: str,
    yaxis: Json,
    rows: Mapping[str, Floats],
    moments: Sequence[datetime],
    outages: Outages,
    *,
    at_ends: bool = False,
) -> list[Plot]:
    """`moments` has the start and the end of each step. `at_ends`: the values are levels as each ends."""
    if not rows:
        return []
    moving = sorted(rows, key=lambda name: float(np.nanmin(rows[name]) - np.nanmax(rows[name])))
    shown = [name for name in rows if name in moving[:MAX_SERIES]]
    edges = [_text(moment) for moment in moments]
    traces = [
        line(as_text(name), edges[1::2] if at_ends else edges, np.repeat(rows[name], 2 - at_ends), stroke(i))
        for i, name in enumerate(shown)
    ]
    times = axis("Time (UTC)", type="date", tickformat="%H:%M", hoverformat="%d %b %H:%M")
    layout = {
        "xaxis": times | {"range": [edges[0], edges[-1]]},
        "yaxis": yaxis,
        "hovermode": "x unified",
        "showlegend": True,
        "shapes": _shades(outages, moments[0], moments[-1]),
    }
    note = f"The {len(shown)} of {len(rows):,} that move most." if len(rows) > len(shown) else ""
    return [Plot(title, figure(traces, **layout), note)]


def _shades(outages: Outages, start: datetime, end: datetime) -> list[Json]:
    look = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    look |= {"fillcolor": "rgba(194,80,10,0.12)", "name": "Outage"}
    soon = [(max(since, start), min(until or end, end)) for since, until in outages if since < end]
    return [
        look | {"x0": _text(since), "x1": _text(until), "showlegend": not position}
        for position, (since, until) in enumerate(soon[:_SHADED])
    ]


def _text(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S}"
