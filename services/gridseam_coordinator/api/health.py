"""Readiness and metrics."""

import hmac
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from gridseam_coordinator.api.access import Service, require_admin
from gridseam_coordinator.store import state
from gridseam_coordinator.store.database import require_writable
from gridseam_serving.access import bearer_token
from gridseam_serving.problems import Refusal

router = APIRouter(tags=["health"])


@router.get("/readyz")
async def readiness(service: Service) -> dict[str, str]:
    """The database can be written, the solver is loaded, and no shutdown has begun."""
    if not service.ready:
        raise Refusal(503, "unavailable", "The coordinator is starting or stopping.", {"Retry-After": "1"})
    await service.database.read(require_writable)
    await service.database.read(state.cursor)
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(
    service: Service, request: Request, token: Annotated[str, Depends(bearer_token)]
) -> PlainTextResponse:
    """For Prometheus, with the `metrics_token` or the admin's."""
    own = service.settings.metrics_token
    if not (own and hmac.compare_digest(token, own.get_secret_value())):
        await require_admin(request)
    return PlainTextResponse(
        await service.database.read(service.metrics.render), media_type=CONTENT_TYPE_LATEST
    )
