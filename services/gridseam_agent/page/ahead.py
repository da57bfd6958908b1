"""The next 24 hours as the operator sees them: exchanges, prices, stores, outages, and the round of each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

import numpy as np

from gridseam_agent.conditions import Calendar
from gridseam_agent.schedule import Interval, intervals
from gridseam_agent.service import AgentService
from gridseam_pages.figures.ahead import AHEAD, ahead_plot
from gridseam_pages.figures.plot import Plot, axis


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
        moments = [moment for each in self.intervals for moment in (each.starts_at, each.ends_at)]
        shaded = [(each.starts_at, each.ends_at) for each in self.outages]
        return ahead_plot(title, axis(unit, hoverformat=",.3f"), rows, moments, shaded, at_ends=at_ends)


def _own(calendar: Calendar) -> list[Absence]:
    return [
        Absence(
            f"Unit {each.unit}" if each.branch is None else f"Branch {each.branch}",
            each.starts_at,
            each.ends_at,
        )
        for each in calendar.outages
    ]
