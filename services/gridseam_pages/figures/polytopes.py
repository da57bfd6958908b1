"""An offer over two exports: the polytope in three dimensions, and the region that it covers."""

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam_pages.figures.plot import (
    BLUE,
    GREEN,
    GRID,
    MUTED,
    ORANGE,
    Json,
    axis,
    figure,
    line,
    numbers,
    path,
    setpoint_marker,
    stroke,
)
from gridseam_pages.shapes.body import MAX_POINTS, Solid
from gridseam_pages.shapes.curve import spaced

_MAX_CREASES = 4000
_SHADES = [[0, "#d3e8f7"], [0.5, "#66a9d8"], [1, "#14568c"]]
_LIGHT = {"ambient": 0.85, "diffuse": 0.3, "specular": 0.0, "fresnel": 0.0, "facenormalsepsilon": 0}
_HOVER = "%{x:,.2f} MW, %{y:,.2f} MW"
_FILLED = {
    "fill": "toself",
    "fillcolor": "rgba(11,122,92,0.12)",
    "hoveron": "points",
    "hovertemplate": _HOVER,
}


def solid_plot(body: Solid, labels: tuple[str, str], at: tuple[float, float] | None) -> Json:
    costs = body.points[:, 2]
    ground = costs.min() - (0.25 * float(np.ptp(costs)) or 1.0)
    ring = _ring(body)
    region = np.column_stack([ring, np.full(len(ring), ground)])
    hover = {"hovertemplate": f"{_HOVER}<br>%{{z:,.2f}} per hour<extra></extra>"}
    if body.is_flat:
        traces = [_path_3d("Offer", body.points, BLUE, 5, mode="lines+markers", marker={"size": 3}, **hover)]
    else:
        shading = {"intensity": numbers(costs), "colorscale": _SHADES, "showscale": False}
        fan = np.column_stack(
            [np.zeros(len(ring) - 3), np.arange(1, len(ring) - 2), np.arange(2, len(ring) - 1)]
        )
        traces = [
            _mesh(body.points, body.floor, name="Least cost", showlegend=True, **shading, **hover),
            _mesh(body.points, body.walls, color=BLUE, opacity=0.07, hoverinfo="skip"),
            _mesh(region, fan.astype(np.int64), color=GREEN, opacity=0.15, hoverinfo="skip"),
        ]
        if len(body.creases) <= _MAX_CREASES:
            ends = np.concatenate([body.points[body.creases], np.full((len(body.creases), 1, 3), np.nan)], 1)
            edges = _path_3d("", ends.reshape(-1, 3), "#2b5f8a", 1)
            traces.append(edges | {"showlegend": False, "hoverinfo": "skip"})
    traces.append(_path_3d("Feasible exchange", region, GREEN, 4, hovertemplate=_HOVER))
    if at is not None:
        cost = body.cost_at(*at)
        # The stem goes on above the surface, which may hide the point itself.
        stem = np.array([[*at, z] for z in (ground, ground if cost is None else cost, costs.max())])
        marker = setpoint_marker() | {"size": [0, 14, 0], "opacity": 1}
        traces.append(
            _path_3d("Setpoint", stem, ORANGE, 4, mode="lines+markers", marker=marker, hovertemplate=_HOVER)
        )
    titles = {"xaxis": labels[0], "yaxis": labels[1], "zaxis": "Cost (per hour)"}
    scene: Json = {key: _wall(title) for key, title in titles.items()}
    eye = {"x": -1.5, "y": -1.3, "z": 0.85}
    scene |= {"aspectmode": "cube", "camera": {"eye": eye, "center": {"x": 0, "y": 0, "z": -0.2}}}
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}
    return figure(traces, scene=scene, margin=dict.fromkeys("lrtb", 0), legend=legend)


def region_plot(
    whole: Solid, part: Solid | None, labels: tuple[str, str], at: tuple[float, float] | None
) -> Json:
    """`part` is a slice of `whole`."""
    traces = []
    if part is not None:
        style = stroke(1, color=MUTED, width=1.5)
        traces.append(path("Other exports free", _ring(whole), style, hovertemplate=_HOVER))
    shown = part or whole
    dots = {"mode": "lines+markers", "marker": {"size": 5}} if len(shown.outline) <= 40 else {}
    name = "Feasible exchange" if part is None else "Other exports fixed"
    traces.append(path(name, _ring(shown), stroke(0, color=GREEN), **_FILLED, **dots))
    if at is not None:
        point = {"mode": "markers", "marker": setpoint_marker(), "hovertemplate": _HOVER}
        traces.append(line("Setpoint", [at[0]], [at[1]], {}, **point))
    return figure(traces, xaxis=axis(labels[0]), yaxis=axis(labels[1]))


def pq_plot(vertices: Floats) -> Json:
    """Rows `[MW, Mvar]` around a feeder's P-Q chart, which need not be convex."""
    look = {"mode": "lines+markers", "marker": {"size": 5}, "hovertemplate": "%{x:,.3f} MW, %{y:,.3f} Mvar"}
    ring = path("Deliverable", np.vstack([vertices, vertices[:1]]), stroke(0, color=GREEN), **_FILLED | look)
    xaxis = axis("Real export (MW)", rangemode="tozero")
    return figure([ring], xaxis=xaxis, yaxis=axis("Reactive export (Mvar)", rangemode="tozero"))


def _ring(body: Solid) -> Floats:
    outline = spaced(body.outline, MAX_POINTS)
    return np.vstack([outline, outline[:1]])


def _wall(title: str) -> Json:
    return {
        "title": {"text": title, "font": {"size": 12, "color": MUTED}},
        "tickfont": {"size": 11, "color": MUTED},
        "gridcolor": GRID,
        "zerolinecolor": "#b9c2cb",
        "nticks": 6,
        "showspikes": False,
    }


def _mesh(points: Floats, triangles: Ints, **more: object) -> Json:
    places = {key: numbers(column) for key, column in zip("xyzijk", [*points.T, *triangles.T], strict=True)}
    return {"type": "mesh3d", "flatshading": True, "lighting": _LIGHT, "showlegend": False} | places | more


def _path_3d(name: str, points: Floats, colour: str, width: int, **more: object) -> Json:
    places = {key: numbers(column) for key, column in zip("xyz", points.T, strict=True)}
    style = {"type": "scatter3d", "mode": "lines", "name": name, "line": {"color": colour, "width": width}}
    return style | places | more
