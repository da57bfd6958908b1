"""The console's own plots: the cost of recent rounds, and offers drawn where they delay no round."""

import asyncio
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from itertools import dropwhile
from typing import Any

import numpy as np

from gridseam.protocol.rounds import Result, Round
from gridseam.protocol.submission import Submission
from gridseam_coordinator.console.views import OwnRound
from gridseam_coordinator.rounds import submissions
from gridseam_coordinator.store.database import Database
from gridseam_pages.figures.offers import OfferPlots, Viewpoint, offer_plots
from gridseam_pages.figures.plot import Plot, axis, figure, line, stroke
from gridseam_pages.figures.schedules import TimeAxis, schedule_plot
from gridseam_serving.access import AtOnce

_KEPT = 16


def history_plot(rounds: Sequence[Round]) -> Plot | None:
    """Per hour, so that rounds of different lengths compare. `rounds` come newest first."""
    rounds = list(dropwhile(lambda r: r.cost is None, rounds))
    hourly = [np.nan if r.cost is None else r.cost * 60 / (r.periods * r.period_minutes) for r in rounds]
    if np.isfinite(hourly).sum() < 2:
        return None
    # A degraded round leaves out the cost of those who are held.
    whole, marks = [r.status == "cleared" for r in rounds], {"symbol": "triangle-up", "size": 9}
    ids = [r.id for r in rounds]
    traces = [line("Cleared", ids, np.where(whole, hourly, np.nan), stroke(0), mode="lines+markers")]
    if np.isfinite(partial := np.where(whole, np.nan, hourly)).any():
        traces.append(line("Degraded", ids, partial, stroke(1), mode="markers", marker=marks))
    xaxis = axis("Round", tickformat="d", dtick=1 + len(ids) // 8, showgrid=False, zeroline=False)
    # Or the axis would magnify the cents of a steady cost.
    near = {"include": [share * float(np.nanmean(hourly)) for share in (0.99, 1.01)]}
    yaxis = axis("Cost (per hour)", hoverformat=",.2f", autorangeoptions=near)
    return Plot("Hourly cost by round", figure(traces, xaxis=xaxis, yaxis=yaxis))


def commitment_plots(result: Result | None, timeline: TimeAxis) -> list[Plot]:
    if result is None:
        return []
    tables: dict[str, object] = {name: setpoint.switches for name, setpoint in result.setpoints.items()}
    tables |= {name: dispatch.get("committed") for name, dispatch in result.dispatches.items()}
    return switch_plots(timeline, {name: table for name, table in tables.items() if table})


def switch_plots(timeline: TimeAxis, tables: Mapping[str, Any]) -> list[Plot]:
    """Each table is [period][switch]. The coordinator does not know which unit a switch stands for."""
    counts = {name: np.sum(table, axis=1) for name, table in tables.items() if table}
    return schedule_plot(timeline, "Commitment", "Switches that are on", counts)


class Plotter:
    """One offer at a time, as a large one takes seconds. A live page asks for the same again and again."""

    def __init__(self, database: Database) -> None:
        self._database, self._turn, self._waiting = database, asyncio.Lock(), AtOnce(4, "plots")
        self._kept: OrderedDict[object, OfferPlots] = OrderedDict()

    async def plots(self, own: OwnRound, view: Viewpoint, visitor: str | None) -> OfferPlots | None:
        part = own.standing.part
        if part is None or part.digest is None:
            return None
        key = (own.round.id, own.round.revision, part.participant, part.digest, view.period, view.buses)
        if key in self._kept:
            self._kept.move_to_end(key)
            return self._kept[key]
        with self._waiting.one_more(visitor):
            async with self._turn:
                body = await self._database.read(submissions.standing, own.round.id, part.participant)
                drawn = self._kept[key] = await asyncio.to_thread(
                    lambda: offer_plots(Submission.decode(body).to_offer(), view, own.setpoint)
                )
        if len(self._kept) > _KEPT:
            self._kept.popitem(last=False)
        return drawn
