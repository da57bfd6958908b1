"""What passes between the coordinator and its solver process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridseam.clearing.commitment import Switches
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Span
from gridseam.grids.times import RoundTimes
from gridseam.lp.search import Search
from gridseam.models.base import Model
from gridseam.protocol.exchange import HoldCause
from gridseam.protocol.rounds import Result
from gridseam.round.plan import DayPlan
from gridseam.round.resident import Inheritance
from gridseam.scenario import ModelSpec
from gridseam_coordinator.rounds.fallbacks import holds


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

    held: Mapping[str, HoldCause]
    held_at: Mapping[str, Setpoint]
    equivalents: Mapping[str, bytes]
    """The last submissions of held areas."""

    models: bytes | None = None
    """A snapshot of the resident models' files. None: take one now."""

    earlier: Result | None = None
    """The revision before, if its flows are to be kept in the `untouched` periods."""

    untouched: Sequence[int] = ()
    past: int = 0
    baseline_mw: Mapping[str, Sequence[float]] = field(default_factory=dict)
    kept: Mapping[str, Setpoint] = field(default_factory=dict)
    initial_mw: Mapping[str, float] = field(default_factory=dict)
    search: Search = field(default_factory=Search)
    switches: Switches = field(default_factory=dict)
    """Of a stored result, which a search with a deadline might not find again."""

    times: RoundTimes | None = None
    """For the series of resident models. None: their rows are the round's periods."""

    span: Span | None = None
    inherited: Mapping[str, Inheritance] = field(default_factory=dict)
    displaces: bool = False
    """Its first revision would take the place of setpoints in force."""

    start: str = ""
    """The limits that bound an earlier round, as `Warm.start`."""


@dataclass(frozen=True)
class JobResult:
    result: Result
    models: bytes | None = None
    certifying: Sequence[str] = ()
    """Whose forgone profit the certificate needs."""

    bundled: Sequence[str] = ()
    """Whose offer may leave out what is far from its focus."""

    plans: Mapping[str, DayPlan] = field(default_factory=dict)
    """Of the resident areas that have stores or commitment."""

    asked: bool = True
    """Whether a solver was."""

    end: str = ""
    """The next round's `start`."""

    @classmethod
    def failure(
        cls, job: Job, message: str, models: bytes | None = None, error: str = "solver"
    ) -> "JobResult":
        failed = Result(
            round=job.round, revision=0, status="failed", message=message, error=error, **holds(job.held)
        )
        return cls(failed, models)
