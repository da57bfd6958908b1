"""What an agent remembers of a round. All of it is for its own operator only."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import Field

from gridseam.ac_check import AcCheck
from gridseam.core.consent import Consent, Form
from gridseam.core.errors import Fault, GridseamError, InfeasibleError, InputError, SolverError
from gridseam.core.network import Record
from gridseam.models.base import Dispatch, State
from gridseam.protocol.exchange import Call, Instruction

ProblemKind = Literal["input", "infeasible", "solver", "other"]
Judgement = Literal["accepted", "rejected", "withdrawn"]

_ERRORS: dict[ProblemKind, type[GridseamError]] = {
    "input": InputError,
    "infeasible": InfeasibleError,
    "solver": SolverError,
    "other": GridseamError,
}


class Trouble(Record):
    """Why something failed. It may name internal limits."""

    kind: ProblemKind
    text: str
    faults: list[Fault] = Field([], description="The text as data.")

    @classmethod
    def of(cls, error: Exception) -> "Trouble":
        for kind, known in _ERRORS.items():
            if isinstance(error, known):
                return cls(kind=kind, text=str(error), faults=list(error.faults))
        return cls(kind="other", text=f"the agent failed unexpectedly ({type(error).__name__}: {error})")

    def error(self) -> GridseamError:
        return _ERRORS[self.kind](*(self.faults or [Fault(self.text)]))


class SentOffer(Record):
    """The answer to one call: an offer, or the reason why there is none."""

    call: Call
    basis: str = Field("", description="Names the model and state that were projected.")
    digest: str | None = Field(None, description="Absent: the call was declined.")
    bytes: int = Field(0, description="On the wire.")
    consent: Consent = Field(Consent(), description="What the offer was allowed to show.")
    form: Form = "vertices"
    vertices: int = 0
    exact: bool = False
    seconds: float = Field(0.0, description="Spent projecting.")
    delivered: bool = Field(False, description="The coordinator has confirmed its receipt.")
    problem: Trouble | None = None

    @property
    def stage(self) -> int:
        return self.call.stage

    @property
    def is_pending(self) -> bool:
        """A decline's problem is its cause. An offer has one only when its delivery has failed for good."""
        return not self.delivered and not (self.digest and self.problem)


class Elapsed(Record):
    """The past of a round that is under way."""

    periods: int
    state: State = Field(description="At their end.")


class Applied(Record):
    """The verdict on one setpoint. Storing it is what applying a setpoint means."""

    instruction: Instruction
    outcome: Judgement
    applied_at: datetime
    dispatch: Dispatch | None = None
    initial_mwh: list[float] = Field([], description="By store, before the first period.")
    ac: AcCheck | None = Field(None, description="With `ac_check`: the dispatch under the full power flow.")
    acknowledged: bool = False
    problem: Trouble | None = Field(None, description="If accepted: why it could not be checked again.")
    first_applied_at: datetime | None = Field(None, description="If it has been judged again.")
    basis: str = Field("", description="Names the files and conditions that it was last checked against.")
    state: State | None = Field(None, description="Before the first period.")
    elapsed: Elapsed | None = Field(None, description="Their rows of the dispatch are not what happened.")
    forgone_profit: float | None = Field(None, description="As sent with the acknowledgement.")

    @property
    def since(self) -> datetime:
        return self.first_applied_at or self.applied_at

    @property
    def identity(self) -> tuple[str, datetime]:
        """Tells it from another verdict on the same setpoint."""
        return self.outcome, self.applied_at

    @property
    def warnings(self) -> list[str]:
        return (self.dispatch.warnings if self.dispatch else []) + (self.ac.violations if self.ac else [])

    @property
    def period_length(self) -> timedelta:
        return timedelta(minutes=self.instruction.boundary.period_minutes)

    def period_at(self, moment: datetime) -> int:
        """The period that holds this moment, or else the nearest."""
        period = (moment - self.instruction.valid_from) // self.period_length
        return min(max(period, 0), self.instruction.boundary.periods - 1)

    def exports_at(self, moment: datetime) -> dict[int, float]:
        exports_mw = self.instruction.setpoint.exports_mw if self.instruction.setpoint else {}
        return {bus: series[self.period_at(moment)] for bus, series in exports_mw.items()}


class Measurement(Record):
    """A state that the operator reported."""

    state: State
    at: datetime


class RoundReport(Record):
    """An agent's part in one round."""

    round: int
    starts_at: datetime
    offers: list[SentOffer] = Field(description="Oldest first.")
    setpoints: list[Applied] = Field(description="By revision.")

    @property
    def notice(self) -> Call | Instruction:
        """The coordinator's last word on the round."""
        return self.setpoints[-1].instruction if self.setpoints else self.offers[-1].call

    @property
    def dispatch(self) -> Dispatch | None:
        return self.setpoints[-1].dispatch if self.setpoints else None

    def error(self) -> GridseamError | None:
        """The first reason why the agent declined a call or rejected a setpoint."""
        problems = [offer.problem for offer in self.offers] + [entry.problem for entry in self.setpoints]
        return next((problem.error() for problem in problems if problem), None)
