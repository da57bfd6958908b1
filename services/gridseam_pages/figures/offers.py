"""The plots that suit an offer, whatever its dimension."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridseam.arrays import Floats
from gridseam.offer import Offer, Setpoint
from gridseam_pages.figures.curves import cost_plot, slope_plot
from gridseam_pages.figures.plot import Plot, as_text
from gridseam_pages.figures.polytopes import region_plot, solid_plot
from gridseam_pages.shapes.body import body_of
from gridseam_pages.shapes.curve import lower_curve
from gridseam_pages.shapes.slices import slice_of

_DRAG = "Drag to rotate."


@dataclass(frozen=True)
class Viewpoint:
    period: int = 0
    buses: tuple[int | None, int | None] = (None, None)
    """The two exports to draw. Where one is not in the offer, the widest is taken."""

    names: Mapping[int, str] = field(default_factory=dict)
    """What to call a boundary bus in place of its number."""

    budget_s: float = 2.0
    """For tracing a slice."""


@dataclass(frozen=True)
class OfferPlots:
    plots: list[Plot]
    buses: list[int]
    drawn: tuple[int, ...]
    vertices: int
    dimensions: int
    halfspaces: int
    exact: bool
    error_bound: float | None


def offer_plots(
    offer: Offer, view: Viewpoint, setpoint: Setpoint | None = None, merit: Floats | None = None
) -> OfferPlots:
    period = offer.periods[view.period]
    projection, vertices = period.projection, period.projection.vertices
    columns = {c.bus or 0: i for i, c in enumerate(period.coordinates) if c.kind == "export"}
    at = _in_period(setpoint.exports_mw if setpoint else {}, view.period)
    at = at if at.keys() >= columns.keys() else {}
    kinds = {coordinate.kind for coordinate in period.coordinates}
    free = " Boundary angles are left free." if "angle" in kinds else ""
    if offer.links or "extra" in kinds:
        free += " Stores and ramps are left free of the other periods."

    def label(bus: int) -> str:
        return f"Export {as_text(view.names[bus]) if bus in view.names else f'at bus {bus}'} (MW)"

    plots: list[Plot] = []
    drawn = _pair(vertices, columns, view.buses) if len(columns) > 1 else ()
    if drawn:
        pair = {bus: label(bus) for bus in drawn}
        plots += _over_two(vertices, columns, pair, at, free, view.budget_s)
    if columns:
        only = next(iter(columns)) if len(columns) == 1 else None
        curve = lower_curve(
            np.column_stack([vertices[:, list(columns.values())].sum(axis=1), vertices[:, -1]])
        )
        title = "Net export (MW)" if only is None else label(only)
        net = sum(at[bus] for bus in columns) if at else None
        whole = projection if projection.dimension == 1 else None
        note = (
            "The least cost of each export." if only is not None else "Shared among the ties at least cost."
        )
        if len(curve) == 1:
            note = "The offer has one net export only."
        if merit is not None:
            note += " The merit order ignores the network" + (" and any store." if offer.links else ".")
        plots.append(Plot("Cost curve", cost_plot(curve, title, net, merit, whole), note + free))
        price = _in_period(setpoint.prices, view.period).get(only) if setpoint and only is not None else None
        if slopes := slope_plot(curve, title, net, price, merit):
            plots.append(Plot("Marginal cost", slopes, "The slope of the cost curve."))
    sizes = len(vertices), projection.dimension + 1, len(projection.halfspaces)
    return OfferPlots(plots, list(columns), drawn, *sizes, projection.exact, projection.error_bound)


def _over_two(
    vertices: Floats,
    columns: Mapping[int, int],
    pair: Mapping[int, str],
    at: Mapping[int, float],
    free: str,
    budget_s: float,
) -> list[Plot]:
    x, y = pair
    axes, labels = (columns[x], columns[y]), (pair[x], pair[y])
    whole, point = body_of(vertices[:, [*axes, -1]]), (at[x], at[y]) if at else None
    others = {bus: column for bus, column in columns.items() if bus not in pair}
    title, shown, part = "Offer polytope", whole, None
    note, covers = "The least cost of each pair of exports.", "The pairs of exports that the offer allows."
    if others:
        fixed = {column: at.get(bus, 0.0) for bus, column in others.items()}
        found, where = slice_of(vertices, axes, fixed, budget_s), "their setpoints" if at else "0 MW"
        if found is None and not at:
            fixed = {column: float(vertices[:, column].mean()) for column in fixed}
            found, where = slice_of(vertices, axes, fixed, budget_s), "the mean of the vertices"
        rest = f"the other {len(others)} exports"
        if len(others) == 1:
            rest, where = (
                f"the export at bus {next(iter(others))}",
                where.replace("their setpoints", "its setpoint"),
            )
        found = found if found and (found.complete or len(found.body.outline) > 1) else None
        part = found.body if found else None
        covers = f"Filled: with {rest} at {where}. Dashed: at any value."
        if found and len(found.body.outline) > 1:
            title, shown, note = "Slice of the offer", found.body, f"The least cost with {rest} at {where}."
            note += "" if found.complete else " Traced in part: the slice reaches further."
        else:
            title, note = "Shadow of the offer", f"The least cost with {rest} free."
            note += f" At {where}, " + ("the slice is one point." if found else "no slice was found.")
            covers = covers if found else f"With {rest} free."
    if shown.is_flat:
        note += " It is one point." if len(shown.outline) == 1 else " It is flat: one export fixes the other."
    if shown.thinned:
        note += f" Drawn from {len(shown.points):,} of the vertices."
    return [
        Plot(title, solid_plot(shown, labels, point), f"{note}{free} {_DRAG}"),
        Plot("Feasible exchange region", region_plot(whole, part, labels, point), covers + free),
    ]


def _pair(vertices: Floats, columns: Mapping[int, int], wanted: tuple[int | None, ...]) -> tuple[int, ...]:
    widest = sorted(columns, key=lambda bus: -round(float(np.ptp(vertices[:, columns[bus]])), 3))
    chosen = [bus for bus in wanted if bus is not None and bus in columns]
    return tuple(dict.fromkeys([*chosen, *(widest if len(columns) > 2 else columns)]))[:2]


def _in_period(table: Mapping[int, list[float]], period: int) -> dict[int, float]:
    return {bus: series[period] for bus, series in table.items() if period < len(series)}
