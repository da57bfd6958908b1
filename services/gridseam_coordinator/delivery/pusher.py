"""The task that pushes setpoints. Each push has its own connection, so a slow agent delays no other."""

import asyncio
import logging
import ssl

import httpx
from prometheus_client import Counter

from gridseam.core.errors import InputError
from gridseam.protocol.signing import sign
from gridseam_coordinator.delivery import outbox
from gridseam_coordinator.delivery.outbox import Attempt, Push
from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store.database import Database
from gridseam_serving.tls import check_url

log = logging.getLogger(__name__)

_MAX_IN_FLIGHT = 4096
_BATCH = 100
# The agent holds this setpoint or a later one already, or it has expired.
_NEVER_AGAIN = (409, 410)


class Pusher:
    def __init__(
        self,
        database: Database,
        tls: ssl.SSLContext,
        allow_plain_http: bool,
        timeout_s: float,
        pushes: Counter,
    ) -> None:
        self._database, self._tls, self._pushes = database, tls, pushes
        self._allow_plain_http, self._timeout_s = allow_plain_http, timeout_s
        self._in_flight: set[asyncio.Task[None]] = set()
        self._finished: list[Attempt] = []

    async def step(self) -> bool:
        """Record the pushes that have ended, and start a batch of those that are due."""
        finished, self._finished = self._finished, []
        if finished:
            await self._database.write(outbox.record, finished)
        room = min(_BATCH, _MAX_IN_FLIGHT - len(self._in_flight))
        if not room or not await self._database.read(outbox.any_due):
            return False
        pushes = await self._database.write(outbox.take, room, self._timeout_s + 2)
        for push in pushes:
            task = asyncio.create_task(self._deliver(push))
            self._in_flight.add(task)
            task.add_done_callback(self._in_flight.discard)
        return bool(pushes)

    async def close(self) -> None:
        for task in self._in_flight:
            task.cancel()
        await asyncio.gather(*self._in_flight, return_exceptions=True)

    async def _deliver(self, push: Push) -> None:
        attempt = await self._attempt(push)
        self._pushes.labels("failed" if attempt.error else "delivered").inc()
        if attempt.error and not attempt.final and push.attempt == 1:
            facts = {"round": push.round, "participant": push.participant, "cause": attempt.error}
            log.warning("push failed", extra=facts)
        self._finished.append(attempt)
        if len(self._in_flight) == 1:
            self._database.bells[Topic.OUTBOX].ring()

    async def _attempt(self, push: Push) -> Attempt:
        if not push.secrets:
            return Attempt(push, "the participant has no live token to sign for")
        try:
            check_url(push.url, self._allow_plain_http)  # it may have been set under laxer settings
            headers = sign(push.secrets, push.message_id, push.body)
            request = httpx.Request("POST", push.url, headers=headers, content=push.body)
            # A bare transport follows no redirect and no proxy variable. The answer's body is never read.
            async with (
                asyncio.timeout(self._timeout_s),
                httpx.AsyncHTTPTransport(verify=self._tls) as transport,
            ):
                response = await transport.handle_async_request(request)
                await response.aclose()
        except TimeoutError:
            return Attempt(push, f"no answer in {self._timeout_s:g} s")
        except (httpx.HTTPError, InputError, OSError, ValueError) as error:
            cause = str(error)[:200].encode("unicode_escape").decode()
            return Attempt(push, f"{type(error).__name__}: {cause}".removesuffix(": "))
        status = response.status_code
        if response.is_success:
            return Attempt(push)
        note = ", and redirects are not followed" if 300 <= status < 400 else ""
        return Attempt(push, f"answered {status}{note}", final=status in _NEVER_AGAIN)
