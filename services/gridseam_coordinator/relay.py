"""A middle tier's side of its coordinator: the feeders' offers come out, and their setpoints go in.

Every call can be repeated, as it is after a crash.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection, select

from gridseam.core.network import Network
from gridseam.core.setpoint import Focus, Setpoint
from gridseam.offers.offer import AnyOffer
from gridseam.protocol.exchange import UNDECIDED, HoldCause
from gridseam.protocol.limits import MAX_STAGES
from gridseam.protocol.rounds import OpenRound, Result, Round
from gridseam.protocol.submission import Submission
from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.rounds import certificates, gate, publishing, records, stages
from gridseam_coordinator.rounds.fallbacks import explain_holds, holds
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.solving import claims
from gridseam_coordinator.store.schema import rounds
from gridseam_coordinator.store.state import lock_state, now
from gridseam_serving.problems import Refusal


@dataclass(frozen=True)
class Gathered:
    network: Network
    offers: Mapping[str, AnyOffer]
    held: Mapping[str, HoldCause]
    stage: int
    held_at: Mapping[str, Setpoint]


class Relay:
    def __init__(self, coordinator: Coordinator) -> None:
        """`coordinator` was made with `relay=True`."""
        self._coordinator, self._database = coordinator, coordinator.database

    async def open(self, request: OpenRound) -> Round:
        return await self._coordinator.open_round(request)

    async def find(self, key: str) -> Round | None:
        """The round that was opened with this key."""
        query = select(rounds.c.id).where(rounds.c.key == key)
        round_id = await self._database.read(lambda connection: connection.scalar(query))
        return None if round_id is None else await self._database.read(records.summary, round_id)

    async def undecided(self) -> dict[str, Round]:
        """The rounds that are open or clearing, by their keys."""
        query = select(rounds).where(rounds.c.status.in_(UNDECIDED), rounds.c.key.is_not(None))
        rows = await self._database.read(lambda connection: connection.execute(query).mappings().all())
        return {row["key"]: Round(**row) for row in rows}

    async def gathered(self, round_id: int) -> Gathered:
        """Wait for the last feeder or the gate."""
        found = await self._coordinator.waiting.round(round_id, lambda r: r.status != "open", float("inf"))
        if found.status == "open":
            raise Refusal(503, "unavailable", "The tier is stopping.")
        job, _ = await self._database.read(claims.gather, round_id)

        def decode() -> Gathered:
            offers = {name: Submission.decode(body).to_offer() for name, body in job.offers.items()}
            return Gathered(
                Network.model_validate_json(job.network), offers, job.held, found.stage, job.held_at
            )

        return await asyncio.to_thread(decode)

    async def reopen(self, round_id: int, stage: int, focus: Focus, gate_s: float) -> None:
        """Call for better offers, unless `stage` has been reached or no feeder can do better."""
        await self._database.write(_reopen, round_id, stage, focus, gate_s)

    async def decide(
        self, round_id: int, setpoints: Mapping[str, Setpoint] | None, held: Mapping[str, HoldCause]
    ) -> Round:
        """Send the feeders their setpoints, or with None withdraw them.

        If others are held by now than `held` says, nothing is sent and the round stays `clearing`.
        """
        return await self._database.write(_decide, round_id, setpoints, held)

    async def answered(self, round_id: int, wait_s: float) -> Round:
        """Wait until all have acknowledged, or a rejection has made the round `clearing` again."""
        return await self._coordinator.waiting.round(
            round_id,
            lambda r: r.status == "clearing" if r.status in UNDECIDED else not r.unacknowledged,
            wait_s,
        )

    async def forgone(self, round_id: int) -> dict[str, float | None]:
        """The profit that each feeder says it forgoes at its latest setpoint."""
        return await self._database.read(certificates.forgone, round_id)

    async def cancel(self, round_id: int) -> None:
        """Harmless for a round that is over."""
        try:
            await self._database.write(publishing.cancel, round_id)
        except Refusal as refusal:
            if refusal.code != "round-over":
                raise


def _reopen(connection: Connection, round_id: int, stage: int, focus: Focus, gate_s: float) -> None:
    lock_state(connection)
    round_ = records.find(connection, round_id, lock=True)
    if round_.status == "clearing" and not round_.revision and round_.stage < min(stage, MAX_STAGES):
        stages.reopen(connection, round_, focus, now() + timedelta(seconds=gate_s))


def _decide(
    connection: Connection,
    round_id: int,
    setpoints: Mapping[str, Setpoint] | None,
    held: Mapping[str, HoldCause],
) -> Round:
    lock_state(connection)
    before = records.find(connection, round_id, lock=True)
    if before.status == "open":
        if before.revision and setpoints is not None:  # these rest on an offer that is being replaced
            return records.summary(connection, round_id)
        gate.close(connection, round_id)
    round_, held_now = records.find(connection, round_id), gate.held(connection, round_id)
    if round_.status == "cancelled" or (setpoints is not None and held_now.keys() != held.keys()):
        return records.summary(connection, round_id)
    result = Result(round=round_id, revision=round_.revision, status="infeasible", **holds(held_now))
    if setpoints is None:
        result = result.model_copy(update={"message": "The tier has no setpoint that it can deliver."})
    else:
        network = records.frozen_network(connection, round_id)
        given = publishing.at_fallback(connection, round_, held_now) | dict(setpoints)
        fields = {
            "status": "degraded" if held_now else "cleared",
            "message": explain_holds(network, held_now, given),
            "setpoints": given,
            "flows_mw": {
                feeder.name: given[feeder.name].exports_mw[feeder.parent.bus] for feeder in network.feeders
            },
            "focus": {name: (setpoint,) for name, setpoint in setpoints.items()},
        }
        result = result.model_copy(update=fields)
    repeated = (
        round_.revision and round_.status != "clearing" and records.result(connection, round_id) == result
    )
    if not repeated:
        publishing.publish(
            connection, round_, result, Inputs(held=held_now, certifying=list(setpoints or ()))
        )
    return records.summary(connection, round_id)
