"""The agent's requests to the coordinator. Nothing else leaves an agent."""

import asyncio
import random
import ssl
from collections.abc import Awaitable, Callable, Iterable, Iterator
from datetime import datetime
from functools import lru_cache
from typing import TypeVar
from urllib.parse import urlencode

import httpx
from pydantic import ValidationError

from gridseam.core.errors import GridseamError
from gridseam.protocol.exchange import Acknowledgement, Ailment, Decline, Inbox, Instruction
from gridseam.protocol.message import Notice
from gridseam.protocol.problem import Problem
from gridseam.protocol.submission import SUBMISSION_HEADERS

N = TypeVar("N", bound=Notice)

WAIT_S = 25.0  # under the idle limit of common proxies
_PATIENCE_S = 20.0
_CONNECT_S = 10.0
_MIN_BYTES_PER_S = 10_000
_JSON = {"Content-Type": "application/json"}

_parsed = lru_cache(maxsize=64)(httpx.URL)  # the agents of a fleet all ask for the same few


class CoordinatorError(GridseamError):
    """The coordinator refused a request, or gave no usable answer (status 0)."""

    def __init__(self, message: str, status: int = 0, retry_after_s: float = 0.0, code: str = "") -> None:
        super().__init__(message)
        self.status, self.retry_after_s, self.code = status, retry_after_s, code

    @property
    def may_pass(self) -> bool:
        """A refused token counts: the operator may be about to put the new one in place."""
        return self.status in (0, 401, 408, 429) or self.status >= 500


class CoordinatorClient:
    def __init__(
        self,
        url: str,
        token: Callable[[], str],
        tls: ssl.SSLContext,
        wait_s: float = WAIT_S,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self.url, self.token, self.wait_s = url.rstrip("/"), token, wait_s
        self.faults: Callable[[], Iterable[Ailment]] = tuple
        self.follows: Callable[[], list[str]] = list
        # A bare transport follows no redirect and no proxy variable, and keeps no cookies.
        # Each agent has its own: the work of one shared pool grows with the square of its connections.
        self._transport = transport or httpx.AsyncHTTPTransport(
            verify=tls, limits=httpx.Limits(keepalive_expiry=60)
        )

    async def inbox(self, after: str | None, now: datetime | None = None) -> Inbox:
        """With a cursor, waits a while for a change. `now` is the coordinator's time, if that is known."""
        sent: dict[str, object] = {"sent_at": f"{now.timestamp():.6f}"} if now else {}
        sent["follows"] = self.follows()
        if after is None:
            return await self._read(Inbox, self._telling("inbox", **sent), _PATIENCE_S)
        path = self._telling("inbox", after=after, wait_s=self.wait_s, **sent)
        return await self._read(Inbox, path, _PATIENCE_S + self.wait_s)

    async def setpoint(self, round_id: int, revision: int | None) -> Instruction:
        """Without a revision, the latest."""
        query = f"?revision={revision}" if revision else ""
        return await self._read(Instruction, f"rounds/{round_id}/setpoint{query}", _PATIENCE_S)

    async def submit(self, round_id: int, body: bytes, **warm: str) -> None:
        """A warm upload comes with its `base` and its `digest`."""
        path = self._telling(f"rounds/{round_id}/submission", **warm)
        seconds = 2 * _PATIENCE_S + len(body) / _MIN_BYTES_PER_S
        await self._request("POST", path, seconds, SUBMISSION_HEADERS, content=body)

    async def decline(self, round_id: int, decline: Decline) -> None:
        path = self._telling(f"rounds/{round_id}/decline")
        await self._request("POST", path, _PATIENCE_S, _JSON, content=decline.model_dump_json())

    async def acknowledge(self, round_id: int, answer: Acknowledgement) -> None:
        path = f"rounds/{round_id}/acknowledgement"
        await self._request("POST", path, _PATIENCE_S, _JSON, content=answer.model_dump_json())

    async def close(self) -> None:
        await self._transport.aclose()

    def _telling(self, path: str, **query: object) -> str:
        """Faults go in the query, which a coordinator that does not know them ignores."""
        text = urlencode([*query.items(), *(("ailment", kind) for kind in self.faults())], doseq=True)
        return f"{path}?{text}" if text else path

    async def _read(self, notice: type[N], path: str, seconds: float) -> N:
        try:
            return notice.model_validate_json(await self._request("GET", path, seconds))
        except ValidationError:
            raise CoordinatorError(
                f"{self.url} is no coordinator of this version: check `coordinator`, or upgrade"
            ) from None

    async def _request(
        self,
        method: str,
        path: str,
        seconds: float,
        headers: dict[str, str] | None = None,
        content: bytes | str | None = None,
    ) -> bytes:
        request = httpx.Request(
            method,
            _parsed(f"{self.url}/v1/{path}"),
            headers={"Authorization": f"Bearer {self.token()}"} | (headers or {}),
            extensions={"timeout": {"connect": _CONNECT_S}},
            content=content,
        )
        try:
            async with asyncio.timeout(seconds):
                response = await self._transport.handle_async_request(request)
                try:
                    text = await response.aread()
                finally:
                    await response.aclose()
        except (httpx.HTTPError, OSError) as error:
            raise CoordinatorError(self._unreachable(error)) from None
        if not response.is_success:
            raise self._refusal(response, text)
        return text

    def _unreachable(self, error: Exception) -> str:
        cause = str(error) or (
            "no answer in time" if "Timeout" in type(error).__name__ else "connection lost"
        )
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            remedy = "set `coordinator_ca` to its authority, and use the host name on its certificate"
        elif self.url.startswith("https") and not isinstance(error, httpx.ConnectError | TimeoutError):
            remedy = "check that it runs, and whether it asks for a `client_cert`"
        else:
            remedy = "check that it runs, and `coordinator` (http or https, host and port)"
        return f"the coordinator at {self.url} cannot be reached ({cause}): {remedy}"

    def _refusal(self, response: httpx.Response, text: bytes) -> CoordinatorError:
        status, wait = response.status_code, response.headers.get("retry-after", "")
        try:
            problem = Problem.model_validate_json(text)
            code, detail = problem.code, problem.detail
        except ValidationError:
            code, detail = "", "that is not a coordinator's answer: check `coordinator`"
        message = f"{self.url} answered {status}: {detail}"
        if status == 401:
            message = f"the coordinator at {self.url} refuses the token: ask its admin for a live one"
        wait_s = min(float(wait), 60.0) if wait.isascii() and wait.isdecimal() else 0.0
        return CoordinatorError(message, status, wait_s, code)


def pauses() -> Iterator[float]:
    """Seconds between attempts. The jitter keeps a fleet from returning all at once."""
    ceiling = 0.2
    while True:
        yield random.uniform(ceiling / 2, ceiling)
        ceiling = min(2 * ceiling, 4.0)


async def persist(request: Callable[[], Awaitable[None]], seconds_left: Callable[[], float]) -> None:
    """Repeat a request until it succeeds, is refused for good, or its time is up."""
    for pause in pauses():
        try:
            await request()
            return
        except CoordinatorError as error:
            if not error.may_pass or seconds_left() <= 0:
                raise
            await asyncio.sleep(pause + error.retry_after_s)
