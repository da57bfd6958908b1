"""What the engine's process answers. Names are in lower case, and node 0 is the ground."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gridseam.core.arrays import Floats, Ints


class DssVocabulary(NamedTuple):
    """In the engine's order, which decides what an abbreviation means."""

    commands: tuple[str, ...]
    options: tuple[str, ...]
    properties: Mapping[str, tuple[str, ...]]  # by class


class DssElement(NamedTuple):
    name: str  # with its class
    on: bool
    terminals: Sequence[str]  # as `bus.1.2`
    phases: int
    nodes: Ints  # by terminal and conductor
    admittance: Any  # between these, in siemens; None for a load, a DER or a control
    amps: float
    properties: Mapping[str, str]

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def buses(self) -> list[str]:
        return [terminal.partition(".")[0] for terminal in self.terminals]

    def number(self, key: str) -> float:
        return float(self.properties[key] or 0)

    def says(self, key: str) -> bool:
        return self.properties[key].lower() in ("yes", "true")


class CircuitSurvey(NamedTuple):
    nodes: Sequence[str]  # as `bus.1`, from node 1
    base_kv: Mapping[str, float]  # to ground, by bus
    elements: Sequence[DssElement]
    load_multiplier: float


class Shape(NamedTuple):
    """Values at equal steps of time, or with an interval of 0 at the places `at`."""

    interval_h: float
    at: Floats
    values: Floats
    reactive: Floats | None = None
    in_kw: bool = False  # and not multiples


class SettledFlow(NamedTuple):
    """A power flow that has settled."""

    volts: Any  # complex, by node
    export_mva: complex
    given_mva: Any  # complex, by each element that was measured
    admittances: Mapping[str, Any]  # of the elements whose controls acted
    positions: Mapping[str, tuple[str, list[int]]]  # theirs, as commands and as steps
