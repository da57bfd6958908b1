"""From a warm upload to the whole submission, which is all that the rest of the coordinator sees."""

import asyncio
import zlib
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from fastapi import Query
from sqlalchemy import Connection, bindparam, func, select

from gridseam.protocol.limits import MAX_REFERENCES, MAX_WARM_BYTES
from gridseam.protocol.message import Digest
from gridseam.protocol.submission import digest_of
from gridseam.protocol.warm import whole_text
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.schema import submissions
from gridseam_serving.bodies import Body
from gridseam_serving.problems import Refusal

Base = Annotated[
    Digest | None, Query(description="Of a warm upload: your earlier submission, whose tables it refers to.")
]
WholeDigest = Annotated[Digest | None, Query(description="Of a warm upload: that of the whole submission.")]

_REMEDY = "send the whole offer, without `base` and `digest`"
_OWN_BODY = (
    select(submissions.c.body)
    .where(
        submissions.c.participant == bindparam("who"),
        submissions.c.digest == bindparam("named"),
        func.length(submissions.c.body) <= MAX_WARM_BYTES,
    )
    .order_by(submissions.c.round.desc())
    .limit(1)
)
# A small upload may name a large base. One at a time is read, which bounds the memory.
_expanding = ThreadPoolExecutor(1, "expand")


async def whole(database: Database, name: str, body: Body, base: str | None, digest: str | None) -> Body:
    if not (base and digest):
        raise Refusal(
            422, "invalid", f"A warm upload needs both `base` and `digest`: give both, or {_REMEDY}."
        )
    held = await database.read(_own_body, name, base)
    text = await asyncio.get_running_loop().run_in_executor(_expanding, _expand, body.text, held, digest)
    return Body(text, body.wire_bytes)


def _own_body(connection: Connection, name: str, digest: str) -> bytes:
    """Another participant's digest gets the same answer as one that nobody has sent."""
    body: bytes | None = connection.scalar(_OWN_BODY, {"who": name, "named": digest})
    if body is None:
        raise _unknown_base()
    return body


def _expand(text: bytes, held: bytes, digest: str) -> bytes:
    base = zlib.decompressobj(wbits=31).decompress(held, MAX_WARM_BYTES + 1)
    if len(base) > MAX_WARM_BYTES:
        raise _unknown_base()
    try:
        text = whole_text(text, base)
    except OverflowError:
        most = f"{MAX_WARM_BYTES} bytes, with {MAX_REFERENCES} references to three times as many"
        raise Refusal(413, "too-large", f"A warm upload may stand for {most}: {_REMEDY}.") from None
    except ValueError as error:
        raise Refusal(422, "invalid", f"In this warm upload, {error}. Correct it, or {_REMEDY}.") from None
    if digest_of(text) != digest:
        cause = "With its tables put back, this warm upload does not have the `digest` that you gave"
        raise Refusal(422, "invalid", f"{cause}: correct it, or {_REMEDY}.")
    return text


def _unknown_base() -> Refusal:
    detail = f"No submission of yours, of up to {MAX_WARM_BYTES} bytes, is stored under `base`: {_REMEDY}."
    return Refusal(409, "unknown-base", detail)
