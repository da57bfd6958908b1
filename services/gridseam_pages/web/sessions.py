"""Sessions. The cookie is a random name for one: never the token, and stored only as a hash."""

import hashlib
import hmac
import secrets
from collections.abc import Mapping
from datetime import timedelta
from typing import Protocol, TypeVar
from urllib.parse import parse_qsl

from fastapi import Request, Response

from gridseam_serving.bodies import read_body
from gridseam_serving.problems import Refusal

PREFIX = "/console"
LIFETIME = timedelta(hours=12)
MAX_SESSIONS = 50
"""For one token. A further sign-in ends the oldest."""

_MAX_FORM_BYTES = 8192

Who_co = TypeVar("Who_co", covariant=True)


class Keeper(Protocol[Who_co]):
    """Where a service keeps its sessions, each under its `digest`."""

    async def begin(self, digest: str, token: str, address: str | None) -> None:
        """Raises a Refusal unless the token is good."""

    async def holder(self, digest: str) -> Who_co | None:
        """None once the session has ended, or its token has."""

    async def end(self, digest: str) -> None: ...


class SignedOut(Exception):
    """The request has no live session."""


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def secret_of(request: Request) -> str:
    return request.cookies.get(_cookie_name(request), "")


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def proof_of(request: Request) -> str:
    """What each form carries, to show that it came from a page of this session."""
    return digest_of(f"form {secret_of(request)}")


def set_cookie(request: Request, response: Response, secret: str | None) -> None:
    """None removes it."""
    # Behind a proxy that ends TLS, only the browser knows that the address is https.
    secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https://")
    response.set_cookie(
        _cookie_name(request),
        secret or "",
        max_age=None if secret else 0,
        path=PREFIX,
        secure=secure,
        httponly=True,
        samesite="strict",
    )


async def read_form(request: Request, *, proved: bool = True) -> Mapping[str, str]:
    if request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none"):
        raise Refusal(403, "forbidden", "The form was sent from another site: use the console's own page.")
    text = (await read_body(request, _MAX_FORM_BYTES)).text.decode(errors="replace")
    fields = dict(parse_qsl(text, keep_blank_values=True))
    if proved and not hmac.compare_digest(fields.get("proof", "").encode(), proof_of(request).encode()):
        raise Refusal(
            403, "forbidden", "The form belongs to an earlier sign-in: reload the page and send it again."
        )
    return fields


def _cookie_name(request: Request) -> str:
    """Browsers share cookies among the ports of a host, where several services may run."""
    port = request.headers.get("host", "").rpartition(":")[2]
    return f"gridseam_{port}" if port.isascii() and port.isdecimal() else "gridseam"
