"""What the admin can do from the console. Each is the API's own operation, and is audited as that."""

from collections.abc import Mapping
from datetime import UTC
from typing import TypeVar

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field, NaiveDatetime, ValidationError

from gridseam.core.network import Limit, Name
from gridseam.protocol.admin import MemberChange
from gridseam.protocol.rounds import AckSeconds, GateSeconds, OpenRound
from gridseam.protocol.timeline import PlanOutage
from gridseam_coordinator.api.access import RoundId, Service
from gridseam_coordinator.console.access import AdminForm
from gridseam_coordinator.registry import members, outages
from gridseam_coordinator.rounds import publishing
from gridseam_pages.web.site import HOME, own_address, see
from gridseam_serving.problems import Refusal

F = TypeVar("F", bound=BaseModel)

router = APIRouter()


class _Opening(BaseModel):
    gate_s: GateSeconds = Field(title="time to the gate")
    ack_s: AckSeconds | None = Field(None, title="time to acknowledge")
    key: Name = Field(title="form's key")


class _Named(BaseModel):
    name: Name = Field(title="name")


class _Derating(_Named):
    limit_mw: Limit = Field(title="limit")


class _Outage(_Named):
    start: NaiveDatetime | None = Field(None, title="start")
    end: NaiveDatetime | None = Field(None, title="end")
    limit_mw: Limit | None = Field(None, title="limit")


@router.post("/open")
async def console_open(form: AdminForm, service: Service) -> Response:
    """A form that is sent twice opens one round."""
    _unless_tier(service)
    wanted = _read(_Opening, {key: text for key, text in form.items() if text or key != "ack_s"})
    round_ = await service.open_round(OpenRound(gate_s=wanted.gate_s, ack_s=wanted.ack_s, key=wanted.key))
    return see(f"{HOME}rounds/{round_.id}")


@router.post("/rounds/{round_id}/cancel")
async def console_cancel(form: AdminForm, service: Service, round_id: RoundId) -> Response:
    _unless_tier(service)
    await service.database.write(publishing.cancel, round_id)
    return see(f"{HOME}rounds/{round_id}")


@router.post("/derate")
async def console_derate(form: AdminForm, service: Service) -> Response:
    wanted = _read(_Derating, form)
    await service.database.write(outages.derate, wanted.name, wanted.limit_mw)
    return _back(form, "ties")


@router.post("/lift")
async def console_lift(form: AdminForm, service: Service) -> Response:
    await service.database.write(outages.lift, _read(_Named, form).name)
    return _back(form, "ties")


@router.post("/outages")
async def console_plan(form: AdminForm, service: Service) -> Response:
    wanted = _read(_Outage, {key: text for key, text in form.items() if text})
    times = {
        key: at and at.replace(tzinfo=UTC)
        for key, at in (("starts_at", wanted.start), ("ends_at", wanted.end))
    }
    try:
        outage = PlanOutage(tie=wanted.name, limit_mw=wanted.limit_mw, version=1, **times)
    except ValidationError:
        raise Refusal(
            422, "invalid", "Correct the times. An outage ends after it starts, by the year 2999."
        ) from None
    await service.database.write(outages.plan, outage)
    return see(f"{HOME}network#calendar")


@router.post("/outages/{outage_id}/end")
async def console_end(form: AdminForm, service: Service, outage_id: RoundId) -> Response:
    await service.database.write(outages.end, outage_id)
    return see(f"{HOME}network#calendar")


@router.post("/suspend")
async def console_suspend(form: AdminForm, service: Service) -> Response:
    return await _change(form, service, MemberChange(suspended=True))


@router.post("/resume")
async def console_resume(form: AdminForm, service: Service) -> Response:
    return await _change(form, service, MemberChange(suspended=False))


async def _change(form: Mapping[str, str], service: Service, change: MemberChange) -> Response:
    name = _read(_Named, form).name
    await service.database.write(members.change, name, change, service.settings.allow_plain_http)
    return _back(form, "participants")


def _read(model: type[F], form: Mapping[str, str]) -> F:
    try:
        return model.model_validate(form)
    except ValidationError as error:
        fault = error.errors()[0]
        title, cause = model.model_fields[str(fault["loc"][0])].title, fault["msg"]
        raise Refusal(422, "invalid", f"Correct the {title}. {cause.removeprefix('Value error, ')}") from None


def _back(form: Mapping[str, str], table: str) -> Response:
    return see(f"{own_address(form.get('back', ''))}#{table}")


def _unless_tier(service: Service) -> None:
    if service.relay:
        raise Refusal(409, "tier", "A middle tier's rounds follow those of the level above: ask its admin.")
