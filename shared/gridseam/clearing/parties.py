"""Who takes part in a clearing and how, and where each stands in the coordinator's program."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from gridseam.clearing.held import Held
from gridseam.core.arrays import Ints
from gridseam.core.network import Boundary, Terms, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Model, PeriodColumns
from gridseam.offers.form import Embedded
from gridseam.offers.offer import AnyOffer


@dataclass(frozen=True)
class Parties:
    """Each participant is in exactly one of the first three."""

    offers: Mapping[str, AnyOffer]
    resident: Mapping[str, Model]
    held: Mapping[str, Held]
    equivalents: Mapping[str, AnyOffer]
    kept: Mapping[str, Setpoint] = field(default_factory=dict)  # those whose reserves stay as awarded there
    still: Collection[str] = ()  # those of energy alone through whom no call may flow


class Joint(NamedTuple):
    """How some periods of a member meet the ties. Columns and rows are [period, export or angle]."""

    periods: slice
    exports: Ints
    export_places: Ints
    angles: Ints
    angle_rows: Ints
    angle_places: Ints  # [bus or reference, angle]


@dataclass(eq=False)
class EmbeddedParty:
    """A participant that has rows of its own."""

    name: str
    terms: Terms
    ties: Sequence[Tie]
    places: dict[int, int]  # by boundary bus, in a run
    periods: list[PeriodColumns] = field(default_factory=list)
    joints: list[Joint] = field(default_factory=list)
    columns: range = range(0)
    rows: range = range(0)
    switches: slice = field(default_factory=lambda: slice(0, 0))  # among the program's
    offset: float = 0.0
    offer: Embedded = field(default_factory=Embedded)  # empty unless it sent one
    holds_reserves: bool = False

    @cached_property
    def boundary(self) -> Boundary:
        terms = {key: getattr(self.terms, key) for key in Terms.model_fields}
        ties = [tie.as_shown(self.terms.coupling) for tie in self.ties]
        return Boundary.model_construct(participant=self.name, ties=ties, **terms)

    @property
    def has_switches(self) -> bool:
        return bool(self.switches.stop > self.switches.start)
