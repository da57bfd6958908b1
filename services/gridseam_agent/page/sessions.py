"""The operator's sessions. They are kept in memory, and end when its token changes."""

import hmac
import time

from gridseam_agent.service import AgentService
from gridseam_pages.web.sessions import LIFETIME, MAX_SESSIONS
from gridseam_serving.access import RateLimiter, unauthorized

_SIGN_INS_PER_S = 2


class OperatorSessions:
    def __init__(self, service: AgentService) -> None:
        self._service = service
        self._open: dict[str, tuple[str, float]] = {}
        self._attempts = RateLimiter(_SIGN_INS_PER_S, 50 * _SIGN_INS_PER_S, max_keys=10_000)

    async def begin(self, digest: str, token: str, address: str | None) -> None:
        self._attempts.check(address)
        if not self._is_current(token):
            raise unauthorized()
        if len(self._open) >= MAX_SESSIONS:
            del self._open[next(iter(self._open))]
        self._open[digest] = token, time.time() + LIFETIME.total_seconds()

    async def holder(self, digest: str) -> str | None:
        token, ends = self._open.get(digest, ("", 0.0))
        return self._service.config.settings.name if time.time() < ends and self._is_current(token) else None

    async def end(self, digest: str) -> None:
        self._open.pop(digest, None)

    def _is_current(self, token: str) -> bool:
        return token.isascii() and hmac.compare_digest(token, self._service.operator_token())
