"""What N-1 security adds to an offer, a setpoint and a result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.records import Record, is_empty

# The watched flows of a setpoint, and their prices, are within this.
_LARGEST = 1e14
# A smaller overload is a solver's rounding: it is paid for, and not listed.
LEAST_OVERLOAD_MW = 1e-5
LEAST_SHADOW_PRICE = 1e-3  # a smaller one is rounding, or the price of a leeway
FEWER = "list fewer branches under `outages` or `monitored`"


def _weights(count: int) -> Floats:
    return np.asarray(1 + np.arange(count) * np.sqrt(2) % 1)


@dataclass(frozen=True, eq=False)
class Points:
    """Places at which an outage changes the power. The first are `makers`, and the last `tie_buses`.

    A maker is all the units of one piece that make up lost power, each in proportion to its capacity.
    """

    piece: Ints
    """As in `OutageFactors`. A higher number: a piece with no AC tie. -1: a bus with no branch either."""
    capacity_mw: Floats
    """Of a maker; of a unit that may be lost, its part of that."""
    makers: int
    tie_buses: tuple[int, ...]
    """Where the controllable ties end that may be lost."""
    shifts: Floats
    """[watched row, point]: the flow, per MW that enters there."""
    angles: Floats
    """[boundary bus, point]."""


@dataclass(frozen=True, eq=False)
class OutageSets:
    """An area's other outages. They may take units and dc lines, whose power is watched after the flows."""

    labels: tuple[str, ...]
    """By set: blank, or the public name of the outage of which it is a part."""
    idle: Ints
    """By set: how many pieces with no power it cuts off."""
    cuts: Ints
    """[cut, 3]: the set, the watched branch, and the number of its circuits of which one is lost."""
    remaining: Floats
    """By cut: the other circuits' admittance, times their number. 0 if none is left."""
    admittance: Floats
    """[watched row, cut]: the flow, per angle in series with that branch."""
    losses: Ints
    """[loss, 3]: the set, the watched row whose power is lost, and a point that feels it."""
    gains: Floats
    """By loss: the power that the point gains, per MW of that row."""
    points: Points

    @property
    def terms(self) -> int:
        return len(self.cuts) + max(len(self.losses), len(self.points.piece))

    @property
    def signature(self) -> float:
        """Without `idle`, which changes with the loads."""
        at = self.points
        tables = (np.arctan(self.admittance), at.shifts, self.cuts, self.losses)
        lists = (self.gains, np.log1p(at.capacity_mw))
        flat = (*lists, *(each @ _weights(each.shape[1]) for each in tables))
        return float(sum(_weights(len(each)) @ each for each in flat))


@dataclass(frozen=True, eq=False)
class OutageFactors:
    """How an area conducts between its boundary buses, and how its watched branches answer an outage.

    All of it is for the area on its own, with its ties open. Angles are in MW times per unit on 100 MVA.
    Power that enters at a bus leaves at the first bus of its piece.
    """

    buses: tuple[int, ...]
    """The boundary's `angle_buses`."""
    piece: Ints
    """By bus: the position of the first bus that it reaches inside the area."""
    impedance: Floats
    """[bus, bus]: the angle at one, per MW that enters at the other."""
    shifts: Floats
    """[branch, bus]: the flow, per MW that enters at the bus."""
    self_admittance: Floats
    """By branch: its flow per unit of angle put in series with it. Exactly 0 if it is in no loop."""
    may_fail: Bools
    limits_mw: Floats
    """[period, branch], after an outage; one row may stand for all. Infinite: not monitored."""
    admittance: Floats
    """[monitored branch, branch that may fail]: the flow on one, per angle in series with the other."""
    private: bool = field(default=False, kw_only=True)
    """It watches no branch here, and keeps them secure against its own outages only."""
    sets: OutageSets | None = field(default=None, kw_only=True)
    planned: tuple[tuple[tuple[int, ...], "OutageFactors"], ...] = field(default=(), kw_only=True)
    """Periods in which branches are out of service, each with its factors for the same rows."""

    def in_period(self, period: int) -> "OutageFactors":
        return next((factors for periods, factors in self.planned if period in periods), self)

    @property
    def monitored(self) -> Bools:
        return np.asarray(np.isfinite(self.limits_mw).any(axis=0))

    @property
    def signature(self) -> float:
        """A number that changes with any factor or limit, and with the branches' order and direction."""
        limits = np.log1p(np.where(np.isfinite(self.limits_mw), self.limits_mw, 0.0))
        own = np.arctan(self.self_admittance) + self.may_fail + limits.mean(axis=0)
        largest = max(1.0, float(np.abs(self.self_admittance).max(initial=0.0)))
        mutual = _weights(len(self.admittance)) @ self.admittance @ _weights(self.admittance.shape[1])
        plain = _weights(len(own)) @ (own + self.shifts @ _weights(len(self.buses))) + mutual / largest
        plain += sum(np.sqrt(2 + np.array(periods)).mean() * each.signature for periods, each in self.planned)
        return float(plain + (self.sets.signature if self.sets else 0.0))

    def without_branches(self) -> Self:
        """The boundary equivalent alone, as for an area that is held."""
        return replace(
            self,
            shifts=self.shifts[:0],
            self_admittance=self.self_admittance[:0],
            may_fail=self.may_fail[:0],
            limits_mw=self.limits_mw[:, :0],
            admittance=self.admittance[:0, :0],
            private=True,
            sets=None,
            planned=(),
        )


class Branch(Record):
    """A tie by name, or a participant's branch: by name for its owner, and by row for all others."""

    participant: str | None = Field(None, description="Absent: a tie.")
    name: str = ""
    row: int | None = Field(
        None, ge=0, description="Among the offer's watched rows and then its sets, from 0."
    )
    is_set: bool = Field(False, exclude_if=is_empty, description="The name is that of a set, and of no tie.")

    @property
    def is_whole(self) -> bool:
        """Whether it says no more than whose it is."""
        return not self.name and self.row is None

    def __str__(self) -> str:
        if self.participant is None:
            return self.name if self.is_set else f"tie {self.name}"
        if self.name:
            return f"{self.name} of {self.participant}"
        return (
            f"a branch of {self.participant}" if self.row is None else f"row {self.row} of {self.participant}"
        )


class Overload(Record):
    """A branch's worst overload in one period."""

    branch: Branch
    outage: Branch
    period: int = Field(ge=0, description="From 0.")
    mw: float = Field(description="The flow after the outage, less the limit.")
    limit_mw: float

    def __str__(self) -> str:
        return (
            f"{self.branch} would be {self.mw:.4g} MW over its {self.limit_mw:g} MW "
            f"after the loss of {self.outage}, in period {self.period + 1}"
        )


class BindingLimit(Record):
    """A limit on a flow that raises the cost of one period."""

    branch: Branch
    outage: Branch | None = Field(None, description="Absent: with the grid whole.")
    period: int = Field(ge=0, description="From 0.")
    flow_mw: float = Field(description="In size, and after the outage if there is one.")
    limit_mw: float
    shadow_price: float = Field(description="What one more MW of the limit would save, per hour.")

    def renamed(self, name: Callable[[Branch], Branch]) -> Self:
        return self.model_copy(
            update={"branch": name(self.branch), "outage": self.outage and name(self.outage)}
        )

    def as_seen_by(self, participant: str) -> Self:
        """It says nothing of another area's rows."""
        own = (participant, None)
        return self.renamed(
            lambda each: each if each.participant in own else Branch(participant=each.participant)
        )


Reason = Literal[
    "splits",
    "separates",
    "controllable",
    "aggregate",
    "private",
    "unseen",
    "held",
    "opaque",
    "equivalent",
    "detour",
    "partial",
    "unmade",
]
_WHY: dict[Reason, str] = {
    "splits": "The loss of {} would split the grid, and is not covered.",
    "separates": "The loss of {} would part its area between two ties, and is not covered with them held.",
    "controllable": "The loss of {}, which is controllable, is not covered.",
    "aggregate": "Aggregate coupling has no true flows across borders, so {} is neither lost nor monitored.",
    "private": "{} sent no outage factors. Not covered: its outages against ties and others' branches, and "
    "theirs against its branches. Its own outages are left to it, with its ties held.",
    "unseen": "{} sent no outage factors. Its own outages are left to it, and only it knows their overloads.",
    "held": "{} is held. Neither its outages nor its branches are covered.",
    "opaque": "{} is not a grid model. Neither its outages nor its branches are covered.",
    "equivalent": "How {} conducts is not known. Its ties are not monitored, and all other pairs are figured "
    "as if those ties kept their flows.",
    "detour": "The loss of {} would move power through an area of unknown impedance, and is not covered.",
    "partial": "The loss of {} is not covered, as an area has sent no outage factors for its part of it.",
    "unmade": "The loss of {} is not covered, as no unit is there to make up the power.",
}


class Uncovered(Record):
    """Pairs of outage and branch that a result says nothing of."""

    reason: Reason
    branch: Branch = Field(description="With neither a name nor a row: the whole participant.")

    def __str__(self) -> str:
        return _WHY[self.reason].format(self.branch.participant if self.branch.is_whole else self.branch)


class SecurityReport(Record):
    """What one outage could still do. Costs are over all periods."""

    overload_cost: float = 0.0
    private_cost: float = Field(0.0, description="The part of it that an offer holds within its own cost.")
    security_cost: float | None = Field(
        None, description="What generation costs more for it. Absent if an offer holds a part of that."
    )
    overloads: list[Overload] = []
    uncovered: list[Uncovered] = []

    def renamed(self, name: Callable[[Branch], Branch]) -> Self:
        overloads = [
            each.model_copy(update={"branch": name(each.branch), "outage": name(each.outage)})
            for each in self.overloads
        ]
        uncovered = [each.model_copy(update={"branch": name(each.branch)}) for each in self.uncovered]
        return self.model_copy(update={"overloads": overloads, "uncovered": uncovered})


class OutageCheck(Record):
    """What a power flow of the whole grid finds, with each listed outage taken whole in turn."""

    overload_cost: float
    overloads: list[Overload]
    differences: list[str] = Field(description="From the round's report. Pairs not covered can cause them.")


class FlowBounds(Record):
    """Where a participant must keep its watched flows, so that no overload grows anywhere.

    Tables are [period, watched branch].
    """

    signature: float = Field(description="A weighted sum of the offer's factors: it tells a changed grid.")
    lower_mw: list[list[float]]
    upper_mw: list[list[float]]
    prices: list[list[float]] = Field(
        description="What one more MW costs in overloads. Such a flow is pinned."
    )
    report: SecurityReport = Field(description="Of the participant's own branches.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        tables = (self.lower_mw, self.upper_mw, self.prices)
        if len(set(map(len, tables))) > 1 or len({len(row) for table in tables for row in table}) > 1:
            raise ValueError(
                "lower_mw, upper_mw and prices differ in shape: give each one row for each period"
            )
        if not (np.abs(tables) <= _LARGEST).all():
            raise ValueError(f"every bound and price must be within ±{_LARGEST:g}")
        return self
