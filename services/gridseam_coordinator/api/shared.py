"""What the admin and the participants can both read. A participant gets its own part."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from gridseam.core.network import Network
from gridseam.protocol.admin import Settlement, Statement
from gridseam.protocol.exchange import UNDECIDED, RoundState
from gridseam.protocol.rounds import Round
from gridseam.protocol.timeline import Outage
from gridseam_coordinator.api.access import Anyone, Day, DayZone, Revision, RoundId, Service, WaitSeconds
from gridseam_coordinator.registry import members, outages, schedule
from gridseam_coordinator.rounds import records, settlement
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.tokens import Caller
from gridseam_serving.problems import Refusal

router = APIRouter(prefix="/v1", tags=["everyone"])


class _Csv(Response):
    media_type = "text/csv"


def _as_seen_by(caller: Caller, round_: Round) -> Round | RoundState:
    return round_ if caller.participant is None else RoundState(**round_.model_dump())


@router.get("/network")
async def read_network(caller: Anyone, service: Service) -> Network:
    """The participants and their ties, without outages."""
    if caller.participant and not await service.database.read(members.is_member, caller.participant):
        raise Refusal(403, "forbidden", "You are no longer in the network: ask its admin.")
    return await service.database.read(documents.agreed)


@router.get("/outages")
async def list_outages(caller: Anyone, service: Service) -> list[Outage]:
    """Those that have not ended, the earliest first. A participant gets those of its own ties."""
    return await service.database.read(outages.listing, caller.participant)


@router.get("/rounds")
async def list_rounds(
    caller: Anyone,
    service: Service,
    limit: Annotated[int, Query(ge=1, le=1000)] = 20,
    before: Annotated[int | None, Query(ge=1, lt=2**31, description="Only lower ids.")] = None,
) -> list[Round | RoundState]:
    """Newest first. Costs and counts are for the admin."""
    found = await service.database.read(records.latest, limit, before, caller.participant)
    return [_as_seen_by(caller, round_) for round_ in found]


@router.get("/rounds/{round_id}")
async def read_round(
    caller: Anyone,
    service: Service,
    round_id: RoundId,
    wait_s: WaitSeconds = 0,
    until: Literal["decided", "acknowledged"] = "decided",
) -> Round | RoundState:
    """With `wait_s`, the answer waits until the round is decided, or all its setpoints are answered."""
    if caller.participant:
        await service.database.read(records.entry, round_id, caller.participant)

    def done(round_: Round) -> bool:
        return round_.status not in UNDECIDED and (until == "decided" or not round_.unacknowledged)

    with service.polls.one_more(caller.participant):
        return _as_seen_by(caller, await service.waiting.round(round_id, done, wait_s))


@router.get("/rounds/{round_id}/settlement")
async def read_settlement(
    caller: Anyone, service: Service, round_id: RoundId, revision: Revision = None
) -> Settlement:
    """Energy at boundary prices, and congestion rent by tie."""
    return await service.database.read(settlement.of_round, round_id, revision, caller.participant)


@router.get("/rounds/{round_id}/settlement.csv", response_class=_Csv)
async def read_settlement_csv(
    caller: Anyone, service: Service, round_id: RoundId, revision: Revision = None
) -> _Csv:
    """The same lines, for a spreadsheet."""
    found = await read_settlement(caller, service, round_id, revision)
    disposition = f'attachment; filename="settlement-{round_id}-{found.revision}.csv"'
    return _Csv(settlement.as_csv(found), headers={"Content-Disposition": disposition})


@router.get("/statement")
async def read_statement(
    caller: Anyone, service: Service, day: Day, zone: DayZone = None, by_period: bool = False
) -> Statement:
    """A day's settlements, by market, participant and tie."""
    zone = zone or await service.database.read(schedule.zone)
    return await service.database.read(settlement.of_day, day, zone, by_period, caller.participant)


@router.get("/statement.csv", response_class=_Csv)
async def read_statement_csv(
    caller: Anyone, service: Service, day: Day, zone: DayZone = None, by_period: bool = False
) -> _Csv:
    """The same lines, for a spreadsheet."""
    found = await read_statement(caller, service, day, zone, by_period)
    disposition = f'attachment; filename="statement-{day}.csv"'
    return _Csv(settlement.statement_as_csv(found), headers={"Content-Disposition": disposition})
