"""What every plot shares. A series differs from the next in its dash or hatching as well as its colour."""

import html
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Floats

Json = dict[str, Any]

INK, MUTED, GRID = "#17212b", "#5a6775", "#e6eaee"
BLUE, ORANGE, GREEN = "#1668a8", "#c2500a", "#0b7a5c"
WASH = "rgba(22,104,168,0.10)"
MAX_SERIES = 6

_COLOURS = (BLUE, ORANGE, GREEN, "#9c4f96", "#8a6d00", INK)
_DASHES = ("solid", "9px,4px", "2px,3px", "10px,3px,2px,3px", "16px,5px", "5px,5px")
_HATCHES = ("", "/", ".", "\\", "-", "x")
_FONT = "Inter, system-ui, 'Segoe UI', Roboto, Arial, sans-serif"
_LONGEST_NAME = 28


@dataclass(frozen=True)
class Plot:
    title: str
    figure: Json
    note: str = ""

    @property
    def is_solid(self) -> bool:
        return "scene" in self.figure["layout"]


def figure(traces: list[Json], **layout: Any) -> Json:
    base = {
        "font": {"family": _FONT, "size": 12, "color": INK},
        "paper_bgcolor": "#fff",
        "plot_bgcolor": "#fff",
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
        "hoverlabel": {"bgcolor": "#fff", "font": {"family": _FONT, "color": INK}, "namelength": -1},
        "uirevision": "kept",  # a live update leaves the user's zoom and camera alone
    }
    return {"data": traces, "layout": base | layout}


def axis(title: str, **more: Any) -> Json:
    return {
        "title": {"text": title, "font": {"size": 12, "color": MUTED}, "standoff": 10},
        "tickfont": {"size": 11, "color": MUTED},
        "gridcolor": GRID,
        "zerolinecolor": "#b9c2cb",
        "automargin": True,
        "ticklabelstandoff": 5,
        "separatethousands": True,
        "exponentformat": "none",
    } | more


def stroke(position: int, **more: Any) -> Json:
    return {"color": _COLOURS[position], "dash": _DASHES[position], "width": 2} | more


def hatching(position: int) -> Json:
    pattern = {"shape": _HATCHES[position], "fillmode": "overlay", "fgcolor": "#fff", "size": 6}
    return {"color": _COLOURS[position], "opacity": 0.85, "line": {"width": 0}, "pattern": pattern}


def line(name: str, x: ArrayLike, y: ArrayLike, style: Json, /, **more: Any) -> Json:
    trace = {"type": "scatter", "mode": "lines", "name": name, "x": numbers(x), "y": numbers(y)}
    return trace | {"line": style} | more


def setpoint_marker() -> Json:
    return {"symbol": "diamond", "size": 12, "color": ORANGE, "line": {"color": "#fff", "width": 1.5}}


def path(name: str, points: Floats, style: Json, /, **more: Any) -> Json:
    """A line through rows `[x, y]`."""
    return line(name, points[:, 0], points[:, 1], style, **more)


def numbers(values: ArrayLike) -> list[Any]:
    """Short in JSON. NaN becomes a gap, and text stays as it is."""
    array = np.asarray(values)
    if array.dtype.kind != "f":
        return list(array.tolist())
    return [round(float(f"{v:.9g}"), 9) + 0.0 if math.isfinite(v) else None for v in array.tolist()]


def as_text(name: str) -> str:
    """plotly.js reads tags, links among them, in every label."""
    short = name if len(name) <= _LONGEST_NAME else f"{name[:16]}…{name[-10:]}"
    return html.escape(short, quote=False).replace("%{", "%\u200b{")
