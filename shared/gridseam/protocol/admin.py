"""What the admin sets and reads, apart from rounds."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from gridseam.core.network import Limit, Name, Record
from gridseam.protocol.message import Moment, Notice, Request, example, unless_used
from gridseam.protocol.rounds import Result
from gridseam.protocol.schedule import Schedule as Schedule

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
    ack_s: float | None = unless_used(
        None,
        "From now on, the time to acknowledge in a round that gets no other. 0: no deadline.",
        ge=0,
        le=86400,
    )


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

    suspended: bool | None = Field(None, description="True holds it at its baseline, from now on.")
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


LineKind = Literal["energy", "congestion-rent", "imbalance", "make-whole", "uplift", "award", "award-rent"]


class SettlementLine(Record):
    """One account's total over all periods."""

    kind: LineKind = Field(
        description="`imbalance`: what is left while participants follow different revisions. `make-whole`: "
        "what a participant's units lose at the prices. `uplift`: the sum of those, still to be recovered. "
        "`award`: a participant's share of a reserve or a cap. `award-rent`: what is left of that product."
    )
    name: Name = Field(description="Of the participant, or of the tie or feeder that earns the rent.")
    energy_mwh: float = Field(description="Net export, or net flow.")
    amount: float = Field(description="Received; negative when paid. In whole hundredths.")
    product: Name | None = unless_used(None, "Of an award, and of its rent.")

    @property
    def purpose(self) -> str:
        return f"{self.kind}: {self.product}" if self.product else self.kind


class Settlement(Notice):
    """Who pays whom for a round's setpoints. The admin sees every line, and those sum to zero."""

    round: int
    revision: int
    lines: list[SettlementLine]
    hours: float | None = Field(None, description="For how long the round's setpoints are in force.")
    final: bool = Field(False, description="The round has ended. Until then, the rest is as it stands now.")
    market: str | None = Field(None, description="If set, the lines are the difference from the baseline.")
    unacknowledged: list[Name] = Field([], description="Billed for a setpoint that they have not accepted.")


class StatementLine(SettlementLine):
    """One account's sum over the rounds of one market, in one period or in the whole day."""

    model_config = ConfigDict(extra="ignore")

    starts_at: Moment
    ends_at: Moment
    market: str | None = Field(description="Null: the rounds outside any market.")
    acknowledged: bool = Field(
        description="False: it bills a setpoint that the participant has not accepted."
    )


class Statement(Notice):
    """Who pays whom for a day. The admin sees every line, and those of each period sum to zero."""

    day: date
    zone: str
    lines: list[StatementLine]
    final: bool = Field(description="The day has ended. Until then, the rest is as it stands now.")
    unacknowledged: list[Name] = Field(description="Billed for a setpoint that they have not accepted.")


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
