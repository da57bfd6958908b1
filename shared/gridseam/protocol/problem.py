"""Errors on the wire, as RFC 9457 problem details."""

from pydantic import ConfigDict, Field

from gridseam.core.network import Record
from gridseam.protocol.message import example

MEDIA_TYPE = "application/problem+json"
TYPE_PREFIX = "urn:gridseam:problem:"


class RequestFault(Record):
    """One thing wrong with a request."""

    pointer: str = Field(description="Where, as a JSON pointer into the request.")
    detail: str


class Problem(Record):
    """Why a request was refused, and what to do about it."""

    model_config = ConfigDict(extra="ignore") | example(
        {
            "type": TYPE_PREFIX + "gate-closed",
            "title": "Conflict",
            "status": 409,
            "detail": "Round 7 is cleared and takes no submission: wait for the next round.",
        }
    )

    type: str = Field("about:blank", description="Programs branch on this, never on the text.")
    title: str
    status: int
    detail: str = ""
    errors: list[RequestFault] | None = None
    digest: str | None = Field(None, description="With `must-supersede`: the submission that stands.")

    @property
    def code(self) -> str:
        """The last part of `type`, such as `gate-closed`."""
        return self.type.removeprefix(TYPE_PREFIX)
