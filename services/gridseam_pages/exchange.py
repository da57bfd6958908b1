"""What flows between the participants in one round, as the console and the report both show it."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.network import Network, Terminal, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import SHOWN_MW
from gridseam_pages.figures.plot import BLUE, Plot, as_text, axis, figure, line, numbers
from gridseam_pages.figures.schedules import TimeAxis, schedule_plot
from gridseam_pages.formats import amount


@dataclass(frozen=True)
class Line:
    """A tie, or a feeder's substation, in one period."""

    tie: Tie
    flow_mw: float | None
    prices: tuple[float | None, float | None]
    """At its `from` and its `to` end."""

    limiting: bool = False
    """It stands in the way of an infeasible round."""

    @property
    def limit_mw(self) -> float | None:
        """In the direction of the flow."""
        low, high = self.tie.flow_range_mw(math.inf)
        limit = -low if (self.flow_mw or 0.0) < 0 else high
        return abs(limit) if math.isfinite(limit) else None

    @property
    def loading(self) -> float | None:
        return abs(self.flow_mw) / self.limit_mw if self.flow_mw is not None and self.limit_mw else None

    @property
    def is_out(self) -> bool:
        return self.tie.limit_mw == 0

    @property
    def is_full(self) -> bool:
        if self.flow_mw is None or self.is_out:
            return False
        return min(abs(self.flow_mw - end) for end in self.tie.flow_range_mw(math.inf)) <= SHOWN_MW

    @property
    def ends(self) -> list[tuple[Terminal, float | None]]:
        """The sending end, then the receiving one, each with its price."""
        ends = list(zip((self.tie.from_, self.tie.to), self.prices, strict=True))
        return ends[::-1] if (self.flow_mw or 0.0) < -SHOWN_MW else ends


@dataclass(frozen=True)
class Exchange:
    network: Network
    setpoints: Mapping[str, Setpoint] = field(default_factory=dict)
    flows_mw: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By tie and feeder. Empty unless the round has cleared."""

    marks: Mapping[str, str] = field(default_factory=dict)
    """A word or two on each participant that needs attention."""

    limiting: Collection[str] = ()

    @cached_property
    def connections(self) -> list[Tie]:
        return self.network.connections()

    @cached_property
    def net_mw(self) -> dict[str, Floats]:
        """Each participant's export, over its ties and its feeders' substations."""
        net: dict[str, Floats] = defaultdict(lambda: np.zeros(self.network.periods))
        for tie in self.connections if self.flows_mw else ():
            net[tie.from_.area] += self.flows_mw[tie.name]
            net[tie.to.area] -= self.flows_mw[tie.name]
        return dict(net)

    def export_mw(self, name: str, period: int) -> float | None:
        return float(self.net_mw[name][period]) if name in self.net_mw else None

    def prices(self, name: str, period: int) -> list[float]:
        table = self.setpoints[name].prices if name in self.setpoints else {}
        return [series[period] for series in table.values() if series]

    def lines(self, period: int) -> list[Line]:
        """The ties, then the feeders."""
        return [self._line(tie, period) for tie in self.connections]

    def ties(self, period: int) -> list[Line]:
        """Those that are in the way first, then by loading."""
        found = [self._line(tie, period) for tie in self.network.ties]
        return sorted(found, key=lambda each: (not each.limiting, -round(each.loading or 0.0, 4)))

    def full_feeders(self, period: int) -> set[str]:
        substations = self.connections[len(self.network.ties) :]
        return {tie.name for tie in substations if self._line(tie, period).is_full}

    def schedules(self, timeline: TimeAxis) -> list[Plot]:
        if not self.flows_mw or timeline.periods == 1:
            return []
        network = self.network
        areas = {area.name: self.net_mw[area.name] for area in network.areas if area.name in self.net_mw}
        prices = {
            f"{area.name}, bus {bus}": series
            for area in network.areas
            if area.name in self.setpoints
            for bus, series in self.setpoints[area.name].prices.items()
        }
        ties, feeders = (
            {x.name: self.flows_mw[x.name] for x in xs} for xs in (network.ties, network.feeders)
        )
        return [
            *schedule_plot(timeline, "Net export by area", "Export (MW)", areas),
            *schedule_plot(timeline, "Boundary prices", "Price (per MWh)", prices),
            *schedule_plot(timeline, "Tie flows", "Flow, from → to (MW)", ties),
            *schedule_plot(timeline, "Feeder exports", "Export (MW)", feeders),
        ]

    def feeder_plots(self, period: int) -> list[Plot]:
        """Feeders by the bus that they hang from. A few are as well read from their table."""
        feeders = self.network.feeders
        if not self.flows_mw or len(feeders) <= 10:
            return []
        totals: dict[Terminal, float] = defaultdict(float)
        for feeder in sorted(feeders, key=lambda feeder: (feeder.parent.area, feeder.parent.bus)):
            totals[feeder.parent] += self.flows_mw[feeder.name][period]
        several = len({end.area for end in totals}) > 1
        labels = [f"{as_text(end.area)} {end.bus}" if several else str(end.bus) for end in totals]
        prices = np.array([self._price(end, period) for end in totals], dtype=float)
        bars = {"type": "bar", "x": labels, "y": numbers(list(totals.values())), "marker": {"color": BLUE}}
        dots = line("Price", labels, prices, {}, mode="markers", marker={"size": 8, "color": BLUE})
        buses = axis("Area and bus" if several else "Bus", type="category", showgrid=False)
        exports = axis("Export of the feeders (MW)", hoverformat=",.3f")
        price = axis("Price (per MWh)", hoverformat=",.2f", rangemode="tozero")
        by_bus = figure([bars], xaxis=buses, yaxis=exports, bargap=0.3)
        if np.ptp(prices) < 0.005:
            return [
                Plot(
                    "Feeder exports by bus", by_bus, f"The price is {amount(prices[0])} per MWh at every bus."
                )
            ]
        return [
            Plot("Feeder exports by bus", by_bus),
            Plot("Prices at the feeders' buses", figure([dots], xaxis=buses, yaxis=price)),
        ]

    def _line(self, tie: Tie, period: int) -> Line:
        flow = self.flows_mw[tie.name][period] if self.flows_mw else None
        prices = self._price(tie.from_, period), self._price(tie.to, period)
        if state := tie.by_period.get(period):
            limits = [mw for mw in (tie.limit_mw, 0.0 if state.out else state.limit_mw) if mw is not None]
            tie = tie.model_copy(update={"limit_mw": min(limits, default=None)})
        return Line(tie, flow, prices, tie.name in self.limiting)

    def _price(self, end: Terminal, period: int) -> float | None:
        series = self.setpoints[end.area].prices.get(end.bus) if end.area in self.setpoints else None
        return series[period] if series else None
