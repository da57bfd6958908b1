"""What only the admin may do."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query

from gridseam.core.network import Network
from gridseam.protocol.admin import (
    AuditEntry,
    Credential,
    Member,
    MemberChange,
    Registrations,
    Replay,
    Rotation,
)
from gridseam.protocol.alarms import Alarm
from gridseam.protocol.limits import MAX_ADMIN_BODY_BYTES
from gridseam.protocol.rounds import OpenRound, Participation, Result, Round
from gridseam_coordinator.api.access import NameInPath, Revision, RoundId, Service, require_admin
from gridseam_coordinator.balance import alarms
from gridseam_coordinator.registry import members, network
from gridseam_coordinator.rounds import certificates, publishing, records
from gridseam_coordinator.store import audit, tokens
from gridseam_serving.bodies import documented, json_body

router = APIRouter(prefix="/v1", tags=["admin"], dependencies=[Depends(require_admin)])

_NETWORK_EXAMPLE = {
    "period_minutes": 15,
    "areas": [{"name": "tso"}],
    "feeders": [{"name": "f1", "parent": {"area": "tso", "bus": 5}, "limit_mw": 5}],
}


@router.put("/network", status_code=204, openapi_extra=documented(Network, _NETWORK_EXAMPLE))
async def set_network(
    service: Service, wanted: Annotated[Network, json_body(Network, MAX_ADMIN_BODY_BYTES)]
) -> None:
    """Replace the network. Rounds that have not ended are cleared again where their ties change."""
    await service.database.write(network.replace, wanted, service.residents)


@router.get("/alarms")
async def list_alarms(service: Service) -> list[Alarm]:
    """What is wrong now, the gravest first. Empty: all is well."""
    return (await service.database.read(alarms.survey)).alarms


@router.get("/participants")
async def list_participants(service: Service) -> list[Member]:
    """Everyone in the network, registered or not."""
    return await service.database.read(members.listing)


@router.post("/participants", status_code=201, openapi_extra=documented(Registrations))
async def register(
    service: Service, wanted: Annotated[Registrations, json_body(Registrations, MAX_ADMIN_BODY_BYTES)]
) -> list[Credential]:
    """Give participants their tokens."""
    return await service.database.write(
        members.register, wanted.participants, service.settings.allow_plain_http, wanted.ack_s
    )


@router.patch("/participants/{name:path}", openapi_extra=documented(MemberChange))
async def change_participant(
    service: Service, name: NameInPath, wanted: Annotated[MemberChange, json_body(MemberChange)]
) -> Member:
    """Suspend or resume a participant, or change where its setpoints are pushed."""
    return await service.database.write(members.change, name, wanted, service.settings.allow_plain_http)


@router.post("/tokens", status_code=201, openapi_extra=documented(Rotation))
async def rotate_token(service: Service, rotation: Annotated[Rotation, json_body(Rotation)]) -> Credential:
    """Issue a new token in place of the old."""
    return await service.database.write(tokens.rotate, rotation)


@router.delete("/tokens/{name:path}", status_code=204)
async def revoke_tokens(service: Service, name: NameInPath) -> None:
    """End all of a participant's tokens at once. It is held where it is."""
    await service.database.write(members.revoke, name)


@router.post("/rounds", status_code=201, openapi_extra=documented(OpenRound))
async def open_round(
    service: Service, wanted: Annotated[OpenRound, json_body(OpenRound, MAX_ADMIN_BODY_BYTES)]
) -> Round:
    """Open a round now. It clears at its last submission, or at its gate."""
    return await service.open_round(wanted)


@router.post("/rounds/{round_id}/cancel")
async def cancel_round(service: Service, round_id: RoundId) -> Round:
    """Stop a round, and withdraw any setpoints that it has sent."""
    return await service.database.write(publishing.cancel, round_id)


@router.get("/rounds/{round_id}/participants")
async def list_participations(service: Service, round_id: RoundId) -> list[Participation]:
    """Who has submitted, who is held, and how delivery stands."""
    return await service.database.read(records.participations, round_id)


@router.get("/rounds/{round_id}/network")
async def read_round_network(service: Service, round_id: RoundId) -> Network:
    """The round's own copy, with its outages by period."""
    return await service.database.read(records.frozen_network, round_id)


@router.get("/rounds/{round_id}/result")
async def read_result(service: Service, round_id: RoundId, revision: Revision = None) -> Result:
    """Setpoints, flows, prices and the certified gap, or why there are none."""
    return await service.database.read(certificates.certified, round_id, revision)


@router.post("/rounds/{round_id}/replay")
async def replay_round(service: Service, round_id: RoundId, revision: Revision = None) -> Replay:
    """Clear the stored inputs again and compare."""
    return await service.replay(round_id, revision)


@router.get("/audit")
async def read_audit(
    service: Service,
    after: Annotated[int, Query(ge=0, lt=2**63, description="Only higher ids.")] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    round_id: Annotated[int | None, Query(alias="round", ge=1, lt=2**31)] = None,
) -> list[AuditEntry]:
    """Oldest first. No entry appears later below an id that was returned."""
    return await audit.page(service.database, after, limit, round_id)
