"""The HTTP application of an agent on its own host."""

import hmac
from typing import Annotated

from fastapi import Depends, FastAPI, Request, Response

from gridseam.protocol.exchange import Instruction
from gridseam_agent.api import operator
from gridseam_agent.api.push import receive_push
from gridseam_agent.database import StoreError
from gridseam_agent.page.app import add_page
from gridseam_agent.service import AgentService
from gridseam_serving.access import RateLimiter, bearer_token
from gridseam_serving.app import create_app
from gridseam_serving.bodies import documented
from gridseam_serving.problems import Refusal

PUSHES_PER_S = 10  # from one address: a body is read before its signature can be checked


def agent_app(service: AgentService) -> FastAPI:
    app = create_app("gridseam agent", "Takes setpoints from the coordinator, and serves its own operator.")
    app.state.service = service
    pushes = RateLimiter(PUSHES_PER_S, 10 * PUSHES_PER_S, max_keys=10_000)
    app.include_router(operator.router)
    add_page(app, service)

    @app.exception_handler(StoreError)
    async def store_failed(request: Request, error: StoreError) -> Response:
        return Refusal(503, "unavailable", "The agent's store fails: check its disk.").response()

    @app.get("/readyz", tags=["health"])
    async def ready() -> dict[str, str]:
        """The store, the model and the clock are sound, and the coordinator knows what the agent follows."""
        if service.agent.faults().keys() - {"fallback", "shortage", "schedule"}:
            raise Refusal(503, "unavailable", "The agent is not ready: its operator finds why at /v1/status.")
        return {"status": "ready"}

    @app.get("/metrics", tags=["health"], response_class=Response)
    async def metrics(token: Annotated[str, Depends(bearer_token)]) -> Response:
        """For Prometheus, with the `metrics_token` or the operator's. It holds no figure of the model."""
        if not hmac.compare_digest(token, service.config.metrics_token() or ""):
            await operator.operator(service, token)
        return Response(service.metrics.text(), media_type="text/plain; version=0.0.4; charset=utf-8")

    @app.post(
        "/v1/push",
        tags=["coordinator"],
        status_code=202,
        response_class=Response,
        openapi_extra=documented(Instruction),
    )
    async def push(request: Request) -> None:
        """A setpoint, signed as in Standard Webhooks. The acknowledgement follows as a request of its own."""
        try:
            pushes.check(request.client and request.client.host)
            await receive_push(service.agent, request)
        except Refusal as refusal:
            service.metrics.count_push(refusal.code)
            raise
        service.metrics.count_push("taken")

    return app
