"""Who is calling, and the parameters that several routes share."""

from typing import Annotated

from fastapi import Depends, Path, Query, Request
from pydantic import AfterValidator

from gridseam.protocol.limits import MAX_WAIT_S
from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.registry.tokens import Caller
from gridseam_serving.access import bearer_token
from gridseam_serving.problems import Refusal


async def _coordinator(request: Request) -> Coordinator:
    coordinator: Coordinator = request.app.state.coordinator
    return coordinator


async def identify(request: Request, token: Annotated[str, Depends(bearer_token)]) -> Caller:
    return await (await _coordinator(request)).identify(token, request.client and request.client.host)


Service = Annotated[Coordinator, Depends(_coordinator)]
Anyone = Annotated[Caller, Depends(identify)]


async def require_admin(caller: Anyone) -> None:
    if caller.participant is not None:
        raise Refusal(403, "forbidden", "This is for the admin: use the admin's token.")


async def _participant(caller: Anyone) -> str:
    if caller.participant is None:
        raise Refusal(403, "forbidden", "This is for a participant: use its own token.")
    return caller.participant


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("a name cannot hold control characters")
    return name


Participant = Annotated[str, Depends(_participant)]
RoundId = Annotated[int, Path(ge=1, lt=2**31, examples=[1])]
NameInPath = Annotated[
    str, Path(min_length=1, max_length=120, description="Percent-encoded."), AfterValidator(_printable)
]
Revision = Annotated[int | None, Query(ge=1, lt=2**31, description="Absent: the latest.")]
WaitSeconds = Annotated[float, Query(ge=0, le=MAX_WAIT_S, description="The longest to wait.")]
