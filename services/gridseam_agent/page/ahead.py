"""The next 24 hours as the operator sees them: exchanges, prices, stores, outages, and the round of each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np

from gridseam_agent.conditions import Calendar
from gridseam_agent.schedule import Interval, intervals
from gridseam_agent.service import AgentService
from gridseam_pages.figures.plot import MAX_SERIES, Json, Plot, as_text, axis, figure, line, stroke

AHEAD = timedelta(hours=24)
_SHADED = 20


@dataclass(frozen=True)
class Absence:
    """An outage of a tie, or of one of the participant's own branches and units."""

    what: str
    starts_at: datetime
    ends_at: datetime | None
    limit_mw: float | None = None


@dataclass(frozen=True)
class Ahead:
    intervals: Sequence[Interval]
    outages: Sequence[Absence]

    @classmethod
    def of(cls, service: AgentService, now: datetime) -> "Ahead":
        inbox = service.agent.inbox
        ties = [
            Absence(f"Tie {o.tie}", o.starts_at, o.ends_at, o.limit_mw)
            for o in (inbox.outages if inbox else ())
        ]
        coming = [each for each in (*ties, *_own(service.source.calendar)) if (each.ends_at or now) >= now]
        return cls(
            intervals(service.agent.context, now, now + AHEAD), sorted(coming, key=lambda o: o.starts_at)
        )

    @property
    def runs(self) -> list[tuple[Interval, Interval]]:
        """The first and the last interval of each time for which one round holds."""
        grouped = (list(run) for _, run in groupby(self.intervals, key=lambda each: each.round))
        return [(run[0], run[-1]) for run in grouped]

    def plots(self) -> list[Plot]:
        if not any(each.round for each in self.intervals):
            return []

        def by_bus(table: Mapping[int, float]) -> dict[str, float]:
            return {f"Bus {bus}": value for bus, value in table.items()}

        def stored(each: Interval) -> dict[str, float]:
            return {f"Store {name}": order.stored_mwh for name, order in each.stores.items()}

        return [
            *self._plot("Exchange", "Export (MW)", lambda each: by_bus(each.exports_mw)),
            *self._plot("Prices", "Price (per MWh)", lambda each: by_bus(each.prices)),
            *self._plot("Energy in the stores", "Stored (MWh)", stored, at_ends=True),
        ]

    def _plot(
        self, title: str, unit: str, values: Callable[[Interval], dict[str, float]], *, at_ends: bool = False
    ) -> list[Plot]:
        tables = [values(each) for each in self.intervals]
        names = dict.fromkeys(name for table in tables for name in table)
        rows = {name: np.array([table.get(name, np.nan) for table in tables]) for name in names}
        if not rows:
            return []
        moving = sorted(rows, key=lambda name: float(np.nanmin(rows[name]) - np.nanmax(rows[name])))[
            :MAX_SERIES
        ]
        edges = [_text(moment) for each in self.intervals for moment in (each.starts_at, each.ends_at)]
        traces = [
            line(
                as_text(name),
                edges[1::2] if at_ends else edges,
                np.repeat(rows[name], 2 - at_ends),
                stroke(i),
            )
            for i, name in enumerate(name for name in rows if name in moving)
        ]
        times = axis("Time (UTC)", type="date", tickformat="%H:%M", hoverformat="%d %b %H:%M")
        layout = {
            "xaxis": times | {"range": [edges[0], edges[-1]]},
            "yaxis": axis(unit, hoverformat=",.3f"),
            "hovermode": "x unified",
            "showlegend": True,
            "shapes": self._shades(),
        }
        note = f"The {len(moving)} of {len(rows):,} that move most." * (len(rows) > len(moving))
        return [Plot(title, figure(traces, **layout), note)]

    def _shades(self) -> list[Json]:
        start, end = self.intervals[0].starts_at, self.intervals[-1].ends_at
        look = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
        look |= {"fillcolor": "rgba(194,80,10,0.12)", "name": "Outage"}
        return [
            look
            | {"x0": _text(max(each.starts_at, start)), "x1": _text(min(each.ends_at or end, end))}
            | {"showlegend": not position}
            for position, each in enumerate([each for each in self.outages if each.starts_at < end][:_SHADED])
        ]


def _own(calendar: Calendar) -> list[Absence]:
    return [
        Absence(
            f"Unit {each.unit}" if each.branch is None else f"Branch {each.branch}",
            each.starts_at,
            each.ends_at,
        )
        for each in calendar.outages
    ]


def _text(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S}"
