"""An offer as cost against net export, and the merit order to hold it against."""

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.models.grid_model import GridModel
from gridseam.projection.result import Projection
from gridseam_pages.figures.plot import (
    BLUE,
    GREEN,
    MUTED,
    ORANGE,
    Json,
    Plot,
    axis,
    figure,
    line,
    numbers,
    path,
    setpoint_marker,
    stroke,
)
from gridseam_pages.shapes.curve import cost_on, spaced

_MAX_POINTS = 1500
_MAX_DOTS = 60
_MERIT = "Merit order"
_HOVER = "%{x:,.3f} MW<br>%{y:,.2f}"


def merit_order(model: GridModel, period: int, periods: int) -> Floats:
    """Rows `[export, cost per hour]` with every unit and load on one bus, and any store idle."""
    segments, buses = model.segments, model.grid.buses
    load_mw = model.loads(period, periods)[0].sum() + buses.shunt_mw @ buses.on
    order = np.argsort(segments.price, kind="stable")
    widths = (segments.upper_mw - segments.lower_mw)[order]
    start = [segments.lower_mw.sum() - load_mw, segments.constant_cost + segments.price @ segments.lower_mw]
    steps = np.column_stack([widths, widths * segments.price[order]])[(widths > 0) & np.isfinite(widths)]
    return np.vstack([start, steps]).cumsum(axis=0)


def cost_plot(
    curve: Floats,
    label: str,
    at_mw: float | None,
    merit: Floats | None,
    is_all: bool,
    halfspaces: Floats | None,
) -> Json:
    """`is_all`: the curve is the whole offer. Only then does the setpoint lie on it."""
    shown = spaced(curve, _MAX_POINTS)
    dots = {"mode": "lines+markers", "marker": {"size": 6, "color": BLUE}} if len(shown) <= _MAX_DOTS else {}
    hover = {"hovertemplate": f"{_HOVER} per hour"}
    traces = [path("Offer", shown, stroke(0, width=2.5), zorder=1, **dots, **hover)]
    if merit is not None:
        traces.append(path(_MERIT, spaced(_near(merit, curve), _MAX_POINTS), stroke(1, color=MUTED), **hover))
    if halfspaces is not None and (bound := _bound(halfspaces, shown)) is not None:
        traces.append(path("Lower bound", bound, stroke(3, color=GREEN), **hover))
    if at_mw is not None:
        cost = cost_on(curve, at_mw) if is_all else None
        traces.append(_setpoint(at_mw, cost, curve[:, 1], "per hour"))
    return figure(traces, xaxis=axis(label), yaxis=axis("Cost (per hour)"))


def slope_plot(
    curve: Floats, label: str, at_mw: float | None, price: float | None, merit: Floats | None
) -> Json | None:
    steps = _slopes(curve)
    if steps is None:
        return None
    hover = {"hovertemplate": f"{_HOVER} per MWh"}
    traces = [path("Offer", steps, stroke(0, width=2.5, shape="hv"), zorder=1, **hover)]
    # The last few percent at either end can be steep enough to flatten all the rest.
    usual = np.interp(np.interp([0.05, 0.95], [0, 1], steps[[0, -1], 0]), *steps.T).tolist()
    if merit is not None and (free := _slopes(_near(merit, curve))) is not None:
        traces.append(path(_MERIT, free, stroke(1, color=MUTED, shape="hv"), **hover))
        usual += [free[0, 1], free[-1, 1]]
    usual += [] if price is None else [price]
    reach = max(max(usual) - min(usual), *np.abs(usual), 1.0)
    limits = {"clipmin": float(min(usual) - reach), "clipmax": float(max(usual) + reach)}
    if at_mw is not None:
        traces.append(_setpoint(at_mw, price, steps[:, 1], "per MWh"))
    return figure(traces, xaxis=axis(label), yaxis=axis("Marginal cost (per MWh)", autorangeoptions=limits))


def progress_plot(projection: Projection) -> Plot | None:
    """None unless the projection was enumerated in passes, and one of them left an error."""
    if not any(1e-12 < error < np.inf for _, error in projection.progress):
        return None
    counts, errors = np.array(projection.progress, dtype=float).T
    passes, positive = np.arange(1, len(counts) + 1), np.isfinite(errors) & (errors > 1e-12)
    error = line("Error bound", passes, np.where(positive, errors, np.nan), stroke(0), mode="lines+markers")
    marker = {"symbol": "square", "size": 6}
    count = line("Vertices", passes, counts, stroke(1), mode="lines+markers", marker=marker, yaxis="y2")
    layout = {
        "xaxis": axis("Iteration", tick0=1, dtick=1 + len(passes) // 12),
        "yaxis": axis("Error (share of axis range)", type="log", exponentformat="e", dtick=1),
        "yaxis2": axis(
            "Vertices (count)",
            overlaying="y",
            side="right",
            showgrid=False,
            rangemode="tozero",
            tickmode="auto",
        ),
    }
    note = "An upper bound on the Hausdorff distance to the true set, after each pass of the enumeration."
    if errors[-1] <= 1e-12:
        note += f" Iteration {len(passes)} brings it to 0, which a logarithmic axis cannot show."
    return Plot("Error by iteration", figure([error, count], hovermode="x unified", **layout), note)


def _setpoint(at_mw: float, value: float | None, among: Floats, unit: str) -> Json:
    if value is None:
        margin = 0.04 * float(np.ptp(among)) or 1.0
        ends = [among.min() - margin, among.max() + margin]
        style = stroke(2, color=ORANGE)
        return line("Setpoint", [at_mw, at_mw], ends, style, hovertemplate="%{x:,.3f} MW")
    point = {"x": numbers([at_mw]), "y": numbers([value]), "hovertemplate": f"{_HOVER} {unit}"}
    return {
        "type": "scatter",
        "mode": "markers",
        "name": "Setpoint",
        "marker": setpoint_marker(),
        "zorder": 2,
    } | point


def _near(merit: Floats, curve: Floats) -> Floats:
    """Without the stretch that lies far beyond the offer, and would crowd it into a corner."""
    margin = 0.35 * float(np.ptp(curve[:, 0])) or np.inf
    x = np.unique(merit[:, 0].clip(curve[0, 0] - margin, curve[-1, 0] + margin))
    return np.column_stack([x, np.interp(x, *merit.T)]) if len(x) > 1 else merit


def _slopes(curve: Floats) -> Floats | None:
    """Each slope at its segment's left end, and the last once more. Slivers have only noise for a slope."""
    curve = spaced(curve, _MAX_POINTS)
    widths, rises = np.diff(curve, axis=0).T
    wide = widths > 1e-6 * max(float(widths.sum()), 1e-3)
    if not wide.any():
        return None
    slopes = rises[wide] / widths[wide]
    return np.column_stack([np.append(curve[:-1][wide, 0], curve[-1, 0]), np.append(slopes, slopes[-1])])


def _bound(halfspaces: Floats, curve: Floats) -> Floats | None:
    a, w, b = spaced(halfspaces[halfspaces[:, 1] > 1e-12], _MAX_POINTS).T
    if not len(a):
        return None
    x = np.linspace(curve[0, 0], curve[-1, 0], 300)
    return np.column_stack([x, ((b - np.outer(x, a)) / w).max(axis=1)])
