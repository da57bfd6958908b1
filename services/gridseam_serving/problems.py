"""Every refusal and failure as RFC 9457 problem details."""

import json
import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from gridseam.core.errors import GridseamError, InputError
from gridseam.protocol.problem import MEDIA_TYPE, TYPE_PREFIX

log = logging.getLogger(__name__)

Outages = tuple[type[Exception], ...]
"""The errors by which a service's database says that it does not answer."""

MAX_FAULTS = 20
_MAX_TEXT = 4000


class Refusal(GridseamError):
    """A request that will not be served. Programs branch on `code`; people read the message."""

    def __init__(
        self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None, **members: Any
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.headers, self.members = status, code, headers, members

    def response(self) -> Response:
        problem = {
            "type": TYPE_PREFIX + self.code,
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": str(self)[:_MAX_TEXT],
        }
        return Response(json.dumps(problem | self.members), self.status, self.headers, MEDIA_TYPE)


EXPECTED = (Refusal, RequestValidationError, InputError, HTTPException)
"""The errors that are an answer, and no fault of the service."""


def invalid(errors: Iterable[Mapping[str, Any]]) -> Refusal:
    """Pydantic's errors without the values that they echo, which may be secret, huge or NaN."""
    faults = [
        {
            "pointer": "".join(f"/{_escaped(step)}" for step in error["loc"] if step != "[key]"),
            "detail": error["msg"].removeprefix("Value error, ")[:_MAX_TEXT],
        }
        for error, _ in zip(errors, range(MAX_FAULTS), strict=False)
    ]
    listing = "; ".join(": ".join(filter(None, fault.values())) for fault in faults[:3])
    return Refusal(422, "invalid", f"Correct the request and send it again. {listing}", errors=faults)


def _escaped(step: object) -> str:
    return str(step)[:120].replace("~", "~0").replace("/", "~1")


def outage(error: BaseException) -> str:
    """What the driver said, without the statement or its parameters."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def as_refusal(error: Exception, outages: Outages = ()) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RequestValidationError):
        return invalid(error.errors())
    if isinstance(error, InputError):
        return Refusal(422, "invalid", str(error))
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
        detail = f"{error.detail}: /openapi.json lists the routes and what each takes."
        return Refusal(error.status_code, code, detail, error.headers)
    if isinstance(error, outages):
        log.warning("database unavailable", extra={"cause": outage(error)})
        return Refusal(503, "unavailable", "The database does not answer: try again.", {"Retry-After": "1"})
    return Refusal(500, "internal", "The service failed unexpectedly: its log has the cause.")


def answer_with_problems(app: FastAPI, outages: Outages) -> None:
    async def answer(request: Request, error: Exception) -> Response:
        return as_refusal(error, outages).response()

    for kind in (*EXPECTED, *outages, Exception):
        app.add_exception_handler(kind, answer)
