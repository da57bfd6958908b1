"""What the participants agree on in public: who takes part, and the ties between them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from gridseam.core.contingencies import Contingency, Entry, NamedOutage
from gridseam.core.errors import InputError
from gridseam.core.products import ENERGY, MAX_CAPS, MAX_RESERVES, Called, Cap, Reserve, in_calling_order
from gridseam.core.records import MAX_POWER_MW as MAX_POWER_MW
from gridseam.core.records import Bus as Bus
from gridseam.core.records import Limit as Limit
from gridseam.core.records import Name as Name
from gridseam.core.records import Power as Power
from gridseam.core.records import Record as Record
from gridseam.core.records import is_empty
from gridseam.core.tie_lists import TieLists
from gridseam.core.tolerances import ROUNDING_MW

MAX_PERIODS = 100
MAX_OVERLOAD_COST = 1e7

Coupling = Literal["dc", "aggregate"]


Periods = Annotated[int, Field(ge=1, le=MAX_PERIODS)]
PeriodMinutes = Annotated[float, Field(gt=0, le=1440)]


def _is_absent(value: object) -> bool:
    return value is None


class Terminal(Record):
    """One end of a tie."""

    area: Name
    bus: Bus


class TiePeriod(Record):
    """How a tie differs in one period of a round."""

    out: bool = Field(False, description="It is open, and conducts nothing.")
    limit_mw: Limit | None = Field(None, description="A lower limit both ways, also after an outage.")
    flow_mw: Power | None = Field(None, description="The flow is settled already, and stays so.")


ByPeriod = Annotated[
    dict[Annotated[int, Field(ge=0)], TiePeriod],
    Field(description="By period, from 0. Only the coordinator knows these.", exclude_if=is_empty),
]


OneOrByPeriod = Annotated[
    Annotated[
        Annotated[Limit, Tag("[key]")] | Annotated[tuple[Limit, ...], Field(min_length=1), Tag("entry")],
        Discriminator(lambda value: "entry" if isinstance(value, list | tuple) else "[key]"),
    ]
    | None,
    Field(exclude_if=_is_absent),
]
# What only the coordinator needs to know of a tie, and released agents refuse.
_UNSHOWN = (
    *("emergency_mw", "circuits", "by_period", "forward_mw", "backward_mw"),
    *("loss_share", "tariff", "ramp_mw_per_hour", "initial_mw"),
)


class Tie(Record):
    """A line between two participants. Flow is positive from `from` to `to`."""

    name: Name
    from_: Terminal = Field(alias="from")
    to: Terminal
    limit_mw: Limit | None = Field(None, description="Both ways. Absent: unrated. 0: no flow.")
    min_mw: Power | None = Field(None, description="A tighter lower limit on the signed flow.")
    max_mw: Power | None = Field(None, description="A tighter upper limit on the signed flow.")
    reactance: float | None = Field(None, ge=-1e4, le=1e4, description="Per unit on 100 MVA, times the tap.")
    shift_deg: float = Field(0.0, ge=-360, le=360, description="Phase shift, as in MATPOWER.")
    controllable: bool = Field(False, description="HVDC: the flow is chosen, not set by angles.")
    emergency_mw: Limit | None = Field(
        None, description="Both ways, after an outage. Absent: `limit_mw`.", exclude_if=_is_absent
    )
    circuits: int = Field(1, ge=1, le=1000, exclude_if=lambda n: n == 1, description="An outage takes one.")
    by_period: ByPeriod = {}
    forward_mw: OneOrByPeriod = Field(None, description="A tighter limit from `from` to `to`.")
    backward_mw: OneOrByPeriod = Field(None, description="And the other way.")
    loss_share: float = Field(0.0, ge=0, le=0.5, description="Of what is sent.", exclude_if=is_empty)
    tariff: float = Field(0.0, ge=0, le=1e7, description="Per MWh sent, either way.", exclude_if=is_empty)
    ramp_mw_per_hour: Limit | None = Field(None, description="On its flow.", exclude_if=_is_absent)
    initial_mw: Power | None = Field(None, description="The flow before the round.", exclude_if=_is_absent)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.controllable == (self.reactance is not None):
            raise ValueError(f"tie {self.name!r} needs exactly one of `reactance` and `controllable = true`")
        if self.controllable and self.shift_deg:
            raise ValueError(f"tie {self.name!r} is controllable and has no phase: remove `shift_deg`")
        if self.from_.area == self.to.area:
            raise ValueError(f"tie {self.name!r} has both ends in {self.to.area!r}: put it in that case")
        low, high = self.flow_range_mw(MAX_POWER_MW)
        low, high = (
            max(low, -_by_period(self.backward_mw, 1)[0]),
            min(high, _by_period(self.forward_mw, 1)[0]),
        )
        if low > high:
            raise ValueError(f"tie {self.name!r} allows no flow at all: widen min_mw, max_mw or limit_mw")
        return self

    @property
    def limit_after_outage_mw(self) -> float:
        return next((mw for mw in (self.emergency_mw, self.limit_mw) if mw is not None), math.inf)

    @property
    def is_plain(self) -> bool:
        """Whether its flow has one range in all periods, and costs nothing."""
        return all(
            getattr(self, key) == _default(key) for key in _UNSHOWN[1:] if key in self.model_fields_set
        )

    def is_out(self, period: int) -> bool:
        return period in self.by_period and self.by_period[period].out

    def limits_after_outage_mw(self, periods: int) -> list[float]:
        lowered = {t: each.limit_mw for t, each in self.by_period.items() if each.limit_mw is not None}
        return [min(self.limit_after_outage_mw, lowered.get(t, math.inf)) for t in range(periods)]

    def flow_ranges_mw(self, terms: "Terms", *, called: bool = False) -> list[tuple[float, float]]:
        """The least and the greatest signed flow by period. A settled one moves if a reserve is `called`."""
        low, high = self.flow_range_mw(terms.unrated_limit_mw)
        ways = (_by_period(each, terms.periods) for each in (self.backward_mw, self.forward_mw))
        ranges = [(max(low, -back), min(high, forth)) for back, forth in zip(*ways, strict=True)]
        for period in self.by_period.keys() & range(terms.periods):
            (low, high), state = ranges[period], self.by_period[period]
            if state.out:
                low = high = 0.0
            elif state.flow_mw is not None and not called:
                low, high = max(low, state.flow_mw - ROUNDING_MW), min(high, state.flow_mw + ROUNDING_MW)
            if state.limit_mw is not None:
                # A flow that the tie must carry gives way to a derating below it.
                low, high = (min(max(mw, -state.limit_mw), state.limit_mw) for mw in (low, high))
            ranges[period] = (min(low, high), high)
        return ranges

    def as_shown(self, coupling: Coupling) -> "Tie":
        """As its ends learn of it. Released agents refuse the keys that only the coordinator needs."""
        if self.emergency_mw is None and self.is_plain:
            return self
        shown = {key: _default(key) for key in _UNSHOWN}
        if any(each.out or each.limit_mw is not None for each in self.by_period.values()):
            shown["min_mw"] = None if self.min_mw is None else min(self.min_mw, 0.0)
            shown["max_mw"] = None if self.max_mw is None else max(self.max_mw, 0.0)
        if self.loss_share:
            # Less arrives than a limit that keeps the flow away from 0 makes it send.
            shown["min_mw"] = None if self.min_mw is None else min(self.min_mw, 0.0)
            shown["max_mw"] = None if self.max_mw is None else max(self.max_mw, 0.0)
        if coupling == "aggregate" and (self.loss_share or any(each.out for each in self.by_period.values())):
            # An offer must not count on its keeping a fixed share with the ties beside it.
            shown |= {"controllable": True, "reactance": None, "shift_deg": 0.0}
        return self.model_copy(update=shown)

    def flow_range_mw(self, unrated_limit_mw: float) -> tuple[float, float]:
        """The least and the greatest signed flow."""
        limit = unrated_limit_mw if self.limit_mw is None else self.limit_mw
        return (
            -limit if self.min_mw is None else max(self.min_mw, -limit),
            limit if self.max_mw is None else min(self.max_mw, limit),
        )


def _default(key: str) -> Any:
    return Tie.model_fields[key].get_default()


def _by_period(limits: float | tuple[float, ...] | None, periods: int) -> Sequence[float]:
    """A round of another length cannot tell which of them hold for it, and so keeps to the lowest."""
    if isinstance(limits, tuple):
        return limits if len(limits) == periods else [min(limits)] * periods
    return [math.inf if limits is None else limits] * periods


class TieGroup(Record):
    """Limits on a weighted sum of flows, such as all that crosses one border."""

    name: Name
    ties: dict[Name, Annotated[float, Field(ge=-1e3, le=1e3)]] = Field(
        min_length=1, description="The weight of each: 1, or -1 for one that points the other way."
    )
    min_mw: Power | None = None
    max_mw: Power | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_mw is None and self.max_mw is None:
            raise ValueError(f"group {self.name!r} limits nothing: give it `min_mw` or `max_mw`")
        if self.min_mw is not None and self.max_mw is not None and self.min_mw > self.max_mw:
            raise ValueError(f"group {self.name!r} has `min_mw` above `max_mw`: correct them")
        return self


class Area(Record):
    """A transmission area."""

    name: Name
    resident: bool = Field(False, description="The coordinator's own grid, held whole.")
    fallback_mw: dict[Bus, Power] = Field({}, description="Export by boundary bus if it misses a gate.")


class Feeder(Record):
    """A radial distribution grid. Its boundary bus goes by the number of the parent's bus."""

    name: Name
    parent: Terminal
    limit_mw: Limit | None = Field(None, description="On the exchange, both ways.")
    fallback_mw: Power = Field(0.0, description="Export if it misses a gate.")
    by_period: ByPeriod = {}

    def connection(self) -> Tie:
        """The substation as a controllable tie that bears the feeder's name."""
        own = Terminal(area=self.name, bus=self.parent.bus)
        ends = {"from": own, "to": self.parent, "by_period": self.by_period}
        return Tie.model_validate({"name": self.name, "limit_mw": self.limit_mw, "controllable": True} | ends)


class Security(Record):
    """N-1: every branch should stay within its emergency rating after the loss of any other."""

    overload_cost: float = Field(
        1000.0, gt=0, le=MAX_OVERLOAD_COST, description="Per MW and hour of each branch's worst overload."
    )
    outages: tuple[Entry, ...] | None = Field(
        None, description="The ties and sets that may be lost. Absent: AC ties."
    )
    monitored: tuple[Name, ...] | None = Field(None, description="The ties to keep secure. Absent: all.")


class Terms(Record):
    """The rules of a round that hold for every participant."""

    coupling: Coupling = Field("dc", description="`aggregate` shrinks each area to one angle.")
    periods: Periods = 1
    period_minutes: PeriodMinutes = 60.0
    unrated_limit_mw: Annotated[Limit, Field(gt=0)] = Field(
        1e5, description="Stands in for a missing tie rating: a projection must be bounded."
    )
    security: Security | None = Field(
        None, description="Absent: no outage is studied.", exclude_if=_is_absent
    )

    reserve: tuple[Reserve, ...] = Field(
        (), max_length=MAX_RESERVES, description="The reserves that are traded.", exclude_if=is_empty
    )
    cap: tuple[Cap, ...] = Field(
        (), max_length=MAX_CAPS, description="The caps that span areas.", exclude_if=is_empty
    )
    make_whole: bool = Field(
        False, description="Settlement pays what units lose at the prices.", exclude_if=lambda on: not on
    )

    @model_validator(mode="after")
    def _check_products(self) -> Self:
        for name, count in Counter([ENERGY, *self.products]).items():
            if count > 1:
                raise ValueError(f"{count} products are named {name!r}: give each its own name")
        return self

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def products(self) -> list[str]:
        """The names of all but energy."""
        return [each.name for each in self.reserve] + [each.name for each in self.cap]

    @property
    def calls(self) -> list[Called]:
        return in_calling_order(self.reserve)

    def trading(self, products: Collection[str]) -> Self:
        """The same, with no other products beside energy than these."""
        if all(name in products for name in self.products):
            return self
        kept = {key: tuple(p for p in getattr(self, key) if p.name in products) for key in ("reserve", "cap")}
        return self.model_copy(update=kept)


class Boundary(Terms):
    """One participant's view of the network: the terms and its own ties."""

    participant: Name
    ties: Sequence[Tie] = ()

    def own_end(self, tie: Tie) -> tuple[int, int]:
        """The participant's bus on a tie, and the sign that turns the tie's flow into an export."""
        return (tie.from_.bus, 1) if tie.from_.area == self.participant else (tie.to.bus, -1)

    @property
    def buses(self) -> list[int]:
        """Boundary buses, in the order in which the ties first name them."""
        return list(dict.fromkeys(self.own_end(tie)[0] for tie in self.ties))

    @property
    def angle_buses(self) -> list[int]:
        """Boundary buses whose voltage angle the neighbours feel."""
        if self.coupling != "dc":
            return []
        return list(dict.fromkeys(self.own_end(tie)[0] for tie in self.ties if not tie.controllable))

    def export_limits_mw(self) -> list[tuple[float, float]]:
        """The least and the greatest export that the ties can carry at each of `buses`."""
        limits: dict[int, tuple[float, float]] = {}
        for tie in self.ties:
            bus, sign = self.own_end(tie)
            low, high = sorted(sign * flow for flow in tie.flow_range_mw(self.unrated_limit_mw))
            before = limits.get(bus, (0.0, 0.0))
            limits[bus] = (before[0] + low, before[1] + high)
        return list(limits.values())


class Network(Terms):
    """The participants and their ties."""

    areas: Sequence[Area] = ()
    ties: Sequence[Tie] = ()
    feeders: Sequence[Feeder] = ()
    groups: Sequence[TieGroup] = Field((), exclude_if=is_empty)
    equipment: Sequence[NamedOutage] = Field(
        (),
        exclude_if=is_empty,
        description="What a border cuts through: its ties can only fail with the rest.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        areas = {area.name for area in self.areas}
        lines = [tie.name for tie in self.ties] + [feeder.name for feeder in self.feeders]
        faults = [
            f"the name {name!r} is used {count} times: give each {kind} its own"
            for kind, names in (("area and feeder", self.participants), ("tie and feeder", lines))
            for name, count in Counter(names).items()
            if count > 1
        ]
        ends = [(f"tie {tie.name!r}", end) for tie in self.ties for end in (tie.from_, tie.to)]
        ends += [(f"feeder {feeder.name!r}", feeder.parent) for feeder in self.feeders]
        faults += [
            f"{owner} connects to {end.area!r}, which is not an area: add it or correct the name"
            for owner, end in ends
            if end.area not in areas
        ]
        terminals = {(end.area, end.bus) for _, end in ends}
        faults += [
            f"area {area.name!r} has a fallback at bus {bus}, where no tie ends: remove it"
            for area in self.areas
            for bus in area.fallback_mw
            if (area.name, bus) not in terminals
        ]
        faults += [
            f"group {group.name!r} names {name!r}, which is no tie or feeder: correct the name"
            for group in self.groups
            for name in group.ties
            if name not in lines
        ]
        faults += self._security_faults()
        if faults:
            raise ValueError("\n".join(dict.fromkeys(faults)))
        return self

    def _security_faults(self) -> list[str]:
        if not (self.security or self.equipment):
            return []
        lists, security = self._tie_lists(), self.security or Security()
        sets: list[Contingency[str] | NamedOutage] = [*lists.outages(security.outages), *self.equipment]
        lists.monitored(security.monitored)
        ties, areas = {tie.name for tie in self.ties}, {area.name for area in self.areas}
        faults = [str(fault) for fault in lists.faults]
        for each in self.equipment:
            if each.name in ties or not each.elements or not ties.issuperset(each.elements):
                faults.append(f"equipment {each.name!r} needs a name of its own, and ties as its elements")
        return faults + [
            f"the outage {each.name!r} names {name!r}, which is not an area: correct the name"
            for each in sets
            for name in each.areas
            if name not in areas
        ]

    def _tie_lists(self) -> TieLists:
        return TieLists({tie.name: tie for tie in self.ties}, self.equipment)

    def tie_outages(self) -> list[Contingency[str]]:
        """Those that `security` lists, or else one for each AC tie."""
        return self._tie_lists().outages(self.security.outages if self.security else None)

    def monitored_ties(self) -> set[str]:
        return self._tie_lists().monitored(self.security.monitored if self.security else None)

    def parts(self) -> dict[str, tuple[str, ...]]:
        """By the name of a piece of equipment: the areas that hold its other branches."""
        return {each.name: each.areas for each in self.equipment}

    def _asked(self) -> dict[str, list[str]]:
        """By area: the sets of which it holds a part, and its controllable ties that may be lost."""
        asked: dict[str, list[str]] = defaultdict(list)
        listed = self.tie_outages() if self.security and self.security.outages else []
        lost = {name for each in listed for name in each.elements}
        links = ((t.name, (t.from_.area, t.to.area)) for t in self.ties if t.controllable and t.name in lost)
        for name, areas in (*self.parts().items(), *((each.name, each.areas) for each in listed), *links):
            for area in areas:
                asked[area].append(name)
        return asked

    @property
    def participants(self) -> list[str]:
        return [area.name for area in self.areas] + [feeder.name for feeder in self.feeders]

    def connections(self) -> list[Tie]:
        """The ties, and each feeder's substation."""
        return [*self.ties, *(feeder.connection() for feeder in self.feeders)]

    def boundaries(self) -> dict[str, Boundary]:
        """Every participant's boundary, in one pass over the ties."""
        ties: dict[str, list[Tie]] = defaultdict(list)
        for tie in self.connections():
            shown = tie.as_shown(self.coupling)
            ties[tie.from_.area].append(shown)
            ties[tie.to.area].append(shown)
        terms: dict[str, Any] = {key: getattr(self, key) for key in Terms.model_fields}
        terms["make_whole"] = False  # released agents refuse the key
        if self.security:
            terms["security"] = Security(overload_cost=self.security.overload_cost)
        found = {name: Boundary(participant=name, ties=ties[name], **terms) for name in self.participants}
        for area, names in self._asked().items() if self.security else ():
            asked = terms["security"].model_copy(update={"outages": tuple(names)})
            found[area] = found[area].model_copy(update={"security": asked})
        return found

    def boundary(self, participant: str) -> Boundary:
        """One participant's boundary. For many of them, `boundaries` is faster."""
        found = self.boundaries().get(participant)
        if found is None:
            raise InputError(f"{participant!r} is not in the network: add it or correct the name")
        return found
