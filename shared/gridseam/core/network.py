"""What the participants agree on in public: who takes part, and the ties between them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from gridseam.core.contingencies import Contingency, NamedOutage
from gridseam.core.errors import InputError
from gridseam.core.records import MAX_POWER_MW, Bus, Limit, Name, Power, Record, is_empty
from gridseam.core.terms import (
    MAX_OVERLOAD_COST,
    MAX_PERIODS,
    Coupling,
    PeriodMinutes,
    Periods,
    Security,
    Terms,
)
from gridseam.core.tie_lists import TieLists
from gridseam.core.ties import ByPeriod, Terminal, Tie, TieGroup, TiePeriod

# All that describes a network can be imported from here.
__all__ = [
    "MAX_OVERLOAD_COST", "MAX_PERIODS", "MAX_POWER_MW", "Area", "Boundary", "Bus", "ByPeriod", "Coupling",
    "Feeder", "Limit", "Name", "Network", "PeriodMinutes", "Periods", "Power", "Record", "Security",
    "Terminal", "Terms", "Tie", "TieGroup", "TiePeriod",
]  # fmt: skip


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


def own_buses(participant: str, ties: Sequence[Tie]) -> list[int]:
    """Its ends of these ties, in the order in which they first name them."""
    return list({(tie.from_ if tie.from_.area == participant else tie.to).bus: None for tie in ties})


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
        return own_buses(self.participant, self.ties)

    @property
    def angle_buses(self) -> list[int]:
        """Boundary buses whose voltage angle the neighbours feel."""
        if self.coupling != "dc":
            return []
        return own_buses(self.participant, [tie for tie in self.ties if not tie.controllable])

    def export_limits_mw(self) -> list[tuple[float, float]]:
        """The least and the greatest export that the ties can carry at each of `buses`."""
        limits: dict[int, tuple[float, float]] = {}
        for tie in self.ties:
            bus, sign = self.own_end(tie)
            low, high = tie.flow_range_mw(self.unrated_limit_mw)[::sign]
            low, high = sign * low, sign * high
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
