"""What the axes of an offer mean."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import ConfigDict, Field, with_config

from gridseam.core.network import MAX_POWER_MW, Bus, Name

Kind = Literal["export", "angle", "use", "extra"]

# A solver's tolerance is absolute, so angles are weighed in units that move about a MW.
MW_PER_RADIAN = 1e4


class _Role(NamedTuple):
    mw_per_unit: float
    largest: float  # a value beyond this is absurd
    at_boundary: bool


_ROLES: dict[Kind, _Role] = {
    "export": _Role(1.0, 100 * MAX_POWER_MW, True),
    "angle": _Role(MW_PER_RADIAN, 1e4, True),
    "use": _Role(1.0, 1e12, True),
    "extra": _Role(1.0, 100 * MAX_POWER_MW, False),
}
_MEANING = (
    "`export`: MW leaving at `bus`. `angle`: radians at `bus` less those at `reference_bus`. "
    "`use`: of the cap that `product` names, per hour. `extra`: matters only through links."
)


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Coordinate:
    """What one axis of a projection means."""

    kind: Annotated[Kind, Field(description=_MEANING)]
    bus: Bus | None = None
    reference_bus: Bus | None = None
    product: Annotated[Name | None, Field(description="A cap, or the reserve that is being called.")] = None

    @classmethod
    def export(cls, bus: int) -> "Coordinate":
        return cls("export", bus)

    @classmethod
    def angle(cls, bus: int, reference_bus: int) -> "Coordinate":
        return cls("angle", bus, reference_bus)

    @property
    def is_export(self) -> bool:
        """Of energy, with no reserve called."""
        return self.kind == "export" and self.product is None

    @property
    def called(self) -> str | None:
        """The reserve at whose operating point it is taken."""
        return None if self.kind == "use" else self.product

    def when(self, called: str | None) -> "Coordinate":
        """The same export or angle, at the operating point of this reserve."""
        return Coordinate(self.kind, self.bus, self.reference_bus, called)

    @property
    def is_angle(self) -> bool:
        return self.kind == "angle"

    @property
    def role(self) -> _Role:
        return _ROLES[self.kind]


EXTRA = Coordinate("extra")
