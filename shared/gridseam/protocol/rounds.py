"""What the admin asks of a round, and learns of it."""

from typing import Annotated, Literal

from pydantic import Field

from gridseam.clearing.refinement import Refinement as Refinement
from gridseam.clearing.result import Clearing
from gridseam.core.errors import GridseamError, InfeasibleError, InputError, SolverError
from gridseam.core.network import Name, PeriodMinutes, Periods
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.exchange import DISPATCHED, Hold, RoundState, RoundStatus
from gridseam.protocol.message import Moment, Notice, Request, example, unless_used

GateSeconds = Annotated[float, Field(gt=0, le=7 * 86400)]
AckSeconds = Annotated[float, Field(gt=0, le=86400)]
Tolerance = Annotated[float, Field(ge=0, le=1)]
Awards = Literal["keep", "release"]
MipGap = Annotated[float, Field(ge=0, le=1)]
MipNodes = Annotated[int, Field(ge=0, lt=2**31)]

_ERRORS: dict[str, type[GridseamError]] = {
    "input": InputError,
    "infeasible": InfeasibleError,
    "solver": SolverError,
}


def error_kind(error: Exception) -> str:
    return next((kind for kind, known in _ERRORS.items() if isinstance(error, known)), "other")


class OpenRound(Request):
    """Open a round on the network as it stands. What is absent comes from the coordinator's settings."""

    model_config = example({"gate_s": 60})

    gate_s: GateSeconds | None = Field(None, description="From now to the gate.")
    ack_s: AckSeconds | None = unless_used(None, "To acknowledge a setpoint, or be held.")
    starts_at: Moment | None = Field(None, description="Of the first period. Absent: at the gate.")
    periods: Periods | None = Field(None, description="Absent: the network's. 92 or 100 at a clock change.")
    period_minutes: PeriodMinutes | None = None
    tolerance: Tolerance | None = Field(None, description="Asked of every projection. 0: exact.")
    refine: Refinement | None = None
    focus: dict[Name, Annotated[list[Setpoint], Field(max_length=16)]] | None = Field(
        None, description="By participant. Absent: where the last round of this length ended."
    )
    key: Name | None = Field(None, description="A request with a key used before returns that round.")
    market: Name | None = unless_used(None, "As a schedule's name: the round settles only its changes.")
    awards: Awards = unless_used("keep", "Of reserves and caps. `release`: the round trades energy alone.")
    mip_gap: MipGap | None = unless_used(None, "With switches: the search ends at this certified gap.")
    mip_nodes: MipNodes | None = unless_used(None, "With switches: the search ends after this many nodes.")


class Round(RoundState):
    """A round as the admin sees it."""

    expected: int = Field(description="Participants that are called to submit.")
    awaited: int = Field(description="Of those, how many have yet to answer this stage.")
    unacknowledged: int = Field(description="Setpoints of this revision that have no answer yet.")
    ack_s: float | None = Field(None, description="Null: acknowledgements have no deadline.")
    message: str = Field("", description="The cause of any status but `cleared`.")
    cost: float | None = Field(None, description="Over all periods, as the offers promise it.")
    lower_bound: float | None = None
    gap: float | None = None


class Participation(Notice):
    """One participant's part in a round."""

    participant: Name
    held: Hold | None = None
    cause: str | None = Field(None, description="`held` more exactly: also `silent` or `revoked`.")
    ailments: list[str] = Field([], description="What it said of itself when it answered the call.")
    declined: Literal["infeasible", "unavailable"] | None = None
    uploads: int = 0
    upload_bytes: int = Field(0, description="On the wire, over all uploads.")
    digest: str | None = Field(None, description="Of the submission that stands.")
    submitted_at: Moment | None = None
    form: str | None = None
    vertices: int | None = None
    steps: int | None = Field(None, description="Of a factored offer.")
    exact: bool | None = None
    push_attempts: int = 0
    push_error: str | None = None
    pushed_at: Moment | None = None
    accepted: bool | None = Field(None, description="Its answer to the latest revision.")
    acknowledged_at: Moment | None = None


class Result(Notice, Clearing):
    """One revision of a round's clearing. Lists run over periods."""

    model_config = Notice.model_config

    round: int
    revision: int
    status: RoundStatus  # type: ignore[assignment]
    error: str | None = Field(None, description="If `failed`: `input`, `infeasible`, `solver` or `other`.")
    held: dict[Name, Hold] = Field({})
    causes: dict[Name, str] = Field({}, description="`held` more exactly: also `silent` or `revoked`.")
    blurred: bool = Field(False, description="Some prices were blurred, so `cost` is an estimate.")
    forgone_profit: float | None = Field(None, description="The sum that the acknowledgements state.")
    dispatches: dict[Name, dict[str, object]] = Field(  # type: ignore[assignment]
        {}, description="Of the coordinator's own grids."
    )

    def clearing(self) -> Clearing:
        """As the library gives it. Raises the cause if the round failed or was cancelled."""
        if self.status in ("failed", "cancelled"):
            raise _ERRORS.get(self.error or "solver", SolverError)(self.message)
        fields = {key: getattr(self, key) for key in Clearing.model_fields}
        return Clearing(**fields | {"status": "cleared" if self.status in DISPATCHED else self.status})
