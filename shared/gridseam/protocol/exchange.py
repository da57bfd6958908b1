"""What a participant hears and answers in a round. None of it grows with the number of participants."""

from typing import Annotated, Literal, Self

from pydantic import Field, PlainSerializer, model_validator

from gridseam.core.network import MAX_PERIODS, Boundary, Bus, Name, Security
from gridseam.core.outages import BindingLimit
from gridseam.core.products import MAX_CAPS, MAX_RESERVES, Cap, Reserve
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.message import Digest, Moment, Notice, Request, example, unless_used
from gridseam.protocol.timeline import Outage

RoundStatus = Literal[
    "open", "clearing", "cleared", "degraded", "infeasible", "unresolved", "failed", "cancelled"
]
UNDECIDED: tuple[RoundStatus, ...] = ("open", "clearing")
DISPATCHED: tuple[RoundStatus, ...] = ("cleared", "degraded")

Hold = Literal["missed-gate", "suspended", "declined", "rejected", "unusable"]
"""Why a participant is held, in the words that every reader of version 1 knows."""

HoldCause = Literal[Hold, "silent", "revoked"]
STAYING: dict[HoldCause, Hold] = {"silent": "missed-gate", "revoked": "suspended"}
"""Out of reach, and so held where they were, not at their baseline. Each with the `Hold` nearest to it."""

Ailment = Literal["store", "model", "clock", "setpoint", "fallback", "shortage", "schedule"]
"""What an agent says of itself: it cannot store, read its model, trust its clock, be sure that it follows
the setpoint on record, or deliver its fallback; or its setpoints shed load, or ask too much of a unit."""

ACKNOWLEDGEMENT_KEYS = ("provisional", "reoffer", "stays", "forgone_profit", "undeliverable")

_BOUNDARY = {
    "participant": "f1",
    "period_minutes": 15,
    "ties": [
        {
            "name": "f1",
            "from": {"area": "f1", "bus": 5},
            "to": {"area": "tso", "bus": 5},
            "limit_mw": 5,
            "controllable": True,
        }
    ],
}


class RoundState(Notice):
    """Where a round stands. Every member may know this much."""

    model_config = example(
        {
            "id": 7,
            "status": "open",
            "stage": 1,
            "revision": 0,
            "periods": 1,
            "period_minutes": 15,
            "opened_at": "2030-01-07T11:45:00Z",
            "gate_at": "2030-01-07T11:55:00Z",
            "starts_at": "2030-01-07T12:00:00Z",
            "ends_at": "2030-01-07T12:15:00Z",
        }
    )

    id: int
    status: RoundStatus = Field(
        description="`degraded`: cleared with some held at their baseline. `unresolved`: the offers do not "
        "meet, though the grids may. `failed`: the solver gave no answer."
    )
    stage: int = Field(description="1, and one more each time that the round reopens for offers.")
    revision: int = Field(description="Of the result and its setpoints. 0 before the first.")
    periods: int
    period_minutes: float
    opened_at: Moment
    gate_at: Moment
    starts_at: Moment = Field(description="The start of the first period.")
    ends_at: Moment
    market: str | None = Field(None, description="Its schedule's name. It then settles only its changes.")


# Released agents refuse a boundary with these terms, and skip them where they travel beside it.
_LATER_TERMS = {"security": None, "reserve": (), "cap": ()}


def _as_released(boundary: Boundary) -> Boundary:
    return boundary.model_copy(update=_LATER_TERMS) if boundary.security or boundary.products else boundary


class _AboutBoundary(Notice):
    boundary: Annotated[Boundary, PlainSerializer(_as_released, return_type=Boundary)]
    security: Security | None = unless_used(None, "The boundary's terms of N-1 security.")
    reserve: tuple[Reserve, ...] = unless_used(
        (), "The reserves that the round trades.", max_length=MAX_RESERVES
    )
    cap: tuple[Cap, ...] = unless_used((), "Its caps that span areas.", max_length=MAX_CAPS)

    @model_validator(mode="after")
    def _join(self) -> Self:
        terms = {
            key: own for key in _LATER_TERMS if (own := getattr(self, key) or getattr(self.boundary, key))
        }
        if terms:
            vars(self).update(terms, boundary=self.boundary.model_copy(update=terms))
        return self


class Call(_AboutBoundary):
    """An open round's request for one participant's offer."""

    model_config = example(
        {
            "id": "call_5f0c2d7e9a1b4c36_1",
            "round": 7,
            "stage": 1,
            "gate_at": "2030-01-07T11:55:00Z",
            "starts_at": "2030-01-07T12:00:00Z",
            "boundary": _BOUNDARY,
            "fallback_mw": {"5": 0.0},
        }
    )

    id: str = Field(description="Never used again, not even by a coordinator with a new database.")
    round: int
    stage: int = Field(description="Above 1: refine your offer, or renew it after a rejection.")
    gate_at: Moment
    starts_at: Moment
    fallback_mw: dict[Bus, float] = Field(description="The export assumed if no offer arrives.")
    focus: list[Setpoint] = Field([], description="Where the last round or stage ended, at this boundary.")
    tolerance: float | None = None
    submitted: Digest | None = Field(None, description="Your submission that stands for this stage.")
    market: str | None = Field(None, description="The name of the round's schedule, if it has one.")
    forms: list[str] = Field(["vertices"], description="The forms of offer that the coordinator reads.")
    reads: list[str] = Field([], description="The keys that your submission may have. Empty: the first ones.")


class Receipt(Notice):
    """A submission is stored, and will survive a crash."""

    model_config = example(
        {"round": 7, "stage": 1, "digest": "9c" * 32, "received_at": "2030-01-07T11:45:02Z", "bytes": 412}
    )

    round: int
    stage: int
    digest: Digest = Field(description="SHA-256 of the JSON as sent, before compression.")
    received_at: Moment
    bytes: int = Field(description="On the wire.")


class Decline(Request):
    """No offer will come, so the round need not wait. An offer already made stands."""

    model_config = example({"reason": "infeasible"})

    reason: Literal["infeasible", "unavailable"] = "unavailable"


class Instruction(_AboutBoundary):
    """A participant's setpoint for a round. A higher revision of the same round replaces it."""

    model_config = example(
        {
            "id": "setpoint_5f0c2d7e9a1b4c36_1",
            "participant": "f1",
            "round": 7,
            "revision": 1,
            "issued_at": "2030-01-07T11:45:03Z",
            "valid_from": "2030-01-07T12:00:00Z",
            "valid_until": "2030-01-07T12:15:00Z",
            "boundary": _BOUNDARY,
            "fallback_mw": {"5": 0.0},
            "setpoint": {"exports_mw": {"5": [1.2]}, "prices": {"5": [40.0]}},
        }
    )

    id: str = Field(description="The same by push and by poll. Apply each once.")
    participant: Name
    round: int
    revision: int
    issued_at: Moment
    valid_from: Moment
    valid_until: Moment
    fallback_mw: dict[Bus, float] = Field(description="The export to fall back to without a valid setpoint.")
    setpoint: Setpoint | None = Field(description="Null withdraws the earlier revisions: fall back.")
    held: Hold | None = Field(None, description="Why you are held, if you are.")
    cause: str | None = Field(None, description="The same more exactly: also `silent` or `revoked`.")
    ack_by: Moment | None = Field(None, description="Without your answer by then, you are held.")
    first_issued_at: Moment | None = Field(
        None, description="Of revision 1. Of two rounds that overlap, the one with the later holds."
    )
    market: str | None = Field(None, description="The name of the round's schedule, if it has one.")
    limits: list[BindingLimit] = unless_used([], "Those of its own branches that bind after an outage.")
    offered_cost: float | None = Field(None, description="Of the setpoint. If set, send `forgone_profit`.")
    reads: list[str] = Field([], description="The optional keys that your acknowledgement may have.")


class Acknowledgement(Request):
    """A participant's answer to its setpoint. It has no free text, so that nothing internal can leak."""

    model_config = example({"revision": 1, "accepted": True})

    revision: int = Field(ge=1, lt=2**31)
    accepted: bool = Field(strict=True, description="False: you fall back, and the round clears again.")
    provisional: bool = unless_used(
        False, "You follow the setpoint only once this is answered with 204, and never after `too-late`."
    )
    reoffer: bool = unless_used(False, "With a rejection: call you for a fresh offer, deadline or not.")
    stays: bool = unless_used(
        False, "With a rejection: you follow the earlier rounds in its place, and only then your fallback."
    )
    forgone_profit: float | None = unless_used(
        None, "The profit that you forgo at the cleared prices, over all periods.", ge=0, le=1e15
    )
    undeliverable: list[Annotated[int, Field(ge=0, lt=MAX_PERIODS)]] = unless_used(
        [],
        "With an acceptance: the periods to come, from 0, that are out of your reach. They clear again.",
        max_length=MAX_PERIODS,
    )


class Answer(Notice):
    """The acknowledgement that the coordinator has on record, and goes by."""

    id: str = Field(description="Of the instruction.")
    round: int
    revision: int
    accepted: bool
    stays: bool = Field(False, description="As in your rejection.")


class Fallback(_AboutBoundary):
    """What the coordinator assumes that you export without a setpoint, until a later round begins."""

    round: int
    starts_at: Moment
    fallback_mw: dict[Bus, float]


class Inbox(Notice):
    """What concerns a participant now. It is a state, not a queue: reading it takes nothing away."""

    model_config = example(
        {
            "cursor": "12",
            "now": "2030-01-07T11:45:00Z",
            "participant": "f1",
            "rounds": [],
            "calls": [],
            "instructions": [],
        }
    )

    cursor: str = Field(description="Pass it as `after` to wait for the next change.")
    now: Moment = Field(description="The coordinator's clock, which decides gates.")
    participant: Name
    rounds: list[RoundState] = Field(description="The latest few, newest first.")
    calls: list[Call] = Field(description="Of open rounds, oldest first.")
    instructions: list[Instruction] = Field(description="Unexpired and unanswered, oldest first.")
    answers: list[Answer] | None = Field(
        None, description="Your last in each round that has not ended. Null: this coordinator does not say."
    )
    fallbacks: list[Fallback] | None = Field(
        None, description="Of the last round that has begun and the next few, but for those in `calls`."
    )
    outages: list[Outage] = Field([], description="Of your own ties, those that have not ended.")
