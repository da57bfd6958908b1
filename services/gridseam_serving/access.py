"""Bearer tokens and request rates."""

import math
import time
from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from fastapi import Request
from fastapi.security import HTTPBearer

from gridseam_serving.problems import Refusal


def unauthorized() -> Refusal:
    return Refusal(
        401,
        "unauthorized",
        "The token is missing, unknown, expired or revoked: send one as `Authorization: Bearer TOKEN`.",
        {"WWW-Authenticate": "Bearer"},
    )


class BearerToken(HTTPBearer):
    """Routes that depend on one of these are described as needing a token."""

    def __init__(self) -> None:
        super().__init__(scheme_name="token")

    async def __call__(self, request: Request) -> Any:  # type: ignore[override]
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not token.strip() or not token.isascii():
            raise unauthorized()
        return token.strip()


bearer_token = BearerToken()
"""A dependency that gives the token of a request, unchecked."""


class RateLimiter:
    """A token bucket for each key. Use it from the event loop only."""

    def __init__(self, per_s: float, burst: float, max_keys: int = 100_000) -> None:
        self._per_s, self._burst, self._max_keys = per_s, burst, max_keys
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()

    def check(self, key: Hashable) -> None:
        """Count one request, or refuse it."""
        now = time.monotonic()
        left, then = self._buckets.pop(key, (self._burst, now))
        left = min(self._burst, left + (now - then) * self._per_s)
        self._buckets[key] = (left - 1 if left >= 1 else left, now)
        if len(self._buckets) > self._max_keys:
            self._buckets.popitem(last=False)
        if left < 1:
            wait_s = math.ceil((1 - left) / self._per_s)
            detail = f"The limit is {self._per_s:g} requests a second: wait {wait_s} s."
            raise Refusal(429, "rate-limited", detail, {"Retry-After": str(wait_s)})


class AtOnce:
    """Limits how many requests each key has in progress. Use it from the event loop only."""

    def __init__(self, limit: int, what: str) -> None:
        self._limit, self._what = limit, what
        self._counts: Counter[Hashable] = Counter()

    @contextmanager
    def one_more(self, key: Hashable) -> Iterator[None]:
        if self._counts[key] >= self._limit:
            detail = f"The limit is {self._limit} {self._what} at once: let one end first."
            raise Refusal(429, "rate-limited", detail, {"Retry-After": "1"})
        self._counts[key] += 1
        try:
            yield
        finally:
            self._counts[key] -= 1
