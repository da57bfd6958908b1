"""Now and the next 24 hours: what is in force, and which round each part of it comes from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
from sqlalchemy import Connection, select

from gridseam.core.timeline import Stretch
from gridseam.protocol.rounds import Result
from gridseam.protocol.timeline import Outage
from gridseam_coordinator.registry import outages
from gridseam_coordinator.rounds import ledger
from gridseam_coordinator.rounds.ledger import Revision, as_of
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.schema import state
from gridseam_coordinator.store.state import now
from gridseam_pages.figures.plot import MAX_SERIES, Json, Plot, as_text, axis, figure, line, stroke

AHEAD = timedelta(hours=24)

_SHADED = 20

Values = Callable[[Result], Mapping[str, Sequence[float]]]


@dataclass(frozen=True)
class Run:
    """A time that one revision holds without a break. None: the fallback does."""

    starts_at: datetime
    ends_at: datetime
    revision: Revision | None


@dataclass(frozen=True)
class Outlook:
    """With `of`, it shows only that participant's own exchange, prices and ties."""

    stretches: Sequence[Stretch[Revision | None]]
    outages: Sequence[Outage]
    """All that have not ended, also those beyond the 24 hours."""

    areas: Sequence[str]
    ties: Sequence[str]
    of: str | None

    @property
    def runs(self) -> list[Run]:
        grouped = ((revision, list(run)) for revision, run in groupby(self.stretches, _revision))
        return [Run(run[0].starts_at, run[-1].ends_at, revision) for revision, run in grouped]

    @property
    def in_force(self) -> Revision | None:
        return _revision(self.stretches[0])

    def plots(self) -> list[Plot]:
        names = [self.of] if self.of else self.areas

        def exports(result: Result) -> dict[str, list[float]]:
            own = ((name, result.setpoints[name].exports_mw) for name in names if name in result.setpoints)
            return {name: np.sum(list(table.values()), axis=0).tolist() for name, table in own if table}

        def prices(result: Result) -> dict[str, list[float]]:
            own = ((name, result.setpoints[name].prices) for name in names if name in result.setpoints)
            return {f"{name}, bus {bus}": row for name, table in own for bus, row in table.items() if row}

        def flows(result: Result) -> dict[str, list[float]]:
            return {name: result.flows_mw[name] for name in self.ties if name in result.flows_mw}

        return [
            *self._plot("Your net export" if self.of else "Net export by area", "Export (MW)", exports),
            *self._plot("Boundary prices", "Price (per MWh)", prices),
            *self._plot("Tie flows", "Flow, from → to (MW)", flows),
        ]

    def _plot(self, title: str, unit: str, values: Values) -> list[Plot]:
        tables = {each: values(each.result) for each in set(map(_revision, self.stretches)) if each}
        names = dict.fromkeys(name for run in self.runs if run.revision for name in tables[run.revision])
        rows = {name: np.full(len(self.stretches), np.nan) for name in names}
        for at, stretch in enumerate(self.stretches):
            for name, series in tables[revision].items() if (revision := _revision(stretch)) else ():
                rows[name][at] = series[stretch.period]
        if not rows:
            return []
        moving = sorted(rows, key=lambda name: float(np.nanmin(rows[name]) - np.nanmax(rows[name])))
        shown = [name for name in rows if name in set(moving[:MAX_SERIES])]
        edges = [_text(moment) for each in self.stretches for moment in (each.starts_at, each.ends_at)]
        traces = [
            line(as_text(name), edges, np.repeat(rows[name], 2), stroke(i)) for i, name in enumerate(shown)
        ]
        note = f"The {len(shown)} of {len(rows):,} that move most." if len(rows) > len(shown) else ""
        times = axis("Time (UTC)", type="date", tickformat="%H:%M", hoverformat="%d %b %H:%M")
        layout = {
            "xaxis": times | {"range": [edges[0], edges[-1]]},
            "yaxis": axis(unit, hoverformat=",.2f"),
            "hovermode": "x unified",
            "showlegend": True,
            "shapes": self._shades(),
        }
        return [Plot(title, figure(traces, **layout), note)]

    def _shades(self) -> list[Json]:
        start, end = self.stretches[0].starts_at, self.stretches[-1].ends_at
        look = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
        look |= {"fillcolor": "rgba(194,80,10,0.12)", "name": "Outage"}
        soon = [each for each in self.outages if each.starts_at < end][:_SHADED]
        return [
            look
            | {
                "x0": _text(max(each.starts_at, start)),
                "x1": _text(min(each.ends_at or end, end)),
                "showlegend": not at,
            }
            for at, each in enumerate(soon)
        ]


def read(connection: Connection, of: str | None = None) -> Outlook:
    moment = now()
    book = ledger.read(connection, moment, moment + AHEAD, ())
    stretches = book.timeline(as_of(moment)).stretches(moment, moment + AHEAD)
    if of is not None or connection.scalar(select(state.c.network)) is None:
        return Outlook(stretches, outages.listing(connection, of), (), (), of)
    network = documents.agreed(connection)
    areas, ties = [area.name for area in network.areas], [tie.name for tie in network.ties]
    return Outlook(stretches, outages.listing(connection), areas, ties, None)


def _revision(stretch: Stretch[Revision | None]) -> Revision | None:
    return stretch.layer.value if stretch.layer else None


def _text(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}"
