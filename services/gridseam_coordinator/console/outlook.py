"""Now and the next 24 hours: what is in force, and which round each part of it comes from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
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
from gridseam_pages.figures.ahead import AHEAD, ahead_plot
from gridseam_pages.figures.plot import Plot, axis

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
        moments = [moment for each in self.stretches for moment in (each.starts_at, each.ends_at)]
        shaded = [(each.starts_at, each.ends_at) for each in self.outages]
        return ahead_plot(title, axis(unit, hoverformat=",.2f"), rows, moments, shaded)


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
