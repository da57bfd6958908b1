"""What passes between the coordinator and its solver process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from gridseam.models.base import Model
from gridseam.protocol.exchange import Hold
from gridseam.protocol.rounds import Result
from gridseam.scenario import ModelSpec

HEADER_BYTES = 8
"""Each message is its length, then a pickle. Only the coordinator and its own child hold the pipe."""


@dataclass(frozen=True)
class Residents:
    """Where the models of the coordinator's own grids come from."""

    specs: Mapping[str, ModelSpec] = field(default_factory=dict)
    folder: Path = Path()
    models: Mapping[str, Model] = field(default_factory=dict)
    """Handed over as objects, by a program that embeds the coordinator."""


@dataclass(frozen=True)
class Job:
    round: int
    network: bytes
    offers: Mapping[str, bytes]
    """Gzipped submissions, in the network's order."""

    held: Mapping[str, Hold]
    models: bytes | None = None
    """A snapshot of the resident models' files. None: take one now."""


@dataclass(frozen=True)
class Outcome:
    result: Result
    models: bytes | None = None

    @classmethod
    def failure(cls, job: Job, message: str, models: bytes | None = None) -> "Outcome":
        result = Result(round=job.round, revision=0, status="failed", message=message, held=dict(job.held))
        return cls(result, models)
