"""Request bodies: limited in size and time, read only after the caller is known, parsed strictly.

FastAPI's own body parameters are read before any dependency runs, so a stranger could make a service
buffer and parse them; and they take `true` for 1 MW.
"""

import asyncio
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fastapi import Depends, Request
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from gridseam.protocol.limits import MAX_SMALL_BODY_BYTES
from gridseam_serving.parsing import parse as parse
from gridseam_serving.problems import Refusal

MAX_SILENCE_S = 30.0
MIN_BYTES_PER_S = 10_000
_PIECE_BYTES = 1024**2
SCHEMA_REFERENCE = "#/components/schemas/{model}"


@dataclass(frozen=True)
class Body:
    text: bytes
    """After decompression."""

    wire_bytes: int


async def read_body(request: Request, limit: int = MAX_SMALL_BODY_BYTES) -> Body:
    """Read a plain or gzip body of at most `limit` bytes, both as sent and as decompressed."""
    encoding = request.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip"):
        raise Refusal(415, "unsupported-encoding", "Send the body plain, or with Content-Encoding: gzip.")
    announced = request.headers.get("content-length", "")
    if announced.isdecimal() and (len(announced) > 18 or int(announced) > limit):
        raise _too_large(limit)
    inflater = zlib.decompressobj(wbits=31) if encoding == "gzip" else None
    text, wire_bytes = io.BytesIO(), 0  # unlike a bytearray, it hands its bytes over without a copy
    clock = asyncio.get_running_loop().time
    began = clock()
    try:
        async with asyncio.timeout(MAX_SILENCE_S) as deadline:
            async for chunk in request.stream():
                wire_bytes += len(chunk)
                for piece in _inflated(inflater, chunk) if inflater else [chunk]:
                    if text.tell() + len(piece) > limit:
                        raise _too_large(limit)
                    text.write(piece)
                if wire_bytes > limit:
                    raise _too_large(limit)
                deadline.reschedule(min(clock(), began + wire_bytes / MIN_BYTES_PER_S) + MAX_SILENCE_S)
    except (TimeoutError, ClientDisconnect):
        raise Refusal(408, "timeout", "The body stalled on its way: send it again.") from None
    except zlib.error:
        raise _not_gzip() from None
    if inflater and not inflater.eof:
        raise _not_gzip()
    return Body(text.getvalue(), wire_bytes)


def _inflated(inflater: "zlib._Decompress", chunk: bytes) -> Iterator[bytes]:
    while piece := inflater.decompress(chunk, _PIECE_BYTES):
        yield piece
        chunk = inflater.unconsumed_tail
    if inflater.unused_data:
        raise _not_gzip()


def _too_large(limit: int) -> Refusal:
    return Refusal(413, "too-large", f"The body is over {limit} bytes, as sent or unpacked: send less.")


def _not_gzip() -> Refusal:
    return Refusal(400, "bad-encoding", "The body is not one whole gzip stream: compress it again.")


def json_body(model: type[BaseModel], limit: int = MAX_SMALL_BODY_BYTES) -> Any:
    """A dependency that gives the parsed body. List it after the one that checks the token."""

    async def body(request: Request) -> BaseModel:
        return parse(model, (await read_body(request, limit)).text)

    return Depends(body)


def documented(model: type[BaseModel], *examples: object) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes this body."""
    schema = model.model_json_schema(ref_template=SCHEMA_REFERENCE)
    if examples:
        schema["examples"] = list(examples)
    required = any(field.is_required() for field in model.model_fields.values())
    return {"requestBody": {"required": required, "content": {"application/json": {"schema": schema}}}}
