"""The plots that suit an offer, whatever its form and dimension."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import EXTRA
from gridseam.core.setpoint import Setpoint
from gridseam.offers.offer import AnyOffer
from gridseam.projection.result import Projection
from gridseam_pages.figures.curves import cost_plot, slope_plot
from gridseam_pages.figures.plot import Plot, as_text
from gridseam_pages.figures.polytopes import region_plot, solid_plot
from gridseam_pages.shapes.body import body_of
from gridseam_pages.shapes.curve import lower_curve
from gridseam_pages.shapes.factored_set import FactoredSet
from gridseam_pages.shapes.vertex_set import VertexSet

_DRAG = "Drag to rotate."
_IN_PART = " Traced in part: the true set reaches further."


@dataclass(frozen=True)
class Viewpoint:
    period: int = 0
    buses: tuple[int | None, int | None] = (None, None)
    """The two exports to draw. Where one is not in the offer, the widest is taken."""

    names: Mapping[int, str] = field(default_factory=dict)
    """What to call a boundary bus in place of its number."""

    budget_s: float = 2.0
    """For tracing each slice, and each view of a factored offer."""


@dataclass(frozen=True)
class OfferPlots:
    plots: list[Plot]
    buses: list[int]
    drawn: tuple[int, ...]
    dimensions: int
    exact: bool
    blurred: bool
    vertices: int = 0
    halfspaces: int = 0
    error_bound: float | None = None
    steps: int | None = None
    """None unless the offer is factored."""

    rows: int = 0


@dataclass(frozen=True)
class _Scene:
    """One period's set, and what its plots share."""

    shape: VertexSet | FactoredSet
    columns: Mapping[int, int]
    """Of the exports, by bus."""

    at: Mapping[int, float]
    view: Viewpoint
    remark: str

    def label(self, bus: int) -> str:
        names = self.view.names
        return f"Export {as_text(names[bus]) if bus in names else f'at bus {bus}'} (MW)"


def offer_plots(
    offer: AnyOffer, view: Viewpoint, setpoint: Setpoint | None = None, merit: Floats | None = None
) -> OfferPlots:
    shown = offer.shown(view.period)
    axes, whole, linked = shown.coordinates, shown.own_set, shown.rows_between_periods > 0
    shape = VertexSet(whole.vertices) if whole else FactoredSet(offer, view.period)
    sizes = (len(whole.vertices), len(whole.halfspaces), whole.error_bound) if whole else (0, 0, None)
    rows, exact = shown.factors.matrix.shape[0] if shown.factors else 0, (whole or offer).exact
    facts = OfferPlots([], [], (), len(axes) + 1, exact, offer.blurred, *sizes, offer.step_count, rows)

    columns = {axis.bus or 0: i for i, axis in enumerate(axes) if axis.is_export}
    at = _in_period(setpoint.exports_mw if setpoint else {}, view.period)
    remarks = {
        " Boundary angles are left free.": any(axis.is_angle for axis in axes),
        " Stores and ramps are left free of the other periods.": linked or EXTRA in axes,
        " Prices are blurred.": offer.blurred,
    }
    remark = "".join(text for text, applies in remarks.items() if applies)
    scene = _Scene(shape, columns, at if at.keys() >= columns.keys() else {}, view, remark)

    drawn = _pair(shape.widths, columns, view.buses) if len(columns) > 1 else ()
    plots = _over_two(scene, *drawn) if drawn else []
    if columns:
        prices = _in_period(setpoint.prices if setpoint else {}, view.period)
        # Blurred costs bound nothing.
        plots += _over_net(scene, prices, merit, None if offer.blurred else whole, len(axes) == 1)
    return replace(facts, plots=plots, buses=list(columns), drawn=drawn)


def _over_net(
    scene: _Scene, prices: Mapping[int, float], merit: Floats | None, outer: Projection | None, is_all: bool
) -> list[Plot]:
    """`is_all`: the set has no other coordinate, so that a setpoint lies on the curve."""
    found = scene.shape.seen([list(scene.columns.values())], {}, scene.view.budget_s)
    if found is None:
        return []
    curve, (first, *others) = lower_curve(found.points), scene.columns
    title, price = ("Net export (MW)", None) if others else (scene.label(first), prices.get(first))
    net = sum(scene.at[bus] for bus in scene.columns) if scene.at else None
    note = "Shared among the ties at least cost." if others else "The least cost of each export."
    if len(curve) == 1:
        note = "The offer has one net export only."
    if merit is not None:
        note += " The merit order ignores the network and any store."
    note += "" if found.complete else _IN_PART
    halfspaces = outer.halfspaces if is_all and outer and not outer.exact else None
    plots = [Plot("Cost curve", cost_plot(curve, title, net, merit, is_all, halfspaces), note + scene.remark)]
    if slopes := slope_plot(curve, title, net, price, merit):
        plots.append(Plot("Marginal cost", slopes, "The slope of the cost curve."))
    return plots


def _over_two(scene: _Scene, x: int, y: int) -> list[Plot]:
    shape, at, budget_s = scene.shape, scene.at, scene.view.budget_s
    sums, labels = [[scene.columns[x]], [scene.columns[y]]], (scene.label(x), scene.label(y))
    shadow = shape.seen(sums, {}, budget_s)
    if shadow is None:
        return []
    whole, point = body_of(shadow.points), (at[x], at[y]) if at else None
    others = {bus: column for bus, column in scene.columns.items() if bus not in (x, y)}
    title, shown, part, complete = "Offer polytope", whole, None, shadow.complete
    note, covers = "The least cost of each pair of exports.", "The pairs of exports that the offer allows."
    if others:
        fixed = {column: at.get(bus, 0.0) for bus, column in others.items()}
        middle = {column: float(mean) for column, mean in enumerate(shape.middle) if column in fixed}
        found, where = shape.seen(sums, fixed, budget_s), "their setpoints" if at else "0 MW"
        if found is None and not at:
            found, where = shape.seen(sums, middle, budget_s), "the middle of the offer"
        rest = f"the other {len(others)} exports"
        if len(others) == 1:
            rest = f"the export at bus {next(iter(others))}"
            where = where.replace("their setpoints", "its setpoint")
        part = body_of(found.points) if found else None
        covers = f"Filled: with {rest} at {where}. Dashed: at any value."
        if found and part and len(part.outline) > 1:
            title, shown, complete = "Slice of the offer", part, found.complete
            note = f"The least cost with {rest} at {where}."
        else:
            part = part if found and found.complete else None
            title, note = "Shadow of the offer", f"The least cost with {rest} free."
            note += f" At {where}, " + ("the slice is one point." if part else "no slice was found.")
            covers = covers if part else f"With {rest} free."
    if shown.is_flat:
        note += " It is one point." if len(shown.outline) == 1 else " It is flat: one export fixes the other."
    if shown.thinned:
        note += f" Drawn from {len(shown.points):,} of the vertices."
    note += "" if complete else _IN_PART
    covers += "" if complete and shadow.complete else _IN_PART
    return [
        Plot(title, solid_plot(shown, labels, point), f"{note}{scene.remark} {_DRAG}"),
        Plot("Feasible exchange region", region_plot(whole, part, labels, point), covers + scene.remark),
    ]


def _pair(widths: Floats, columns: Mapping[int, int], wanted: tuple[int | None, ...]) -> tuple[int, ...]:
    widest = sorted(columns, key=lambda bus: -round(float(widths[columns[bus]]), 3))
    chosen = [bus for bus in wanted if bus is not None and bus in columns]
    return tuple(dict.fromkeys([*chosen, *(widest if len(columns) > 2 else columns)]))[:2]


def _in_period(table: Mapping[int, list[float]], period: int) -> dict[int, float]:
    return {bus: series[period] for bus, series in table.items() if period < len(series)}
