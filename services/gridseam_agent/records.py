"""What an agent remembers of a round. All of it is for its own operator only."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import Field

from gridseam.ac_check import AcCheck
from gridseam.core.consent import Consent, Form
from gridseam.core.errors import Fault, GridseamError, InfeasibleError, InputError, SolverError
from gridseam.core.network import Record
from gridseam.core.timeline import Span
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.models.base import Dispatch, State
from gridseam.protocol.exchange import Call, Instruction
from gridseam.round.plan import DayPlan
from gridseam_agent.roster import Roster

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


class Elapsed(Record):
    """The part of a round that is no longer its own: its past, and what shorter rounds displace."""

    periods: int = Field(description="Those that are over.")
    state: State = Field(description="The outputs that the rest ramps from, and the energy at `at`.")
    at: datetime | None = None
    displaced: list[int] = Field([], description="The later periods that other rounds hold, from 0.")


class Levels(Record):
    """The energy in the stores at one moment."""

    at: datetime
    stored_mwh: list[float]
    roster: Roster | None = None


class SentOffer(Record):
    """The answer to one call: an offer, or the reason why there is none."""

    call: Call
    basis: str = Field("", description="Names the model and state that were projected.")
    digest: str | None = Field(None, description="Absent: the call was declined.")
    bytes: int = Field(0, description="On the wire.")
    base: str | None = Field(
        None, description="If only the changes were sent: from the offer of this digest."
    )
    consent: Consent = Field(Consent(), description="What the offer was allowed to show.")
    form: Form = "vertices"
    vertices: int = 0
    exact: bool = False
    seconds: float = Field(0.0, description="Spent projecting.")
    delivered: bool = Field(False, description="The coordinator has confirmed its receipt.")
    problem: Trouble | None = None
    state: State | None = Field(None, description="What it starts from.")
    elapsed: Elapsed | None = None
    switches: list[list[int]] = Field([], description="Its own commitment, which is never sent.")

    @property
    def stage(self) -> int:
        return self.call.stage

    @property
    def is_pending(self) -> bool:
        """A decline's problem is its cause. An offer has one only when its delivery has failed for good."""
        return not self.delivered and not (self.digest and self.problem)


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
    elapsed: Elapsed | None = Field(None, description="Its rows of the dispatch are an earlier verdict's.")
    forgone_profit: float | None = Field(None, description="As sent with the acknowledgement.")
    stays: bool = Field(False, description="If rejected: the earlier rounds hold in its place.")
    earlier: Dispatch | None = Field(None, description="If rejected later: what was followed until then.")
    roster: Roster | None = Field(None, description="The units and stores of the dispatch's rows.")
    plan: DayPlan | None = Field(None, description="What shorter rounds take from it. It is as first judged.")
    levels: Levels | None = Field(None, description="The stores' energy as this verdict was made.")
    filling_mw: list[list[float]] = Field([], description="By period and store: how fast its energy rises.")
    checked: str = Field("", description="Names the measurement and the verdicts that it was checked with.")

    @property
    def span(self) -> Span:
        boundary = self.instruction.boundary
        return Span(self.instruction.valid_from, boundary.periods, boundary.period_minutes)

    @property
    def undeliverable(self) -> list[int]:
        """If accepted: the periods to come that are out of reach."""
        return [period for period, mw in enumerate(self.dispatch.missed_mw if self.dispatch else []) if mw]

    @property
    def asks_again(self) -> bool:
        """Whether it is a rejection that asks to be called for a fresh offer."""
        given = self.instruction
        return self.outcome == "rejected" and given.held is None and "reoffer" in given.reads

    @property
    def last_dispatch(self) -> Dispatch | None:
        return self.dispatch or self.earlier

    @property
    def known_levels(self) -> Levels | None:
        """Earlier releases noted only where the round began."""
        if self.levels is None and self.roster is None and self.initial_mwh:
            return Levels(at=self.instruction.valid_from, stored_mwh=self.initial_mwh)
        return self.levels

    def filling_in(self, period: int) -> list[float]:
        """By store, in MWh per hour."""
        if self.filling_mw or not (self.dispatch and self.dispatch.stored_mwh):
            return self.filling_mw[period] if self.filling_mw else []
        before, after = [self.initial_mwh, *self.dispatch.stored_mwh][period : period + 2]
        return [(b - a) / self.instruction.boundary.period_hours for a, b in zip(before, after, strict=False)]

    def sheds_load(self, period: int) -> bool:
        shed = self.dispatch.shed_mw if self.dispatch else []
        return bool(shed) and sum(shed[period]) > 100 * ROUNDING_MW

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
        return self.span.period_at(moment)

    def prices_at(self, moment: datetime) -> dict[int, float]:
        prices, period = (
            self.instruction.setpoint.prices if self.instruction.setpoint else {},
            self.period_at(moment),
        )
        return {bus: series[period] for bus, series in prices.items() if period < len(series)}

    def exports_at(self, moment: datetime) -> dict[int, float]:
        exports_mw = self.instruction.setpoint.exports_mw if self.instruction.setpoint else {}
        return {bus: series[self.period_at(moment)] for bus, series in exports_mw.items()}


class Measurement(Record):
    """A state that the operator reported."""

    state: State
    at: datetime
    outputs_at: datetime | None = Field(None, description="If the outputs are of an earlier report.")
    assumed: list[int] = Field(
        [], description="The rows, from 0, whose outputs were taken from the schedule."
    )
    roster: Roster | None = None
    off: dict[int, datetime] = Field({}, description="By row from 0: since when a unit has stood still.")
    stops: dict[int, datetime] = Field({}, description="Of those: when it stopped, if `hours_on` has told.")

    @property
    def levels(self) -> Levels | None:
        stored = self.state.stored_mwh
        return Levels(at=self.at, stored_mwh=stored, roster=self.roster) if stored else None

    def off_rows(self, roster: Roster | None) -> dict[int, datetime]:
        """The same as `off`, for a model with this roster."""
        return self._in_rows(self.off, roster)

    def stop_rows(self, roster: Roster | None) -> dict[int, datetime]:
        return self._in_rows(self.stops, roster)

    def _in_rows(self, moments: dict[int, datetime], roster: Roster | None) -> dict[int, datetime]:
        if not (moments and roster and self.roster):
            return dict(moments)
        rows = roster.rows_in(self.roster, "units", len(self.roster.units))
        return {own: moments[row] for own, row in enumerate(rows) if row in moments}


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
