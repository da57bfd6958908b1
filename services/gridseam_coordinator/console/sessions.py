"""Sessions in the database, so that every replica knows them. Each ends with its token at the latest."""

from sqlalchemy import Connection, delete, insert, select

from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.store import audit, schema, tokens
from gridseam_coordinator.store.schema import sessions
from gridseam_coordinator.store.state import now
from gridseam_coordinator.store.tokens import Caller
from gridseam_pages.web.sessions import LIFETIME, MAX_SESSIONS
from gridseam_serving.access import RateLimiter

_BURST_S = 10


class ConsoleSessions:
    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator, self._database = coordinator, coordinator.database
        # Apart from the API's limit, so that an operator's browser never crowds out its agent.
        rate = coordinator.settings.requests_per_s
        self._rate = RateLimiter(rate, max(1, _BURST_S * rate))

    async def begin(self, digest: str, token: str, address: str | None) -> None:
        await self._database.write(_begin, digest, await self._coordinator.identify(token, address))

    async def holder(self, digest: str) -> Caller | None:
        caller = await self._database.read(_holder, digest)
        if caller:
            self._rate.check(caller.participant or digest)
        return caller

    async def end(self, digest: str) -> None:
        # Anyone can ask for this, and only a real session is worth the writer's time.
        if await self._database.read(_holder, digest):
            ended = delete(sessions).where(sessions.c.digest == digest)
            await self._database.write(lambda connection: connection.execute(ended).rowcount)


def _begin(connection: Connection, digest: str, caller: Caller) -> None:
    own = select(sessions.c.digest).where(sessions.c.token == caller.token_digest)
    surplus = own.order_by(sessions.c.expires_at.desc()).offset(MAX_SESSIONS - 1)
    connection.execute(
        delete(sessions).where((sessions.c.expires_at <= now()) | sessions.c.digest.in_(surplus))
    )
    values = {"digest": digest, "token": caller.token_digest, "expires_at": now() + LIFETIME}
    connection.execute(insert(sessions), values)
    if caller.participant is None:
        audit.record(connection, "admin", "signed-in")


def _holder(connection: Connection, digest: str) -> Caller | None:
    query = select(schema.tokens.c.participant, sessions.c.token).select_from(sessions.join(schema.tokens))
    query = query.where(sessions.c.digest == digest, sessions.c.expires_at > now(), tokens.LIVE)
    row = connection.execute(query).first()
    return Caller(*row) if row else None
