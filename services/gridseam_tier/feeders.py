"""The feeders' side of a middle tier, as its agent sees it. Their offers are kept by the relay's database."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from gridseam.core.errors import GridseamError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch, Model
from gridseam.offers.offer import bounds_costs
from gridseam.offers.tier import TierModel
from gridseam.privacy.forgone import Numbers
from gridseam.protocol.exchange import UNDECIDED, Call, HoldCause, Instruction, RoundState
from gridseam.protocol.rounds import OpenRound, Round
from gridseam.round.offer import feeders_focus
from gridseam_coordinator.relay import Gathered, Relay

# Of the time to the gate above. The rest is for the tier's own projection and upload.
_FEEDERS_SHARE = 0.5
# The feeders' gate when a setpoint comes for a round whose call the tier never saw.
_LATE_GATE_S = 10.0
_ANSWERING_S = 60.0
_LEAST_GATE_S = 0.01
_WATCH_EVERY_S = 0.25
_REMIND_AFTER_S = 10.0


class Feeders:
    """The agent's `Tier`. Each round above has one round below, found again by its key after a restart."""

    def __init__(self, relay: Relay, focus: Mapping[str, Sequence[Setpoint]] | None = None) -> None:
        self._relay = relay
        self._focus = {name: list(points) for name, points in focus.items()} if focus else None
        self._held: dict[str, Mapping[str, HoldCause]] = {}  # by instruction, until it has gone down
        self._stale: list[int] = []
        self._reminded: dict[tuple[int, int], float] = {}

    async def model_to_offer(self, own: Model, call: Call, seconds_left: float) -> Model:
        gate_s = max(_FEEDERS_SHARE * seconds_left, _LEAST_GATE_S)
        below = await self._open(call.round, call.starts_at, call.boundary, gate_s, call.tolerance)
        gathered = await self._relay.gathered(below.id)
        if call.stage > gathered.stage and not all(offer.exact for offer in gathered.offers.values()):
            focus = await asyncio.to_thread(feeders_focus, _folded(own, gathered), call.boundary, call.focus)
            await self._relay.reopen(below.id, call.stage, focus, gate_s)
            gathered = await self._relay.gathered(below.id)
        return _folded(own, gathered)

    async def model_to_dispatch(self, own: Model, instruction: Instruction) -> Model:
        left_s = (instruction.valid_until - datetime.now(UTC)).total_seconds()
        gate_s = max(min(_LATE_GATE_S, _FEEDERS_SHARE * left_s), _LEAST_GATE_S)
        below = await self._open(instruction.round, instruction.valid_from, instruction.boundary, gate_s)
        gathered = await self._relay.gathered(below.id)
        self._held[instruction.id] = gathered.held
        return _folded(own, gathered)

    async def pass_down(self, instruction: Instruction, dispatch: Dispatch | None) -> None:
        below = await self._relay.find(_key(instruction.round, instruction.valid_from))
        held = self._held.get(instruction.id)
        if below and dispatch is None:
            await self._relay.decide(below.id, None, {})
        elif below and dispatch and held is not None:
            if (await self._relay.decide(below.id, dispatch.setpoints, held)).status in UNDECIDED:
                self._stale.append(instruction.round)  # a feeder has rejected in the meantime
        elif below and not below.revision:
            # A dispatch from before a restart: who was held in it is not known any more.
            self._stale.append(instruction.round)
        self._held.pop(instruction.id, None)

    async def answers_below(self, own: Model, instruction: Instruction) -> tuple[Model, Numbers]:
        below = await self._relay.find(_key(instruction.round, instruction.valid_from))
        if below is None:
            raise GridseamError("the tier has no round for this setpoint")
        gathered = await self._relay.gathered(below.id)
        if all(map(bounds_costs, gathered.offers.values())):
            return _folded(own, gathered), {}
        await self._relay.answered(below.id, _ANSWERING_S)
        return _folded(own, gathered), await self._relay.forgone(below.id)

    async def abandon(self, state: RoundState) -> None:
        below = await self._relay.find(_key(state.id, state.starts_at))
        if below and not below.revision:
            await self._relay.cancel(below.id)

    async def changed(self) -> int:
        while not self._stale:
            await asyncio.sleep(_WATCH_EVERY_S)
            await self._look()
        return self._stale.pop()

    async def _look(self) -> None:
        """Find the rounds in which a feeder has rejected its setpoint, and close those that are over."""
        reminded, now = {}, time.monotonic()
        for key, below in (await self._relay.undecided()).items():
            above = key.partition("@")[0]
            if below.ends_at <= datetime.now(UTC):
                await self._relay.cancel(below.id)
            elif below.revision and above.isdecimal():
                at = self._reminded.get((below.id, below.revision))
                if at is None or now - at > _REMIND_AFTER_S:
                    self._stale.append(int(above))
                    at = now
                reminded[below.id, below.revision] = at
        self._reminded = reminded

    async def _open(
        self, above: int, starts_at: datetime, terms: Boundary, gate_s: float, tolerance: float | None = None
    ) -> Round:
        request = OpenRound(
            key=_key(above, starts_at),
            gate_s=gate_s,
            starts_at=starts_at,
            periods=terms.periods,
            period_minutes=terms.period_minutes,
            tolerance=tolerance,
            focus=self._focus,
        )
        return await self._relay.open(request)


def _key(above: int, starts_at: datetime) -> str:
    """The start tells a round from one with the same number in a coordinator's earlier database."""
    return f"{above}@{starts_at.isoformat()}"


def _folded(own: Model, gathered: Gathered) -> TierModel:
    return TierModel(own, gathered.network.feeders, gathered.offers, held_at=gathered.held_at)
