"""Prometheus metrics. No label holds a participant's name."""

import time
from collections.abc import Awaitable
from functools import cache
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from sqlalchemy import Connection, func, select
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridseam.protocol.alarms import AlarmKind, Severity
from gridseam.protocol.exchange import RoundStatus
from gridseam_coordinator.balance import alarms
from gridseam_coordinator.store.schema import rounds, setpoints

_SECONDS = (0.01, 0.05, 0.25, 1, 5, 15, 60, 300)


class Metrics:
    def __init__(self) -> None:
        self._registry = own = CollectorRegistry()
        ProcessCollector(registry=own)
        self.requests = Counter("gridseam_requests", "Requests answered.", ["route", "status"], registry=own)
        self.request_seconds = Histogram(
            "gridseam_request_seconds", "Time to answer.", ["route"], buckets=_SECONDS, registry=own
        )
        self.clearing_seconds = Histogram(
            "gridseam_clearing_seconds", "From claim to stored result.", buckets=_SECONDS, registry=own
        )
        self.pushes = Counter("gridseam_pushes", "Push attempts.", ["outcome"], registry=own)
        self._rounds = Gauge("gridseam_rounds", "Rounds in the database.", ["status"], registry=own)
        self._outbox = Gauge("gridseam_outbox", "Setpoints still to be pushed.", registry=own)
        self._alarms = Gauge("gridseam_alarms", "Alarms listed now.", ["kind", "severity"], registry=own)
        self._imbalance = Gauge("gridseam_imbalance_mw", "The sum of the exports in force.", registry=own)
        self._latest = {
            key: Gauge(
                f"gridseam_last_round_{key}", f"Of the last round with a result: {text}.", registry=own
            )
            for key, text in (("gap", "the certified gap"), ("unacknowledged", "setpoints without an answer"))
        }

    def render(self, connection: Connection) -> bytes:
        """Gauges come from the database, so every replica gives the same."""
        counts = dict(
            connection.execute(select(rounds.c.status, func.count()).group_by(rounds.c.status)).all()
        )
        for status in get_args(RoundStatus):
            self._rounds.labels(status).set(counts.get(status, 0))
        self._outbox.set(connection.scalar(select(func.count()).where(setpoints.c.push_at.is_not(None))) or 0)
        last = connection.execute(
            select(rounds).where(rounds.c.revision > 0).order_by(rounds.c.id.desc()).limit(1)
        ).first()
        for key, gauge in self._latest.items():
            value = getattr(last, key, None)
            gauge.set(float("nan") if value is None else value)
        survey = alarms.survey(connection)
        raised = [(alarm.kind, alarm.severity) for alarm in survey.alarms]
        for labels in product(get_args(AlarmKind), get_args(Severity)):
            self._alarms.labels(*labels).set(raised.count(labels))
        self._imbalance.set(survey.imbalance_mw)
        return generate_latest(self._registry)


class CountRequests:
    """Middleware. A route goes by its name, so that no caller can add labels."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._counter, self._histogram = cache(metrics.requests.labels), cache(metrics.request_seconds.labels)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500

        def note_status(message: Message) -> Awaitable[None]:
            nonlocal status
            status = message.get("status", status)
            return send(message)

        try:
            return await self._app(scope, receive, note_status)
        finally:
            route = getattr(scope.get("route"), "name", None) or "other"
            self._counter(route, status).inc()
            self._histogram(route).observe(time.perf_counter() - began)
