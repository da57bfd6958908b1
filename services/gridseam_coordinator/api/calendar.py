"""What the admin sets by the clock: schedules, outages and deratings."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query

from gridseam.core.network import Name
from gridseam.protocol.admin import Derating
from gridseam.protocol.schedule import Schedule
from gridseam.protocol.timeline import Outage, PlanOutage
from gridseam_coordinator.api.access import NameInPath, Service, require_admin
from gridseam_coordinator.registry import outages, schedule
from gridseam_serving.bodies import documented, json_body

router = APIRouter(prefix="/v1", tags=["admin"], dependencies=[Depends(require_admin)])

ScheduleName = Annotated[Name | None, Query(description="Absent: the schedule without a name.")]


@router.get("/deratings")
async def list_deratings(service: Service) -> dict[str, float]:
    """The limit in MW, by tie or feeder."""
    return await service.database.read(outages.deratings)


@router.put("/deratings/{name:path}", status_code=204, openapi_extra=documented(Derating))
async def derate(
    service: Service, name: NameInPath, wanted: Annotated[Derating, json_body(Derating)]
) -> None:
    """Lower the limit of a tie or a feeder. The periods in which its flow exceeds it are cleared again."""
    await service.database.write(outages.derate, name, wanted.limit_mw)


@router.delete("/deratings/{name:path}", status_code=204)
async def lift_derating(service: Service, name: NameInPath) -> None:
    """Restore the network's limit. The periods in which the derating binds are cleared again."""
    await service.database.write(outages.lift, name)


@router.post("/outages", status_code=201, openapi_extra=documented(PlanOutage))
async def plan_outage(service: Service, wanted: Annotated[PlanOutage, json_body(PlanOutage)]) -> Outage:
    """Enter an outage in the calendar. The periods that it touches are cleared again."""
    return await service.database.write(outages.plan, wanted)


@router.delete("/outages/{outage_id}", status_code=204)
async def end_outage(service: Service, outage_id: Annotated[int, Path(ge=1, lt=2**31)]) -> None:
    """End an outage now, or call it off."""
    await service.database.write(outages.end, outage_id)


@router.get("/schedules")
async def list_schedules(service: Service) -> list[Schedule]:
    """All of them, by name."""
    return await service.database.read(schedule.listing)


@router.get("/schedule")
async def read_schedule(service: Service, name: ScheduleName = None) -> Schedule | None:
    """Null: there is none of that name."""
    return await service.database.read(schedule.current, name)


@router.put("/schedule", status_code=204, openapi_extra=documented(Schedule))
async def set_schedule(service: Service, wanted: Annotated[Schedule, json_body(Schedule)]) -> None:
    """Open rounds by the clock, in place of any schedule of the same name."""
    await service.database.write(schedule.replace, wanted)


@router.delete("/schedule", status_code=204)
async def end_schedule(service: Service, name: ScheduleName = None) -> None:
    """Rounds that are open carry on."""
    await service.database.write(schedule.end, name)
