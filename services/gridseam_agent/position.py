"""What the participant should be exporting now: its setpoint, or else its fallback."""

import asyncio
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
from pydantic import Field

import gridseam
from gridseam.core.errors import InfeasibleError
from gridseam.core.network import Boundary, Bus, Record
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Span
from gridseam.models.base import Dispatch, Model
from gridseam.protocol.exchange import Hold
from gridseam.round.handover import with_misses
from gridseam_agent.context import AgentContext
from gridseam_agent.records import Trouble
from gridseam_agent.roster import Roster
from gridseam_agent.schedule import StoreOrder, UnitOrder, named_orders
from gridseam_agent.timeline import holding, in_force, standing
from gridseam_agent.verdicts import Entry

Reason = Literal["expired", "rejected", "withdrawn", "not-yet-valid", "no-setpoint"]


class Position(Record):
    """The exchange and the dispatch at one moment."""

    at: datetime = Field(description="By the coordinator's clock.")
    mode: Literal["setpoint", "fallback", "waiting"] = Field(description="`waiting`: no round seen yet.")
    reason: Reason | None = Field(None, description="For the fallback.")
    round: int | None = None
    revision: int | None = None
    market: str | None = None
    held: Hold | None = Field(None, description="Why the participant is held, if it is.")
    until: datetime | None = Field(None, description="When the setpoint expires.")
    exports_mw: dict[Bus, float] = Field({}, description="By boundary bus.")
    prices: dict[Bus, float] = Field({}, description="Per MWh exported.")
    period: int = Field(0, description="The entry of the dispatch's lists that applies, from 0.")
    dispatch: Dispatch | None = None
    problem: Trouble | None = Field(None, description="Why the model cannot deliver the fallback.")
    units: dict[str, UnitOrder] = Field({}, description="That period of the dispatch, by name or row.")
    stores: dict[str, StoreOrder] = {}


class Tracker:
    """Works from the store and the clock alone, so it goes on without the coordinator."""

    def __init__(self, context: AgentContext) -> None:
        self._context = context
        self._fallback: tuple[object, Dispatch | None, Trouble | None] = (None, None, None)
        self._roster: Roster | None = None

    async def position(self) -> Position:
        now, entries = self._context.clock.now(), self._context.store.verdicts.entries()
        held = holding(standing(entries), now)
        applied = self._context.store.verdicts.get(held.id) if held else None
        if applied is None or applied.outcome != "accepted":
            return await self._fall_back(now, "rejected" if applied else _reason(entries, now))
        given, period = applied.instruction, applied.period_at(now)
        units, stores = named_orders(applied.dispatch, period, applied.roster)
        return Position(
            at=now,
            mode="setpoint",
            round=given.round,
            revision=given.revision,
            held=given.held,
            until=given.valid_until,
            exports_mw=applied.exports_at(now),
            prices=applied.prices_at(now),
            market=given.market,
            period=period,
            dispatch=applied.dispatch,
            units=units,
            stores=stores,
        )

    def exports_mw(self) -> dict[int, float]:
        """The same exports as `position` has, without the work of a dispatch."""
        now, verdicts = self._context.clock.now(), self._context.store.verdicts
        entry = in_force(verdicts.entries(), now)
        if applied := entry and verdicts.get(entry.id):
            return applied.exports_at(now)
        agreed = self._context.fallback_at(now)
        return agreed.exports_mw if agreed else {}

    async def _fall_back(self, now: datetime, reason: Reason) -> Position:
        agreed = self._context.fallback_at(now)
        if agreed is None:
            return Position(at=now, mode="waiting")
        boundary, starts_at, exports = agreed.boundary, agreed.starts_at, agreed.exports_mw
        length = timedelta(minutes=boundary.periods * boundary.period_minutes)
        passed = max((now - starts_at) // max(length, timedelta.resolution), 0)
        # Its series may not reach until now. The time just after the last round is then the nearest.
        for count in dict.fromkeys((passed, min(passed, 1))):
            span = Span(starts_at + count * length, boundary.periods, boundary.period_minutes)
            dispatch, problem = await self._dispatch(boundary, span, exports, period := span.period_at(now))
            if problem is None or problem.kind != "input":
                break
        units, stores = named_orders(dispatch, period, self._roster)
        return Position(
            at=now,
            mode="fallback",
            reason=reason,
            exports_mw=exports,
            period=period,
            dispatch=dispatch,
            units=units,
            stores=stores,
            problem=problem,
        )

    async def _dispatch(
        self, boundary: Boundary, span: Span, exports: dict[int, float], period: int
    ) -> tuple[Dispatch | None, Trouble | None]:
        context = self._context
        if context.tier:
            return None, None  # its own model alone leaves out what its feeders do
        setpoint = Setpoint(exports_mw={bus: [mw] * boundary.periods for bus, mw in exports.items()})
        try:
            own = await context.own_model(boundary, span.starts_at, at=span.start_of(period))
        except Exception as error:
            return None, Trouble.of(error)
        if (key := (own.basis, boundary, exports, span, period)) != self._fallback[0]:
            try:
                found = await asyncio.to_thread(_at_fallback, own.model, boundary, setpoint, period)
                self._fallback, self._roster = (key, found, None), own.start.roster
            except Exception as error:
                self._fallback = (key, None, Trouble.of(error))
        return self._fallback[1:]


def _at_fallback(model: Model, boundary: Boundary, setpoint: Setpoint, period: int) -> Dispatch:
    """Trouble in another period, such as an outage, must not leave this one without a dispatch."""
    try:
        return gridseam.dispatch(model, boundary, setpoint)
    except InfeasibleError:
        if (nearest := with_misses(model, np.arange(boundary.periods) != period)) is None:
            raise
    return gridseam.dispatch(nearest, boundary, setpoint)


def _reason(entries: list[Entry], now: datetime) -> Reason:
    if begun := [entry for entry in entries if entry.starts <= now]:
        last = max(begun, key=lambda entry: (entry.issued, entry.revision))
        return "expired" if last.ends <= now else "rejected" if last.stays else "withdrawn"
    return "not-yet-valid" if standing(entries) else "no-setpoint"
