"""What the diagram says: a box for each area and for its feeders, and a link for each set of ties."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from gridseam_pages.exchange import Exchange, Line
from gridseam_pages.formats import amount, plural, power, span

_IDLE_MW = 5e-4
_DESCRIBED = 8


@dataclass(frozen=True)
class Box:
    name: str
    kind: Literal["area", "feeders"]
    role: str
    export: str
    price: str
    mark: str


@dataclass(frozen=True)
class DiagramEdge:
    ends: tuple[int, int]
    """Boxes, the sending one first."""

    flows: bool
    state: Literal["full", "out", "loaded", "plain"]
    loading: float
    power: str
    remark: str
    details: str


def graph_of(exchange: Exchange, period: int, tiers: Collection[str]) -> tuple[list[Box], list[DiagramEdge]]:
    network = exchange.network
    place = {area.name: position for position, area in enumerate(network.areas)}
    boxes = []
    for area in network.areas:
        role = "middle tier" if area.name in tiers else "resident" if area.resident else ""
        boxes.append(_box(exchange, period, [area.name], area.name, "area", role))
    below: dict[str, list[str]] = defaultdict(list)
    for feeder in network.feeders:
        below[feeder.parent.area].append(feeder.name)
    for names in below.values():
        place |= dict.fromkeys(names, len(boxes))
        title = names[0] if len(names) == 1 else plural(len(names), "feeder")
        boxes.append(_box(exchange, period, names, title, "feeders", "feeder" if len(names) == 1 else ""))
    bundles: dict[tuple[int, int], list[tuple[Line, int]]] = defaultdict(list)
    for line in exchange.lines(period):
        start, end = place[line.tie.from_.area], place[line.tie.to.area]
        bundles[min(start, end), max(start, end)].append((line, 1 if start < end else -1))
    return boxes, [_link(ends, lines, boxes[ends[1]].kind == "feeders") for ends, lines in bundles.items()]


def _box(
    exchange: Exchange,
    period: int,
    names: Sequence[str],
    title: str,
    kind: Literal["area", "feeders"],
    role: str,
) -> Box:
    exports = [mw for name in names if (mw := exchange.export_mw(name, period)) is not None]
    net = sum(exports)
    verb = ("export" if net > 0 else "import") + "s" * (len(names) == 1)
    export = "no net export" if abs(net) < _IDLE_MW else f"{verb} {power(abs(net))} MW"
    prices = [price for name in names for price in exchange.prices(name, period)]
    marks = [exchange.marks[name] for name in names if name in exchange.marks]
    if len(names) > 1 and marks:
        marks = [f"{len(marks):,} {marks[0].split()[0]}"]
    price = f"{span(prices)} /MWh" if prices else ""
    return Box(title, kind, role, export if exports else "", price, marks[0] if marks else "")


def _link(ends: tuple[int, int], signed: Sequence[tuple[Line, int]], of_feeders: bool) -> DiagramEdge:
    lines = [line for line, _ in signed]
    net = sum(sign * (line.flow_mw or 0.0) for line, sign in signed)
    loadings = [line.loading for line in lines if line.loading is not None]
    full, limiting = sum(line.is_full for line in lines), any(line.limiting for line in lines)
    state: Literal["full", "out", "loaded", "plain"] = "loaded" if lines[0].flow_mw is not None else "plain"
    limits = [line.limit_mw for line in lines if line.limit_mw is not None]
    if state == "loaded":
        figure = f"{power(abs(net))} MW"
        remark = f"{'up to ' if len(lines) > 1 else ''}{max(loadings):.0%}" if loadings else "unrated"
    else:
        figure, remark = (
            (f"{power(sum(limits))} MW", "limit") if len(limits) == len(lines) else ("unrated", "")
        )
    if all(line.is_out for line in lines):
        state, figure, remark = "out", "0 MW", "out"
    elif limiting:
        state, remark = "full", "▲ limiting"
    elif full:
        remark = "▲ full" if len(lines) == 1 else f"▲ {full:,} of {len(lines):,} full"
        state = "full" if not of_feeders or full == len(lines) else state
    details = [_described(line) for line in lines[:_DESCRIBED]]
    details += [f"and {len(lines) - _DESCRIBED:,} more"] if len(lines) > _DESCRIBED else []
    ordered = ends if net >= 0 else (ends[1], ends[0])
    return DiagramEdge(
        ordered, abs(net) >= _IDLE_MW, state, max(loadings, default=0.0), figure, remark, "\n".join(details)
    )


def _described(line: Line) -> str:
    (start, _), (end, _) = line.ends
    limit = "unrated" if line.limit_mw is None else f"limit {amount(line.limit_mw)} MW"
    flow = "" if line.flow_mw is None else f"{amount(abs(line.flow_mw))} MW, "
    return f"{line.tie.name}: {start.area} to {end.area}, {flow}{limit}"
