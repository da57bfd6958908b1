"""Customers' cars and heat pumps, as tables of arrays. Unlike the rest of a grid, they are in kW and kWh."""
# ruff: noqa: RUF009 (`_none` is a `field`)

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints


def _none(dtype: type = float) -> Any:
    return field(default_factory=lambda: np.empty(0, dtype))


@dataclass(frozen=True, eq=False)
class _Rows:
    """Each column's last axis runs over the devices."""

    bus: Ints = _none(np.int64)
    key: Any = _none(object)  # the text by which messages and a state know each

    def __len__(self) -> int:
        return len(self.bus)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(**{name: column[..., rows] for name, column in vars(self).items()})

    def __add__(self, other: Self) -> Self:
        if not (len(self) and len(other)):
            return self if len(self) else other
        return type(self)(**{key: np.hstack([own, getattr(other, key)]) for key, own in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Sessions(_Rows):
    """Each car draws just its energy while it is there. Times are hours from the first period's start."""

    arrive_h: Floats = _none()
    depart_h: Floats = _none()
    energy_kwh: Floats = _none()
    max_kw: Floats = _none()
    min_kw: Floats = _none()  # negative: it may feed back
    spare_kwh: Floats = _none()  # how far below its charge at arrival it may go
    room_kwh: Floats = _none()  # and how far above that at departure
    received_kwh: Floats = _none()  # before the round, as measured; NaN: not known


@dataclass(frozen=True, eq=False)
class HeatPumps(_Rows):
    """Each fills a buffer of heat, from which its house draws. It ends a round no emptier than it began."""

    max_kw: Floats = _none()  # electric
    cop: Floats = _none()  # heat for each unit of electricity
    buffer_kwh: Floats = _none()
    initial_kwh: Floats = _none()
    heat_kw: Floats = field(default_factory=lambda: np.empty((1, 0)))  # [period, pump]; one row holds for all


@dataclass(frozen=True)
class Appliance:
    """A load whose profile is that of a charger or a heat pump."""

    kind: str  # `charging` or `heat_pumps`
    name: str
    bus: int
    mw: float
    mvar: float
    shapes: tuple[int, int]  # the columns of the profiles that scale these two
    steered: bool = False


@dataclass(frozen=True, eq=False)
class Devices:
    sessions: Sessions = field(default_factory=Sessions)
    heat_pumps: HeatPumps = field(default_factory=HeatPumps)
    first: int = 0  # the period at which the round starts
    bygone: int = 0  # so many of its periods are over, and the state is that after them
    targets_kwh: Mapping[str, float] = field(default_factory=dict)
    """By key: where a longer round has each at the end of this one."""

    def __len__(self) -> int:
        return len(self.sessions) + len(self.heat_pumps)

    @property
    def bus(self) -> Ints:
        return np.concatenate([self.sessions.bus, self.heat_pumps.bus])

    @property
    def keys(self) -> list[str]:
        return [*self.sessions.key, *self.heat_pumps.key]

    def at_buses(self, numbers: Ints) -> Self:
        sessions, pumps = self.sessions, self.heat_pumps
        return replace(
            self,
            sessions=sessions.take(np.isin(sessions.bus, numbers)),
            heat_pumps=pumps.take(np.isin(pumps.bus, numbers)),
        )


def distinct(texts: Iterable[str]) -> Any:
    """As keys: a text that comes again gets a count."""
    seen, keys = Counter[str](), []
    for text in texts:
        seen[text] += 1
        keys.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return np.array(keys, dtype=object)
