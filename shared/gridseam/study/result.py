"""What a study found: the document that `gridseam run --json` prints."""

from typing import Any, Literal

from pydantic import Field

from gridseam.ac_check import AcCheck
from gridseam.clearing.result import Shortfall
from gridseam.consent import Form
from gridseam.network import Bus, Record, Terminal, Terms
from gridseam.offer import Setpoint

Status = Literal["cleared", "infeasible", "unresolved"]
Table = list[list[float]]  # [period][row]


class Seconds(Record):
    """The first two add up over the rounds of a refinement."""

    projection_max: float = Field(description="The slowest participant's projection.")
    coordination: float = Field(description="Clearing, from offers to setpoints.")
    wall: float = Field(description="From the models as read to the last dispatch, start-up included.")
    joint: float | None = None


class ParticipantResult(Record):
    """Lists run over periods. What comes of a dispatch is absent unless the round cleared."""

    role: Literal["area", "resident", "tier", "feeder"]
    parent: Terminal | None = Field(None, description="A feeder's substation.")
    limit_mw: float | None = Field(None, description="On a feeder's exchange.")
    cost: float | None = Field(None, description="Of its own dispatch, over all periods.")
    stand_alone_cost: float | None = Field(None, description="With no exchange; absent if it needs one.")
    revenue: float | None = Field(None, description="Its exports at its boundary prices.")
    uploads: int = 0
    upload_bytes: int = Field(0, description="The bodies of all its uploads, as sent (gzip).")
    form: Form | None = Field(None, description="Of its last upload.")
    vertices: int = Field(0, description="In its last upload; a factored one has none.")
    exact: bool = True
    projection_seconds: float = 0.0
    exports_mw: dict[Bus, list[float]] | None = None
    prices: dict[Bus, list[float]] | None = None
    angles_rad: dict[Bus, list[float]] | None = None
    generation_mw: Table | None = None
    generation_mvar: Table | None = None
    dc_lines_mw: Table | None = None
    storage_mw: Table | None = None
    stored_mwh: Table | None = None
    bus_prices: Table | None = Field(None, description="A resident area's, by row of its bus table.")
    variables: list[dict[str, float]] | None = Field(None, description="Of a user's own LP.")
    binding: list[list[str]] | None = None
    ac_check: AcCheck | None = Field(None, description="A feeder's, on request.")
    focus: tuple[Setpoint, ...] = Field((), description="Where `--previous` looks first.")


class TieResult(Record):
    from_: Terminal = Field(alias="from")
    to: Terminal
    limit_mw: float | None = None
    flow_mw: list[float] | None = None
    congestion_rent: float | None = Field(None, description="Over all periods.")


class Result(Record):
    status: Status
    message: str = ""
    total_cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    joint_status: Status | None = None
    joint_cost: float | None = None
    stand_alone_cost: float | None = Field(None, description="Absent if anyone needs an exchange.")
    saving: float | None = Field(None, description="The stand-alone cost less the total cost.")
    rounds: int = 1
    terms: Terms
    seconds: Seconds
    participants: dict[str, ParticipantResult]
    ties: dict[str, TieResult]
    shortfalls: tuple[Shortfall, ...] = ()
    limiting_ties: tuple[str, ...] = ()
    generation_mw: Table | None = Field(None, description="A whole case's, by row of its unit table.")
    bus_prices: Table | None = Field(None, description="A one-area case's, by row of its bus table.")
    notes: tuple[str, ...] = Field((), description="What was left out of the models, and warnings.")

    def document(self) -> dict[str, Any]:
        """As JSON data. The headline keys are always there; others are left out when they do not apply."""
        headline = dict.fromkeys(("status", "total_cost", "lower_bound", "gap"))
        return headline | self.model_dump(mode="json", exclude_none=True)
