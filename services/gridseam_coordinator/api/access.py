"""Who is calling, and the parameters that several routes share."""

import re
from datetime import date
from functools import lru_cache
from typing import Annotated, get_args

from fastapi import Depends, Path, Query, Request
from pydantic import AfterValidator

from gridseam.protocol.exchange import Ailment
from gridseam.protocol.limits import MAX_WAIT_S
from gridseam.protocol.schedule import Zone
from gridseam.protocol.timeline import NOTHING, Followed
from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.store.tokens import Caller
from gridseam_serving.access import BearerToken
from gridseam_serving.problems import Refusal

_USUAL_FOLLOWED = re.compile(r"(\w{1,100})(,[\d.,]{1,60})", re.ASCII)


async def _coordinator(request: Request) -> Coordinator:
    coordinator: Coordinator = request.scope["app"].state["coordinator"]
    return coordinator


class _RoleToken(BearerToken):
    """One flat dependency: nested ones cost more than the rest of an agent's request."""

    def __init__(self, admin: bool | None) -> None:
        super().__init__()
        self._admin = admin

    async def __call__(self, request: Request) -> Caller:  # type: ignore[override]
        token, client = await super().__call__(request), request.scope.get("client")
        caller = await (await _coordinator(request)).identify(token, client and client[0])
        if self._admin not in (None, caller.participant is None):
            whose = "the admin" if self._admin else "a participant"
            raise Refusal(403, "forbidden", f"This route is for {whose}: use the token of {whose}.")
        return caller


require_admin = _RoleToken(admin=True)


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("a name cannot hold control or invisible characters")
    return name


def _known(ailments: tuple[str, ...]) -> tuple[str, ...]:
    """A later agent may name more, and must not lose its inbox for that."""
    return tuple(each for each in get_args(Ailment) if each in ailments)


def _followed(said: tuple[str, ...]) -> tuple[str, ...]:
    """Each in its one spelling. All agents of a round say the same after the id, so that is read once."""
    found = []
    for text in said:
        if usual := _USUAL_FOLLOWED.fullmatch(text):
            found.append(usual[1] + _after_id(usual[2]))
        else:
            found.append(text if text == NOTHING else str(Followed.parse(text)))
    return tuple(found)


@lru_cache(maxsize=256)
def _after_id(rest: str) -> str:
    return str(Followed.parse(f"x{rest}"))[1:]


Ailments = Annotated[
    tuple[str, ...],
    Query(alias="ailment", description=f"What ails you: {', '.join(get_args(Ailment))}."),
    AfterValidator(_known),
]
Follows = Annotated[
    tuple[str, ...],
    Query(
        max_length=200,
        description="Each accepted setpoint that holds now or later, as ID,ROUND,UNIX_START,PERIODS,"
        f"PERIOD_MINUTES. Or `{NOTHING}`.",
    ),
    AfterValidator(_followed),
]
FIRST_DAY, LAST_DAY = date(2000, 1, 2), date(2999, 12, 29)
Day = Annotated[date, Query(ge=FIRST_DAY, le=LAST_DAY, description="As 2030-01-07.")]
DayZone = Annotated[Zone | None, Query(description="Of the day. Absent: that of the schedules, or UTC.")]
Service = Annotated[Coordinator, Depends(_coordinator)]
Anyone = Annotated[Caller, Depends(_RoleToken(admin=None))]
Participant = Annotated[Caller, Depends(_RoleToken(admin=False))]
RoundId = Annotated[int, Path(ge=1, lt=2**31, examples=[1])]
NameInPath = Annotated[
    str, Path(min_length=1, max_length=120, description="Percent-encoded."), AfterValidator(_printable)
]
Revision = Annotated[int | None, Query(ge=1, lt=2**31, description="Absent: the latest.")]
WaitSeconds = Annotated[float, Query(ge=0, le=MAX_WAIT_S, description="The longest to wait.")]
SentAt = Annotated[
    float | None,
    Query(
        ge=0, allow_inf_nan=False, description="When you sent it, in Unix seconds by the coordinator's clock."
    ),
]
