"""Who is looking at the console, and what they have sent."""

from collections.abc import Mapping
from typing import Annotated

from fastapi import Depends, Request

from gridseam_coordinator.store.tokens import Caller
from gridseam_pages.web.sessions import read_form
from gridseam_pages.web.site import Site
from gridseam_serving.problems import Refusal


def site_of(request: Request) -> Site[Caller]:
    site: Site[Caller] = request.app.state.site
    return site


async def _visitor(request: Request) -> Caller:
    return await site_of(request).visitor(request)


Visitor = Annotated[Caller, Depends(_visitor)]


async def require_admin(visitor: Visitor) -> None:
    if visitor.participant is not None:
        raise Refusal(403, "forbidden", "This is for the admin: sign in with the admin's token.")


async def _admin_form(request: Request, _admin: Annotated[None, Depends(require_admin)]) -> Mapping[str, str]:
    return await read_form(request)


AdminForm = Annotated[Mapping[str, str], Depends(_admin_form)]
