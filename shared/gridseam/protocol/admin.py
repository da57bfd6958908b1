"""What the admin sets and reads, apart from rounds."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gridseam.core.network import Limit, Name, Record
from gridseam.protocol.message import Moment, Notice, Request, example, unless_used
from gridseam.protocol.rounds import AckSeconds, GateSeconds, Refinement, Result, Tolerance

TOKEN_PATTERN = r"^[A-Za-z0-9._~+/=-]{32,200}$"

Token = Annotated[str, Field(pattern=TOKEN_PATTERN)]
CallbackUrl = Annotated[str, Field(max_length=2000)]


class Registration(Record):
    """One participant of the network, and how its setpoints reach it."""

    name: Name
    callback_url: CallbackUrl | None = Field(None, description="Where to push setpoints. Absent: it polls.")
    token: Token | None = Field(None, repr=False, description="A random secret. Absent: one is generated.")


class Registrations(Request):
    """Give participants their first token: all of them or, after a fault, none."""

    model_config = example({"participants": [{"name": "f1"}]})

    participants: list[Registration] = Field(min_length=1, max_length=100_000, fail_fast=True)


class Credential(Notice):
    """A token. It is shown this once: the coordinator keeps only its hash."""

    participant: Name | None = Field(description="Null: the admin.")
    token: str = Field(repr=False)


class Member(Notice):
    """A participant of the network."""

    name: Name
    kind: Literal["area", "feeder", "resident"]
    registered: bool = Field(description="It has a live token.")
    suspended: bool
    callback_url: str | None
    heard_at: Moment | None = Field(None, description="Its last request.")
    ailments: list[str] = Field([], description="What it last said of itself.")


class MemberChange(Request):
    """What is absent stays as it is."""

    model_config = example({"suspended": True})

    suspended: bool | None = Field(None, description="True holds it at its fallback, from now on.")
    callback_url: CallbackUrl | None = Field(None, description="Null: it polls from now on.")


class Rotation(Request):
    """Replace a token."""

    model_config = example({"participant": "f1", "grace_s": 3600})

    participant: Name | None = Field(description="Null: the admin's own.")
    grace_s: float = Field(0, ge=0, le=30 * 86400, description="How long the old one still works.")


class Derating(Request):
    """A lower limit on a tie or a feeder's substation, from now until it is lifted."""

    model_config = example({"limit_mw": 2.5})

    limit_mw: Limit


class Schedule(Request):
    """Open a round at every multiple of the interval since midnight UTC, to start one interval later."""

    model_config = example({"every_minutes": 15, "gate_s": 600})

    every_minutes: float = Field(ge=0.01, le=1440)
    gate_s: GateSeconds | None = Field(None, description="From opening. Absent: two thirds of the interval.")
    ack_s: AckSeconds | None = unless_used(None, "To acknowledge a setpoint, or be held.")
    tolerance: Tolerance | None = None
    refine: Refinement | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = 1440 / self.every_minutes
        if abs(count - round(count)) > 1e-6:
            raise ValueError("every_minutes must divide a day: use 5 or 15, say")
        if self.gate_s is not None and self.gate_s >= self.every_minutes * 60:
            raise ValueError(f"the gate must close before the start: use under {self.every_minutes * 60:g} s")
        return self

    @property
    def gate_after_s(self) -> float:
        return self.gate_s or self.every_minutes * 60 * 2 / 3


class SettlementLine(Record):
    """One account's total over all periods."""

    kind: Literal["energy", "congestion-rent", "imbalance"] = Field(
        description="`imbalance`: what is left while participants follow different revisions."
    )
    name: Name = Field(description="Of the participant, or of the tie or feeder that earns the rent.")
    energy_mwh: float = Field(description="Net export, or net flow.")
    amount: float = Field(description="Received; negative when paid. In whole hundredths.")


class Settlement(Notice):
    """Who pays whom for a round's setpoints. The admin sees every line, and those sum to zero."""

    round: int
    revision: int
    lines: list[SettlementLine]
    hours: float | None = Field(None, description="For how long the round's setpoints are in force.")
    final: bool = Field(False, description="The round has ended. Until then, the rest is as it stands now.")


class Replay(Notice):
    """A stored round, cleared again from its stored inputs. Nothing is sent or changed."""

    same: bool
    differences: list[str] = Field(description="The fields of the result that differ.")
    result: Result


class AuditEntry(Notice):
    """One thing that happened. Entries are never changed or removed."""

    id: int
    at: Moment
    actor: Literal["admin", "participant", "coordinator"]
    action: str
    round: int | None
    subject: str | None = Field(description="The participant or tie concerned.")
    details: dict[str, Any]
