"""Prometheus metrics. They count work and say nothing of the model."""

from collections.abc import Callable, Collection
from functools import partial
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from gridseam.protocol.exchange import Ailment
from gridseam_agent.context import Event
from gridseam_agent.records import Applied

_PREFIX = "gridseam_agent_"


class AgentMetrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._offers = self._counter("offers", "Calls answered.", "delivered", "declined", "undelivered")
        self._setpoints = self._counter("setpoints", "Setpoints judged.", "accepted", "rejected", "withdrawn")
        self._pushes = self._counter("pushes", "Pushes received.", "taken", "bad-signature", "replayed")
        self._bytes = Counter(_PREFIX + "upload_bytes", "Of delivered offers.", registry=self._registry)
        self._seconds = Histogram(
            _PREFIX + "projection_seconds",
            "Spent on one offer.",
            buckets=(0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 300),
            registry=self._registry,
        )

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(_PREFIX + name, meaning, registry=self._registry).set_function(read)

    def faults(self, read: Callable[[], Collection[Ailment]]) -> None:
        gauge = Gauge(_PREFIX + "ailing", "1 while it lasts.", ["ailment"], registry=self._registry)
        for kind in get_args(Ailment):
            gauge.labels(kind).set_function(partial(lambda kind: kind in read(), kind))

    def count_event(self, name: str, event: Event) -> None:
        if isinstance(event, Applied):
            self._setpoints.labels(event.outcome).inc()
        elif event.digest is None:
            self._offers.labels("declined").inc()
        else:
            self._offers.labels("delivered" if event.delivered else "undelivered").inc()
            self._bytes.inc(event.bytes if event.delivered else 0)
            self._seconds.observe(event.seconds)

    def count_push(self, outcome: str) -> None:
        self._pushes.labels(outcome).inc()

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def _counter(self, name: str, meaning: str, *outcomes: str) -> Counter:
        counter = Counter(_PREFIX + name, meaning, ["outcome"], registry=self._registry)
        for outcome in outcomes:
            counter.labels(outcome)  # from 0, so that an alert sees the first one as a rise
        return counter
