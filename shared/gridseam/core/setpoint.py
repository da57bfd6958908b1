"""What comes down to a participant from a clearing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from pydantic import Field

from gridseam.core.network import Bus, Name, Record
from gridseam.core.outages import FlowBounds
from gridseam.core.products import ENERGY, KINDS, AwardKind, ProductKind
from gridseam.core.records import is_empty


class Award(Record):
    """A participant's share of a reserve or a cap. Keys are boundary buses; a cap has the one key 0."""

    kind: AwardKind
    after: Name | None = Field(None, description="The faster reserve on top of which this one is called.")
    amounts: dict[Bus, list[float]] = Field(
        description="A reserve: the MW by which a call moves the export in its direction. "
        "Negative: the others cover a need here. A cap: the most to use of it, per hour."
    )
    prices: dict[Bus, list[float]] = Field({}, description="Per unit of the amount, and hour.")
    angles_rad: dict[Bus, list[float]] = Field({}, description="How a call moves them, likewise.")
    angle_prices: dict[Bus, list[float]] = {}


class Trade(NamedTuple):
    """One product at one bus, by period."""

    product: str
    kind: ProductKind
    bus: int
    amounts: Sequence[float]
    prices: Sequence[float]  # empty if it has none

    @property
    def income(self) -> list[float]:
        """Per hour."""
        return [KINDS[self.kind].earns * a * p for a, p in zip(self.amounts, self.prices, strict=False)]


class Setpoint(Record):
    """A participant's cleared exchange. Keys are boundary buses, and lists run over periods."""

    exports_mw: dict[Bus, list[float]]
    prices: dict[Bus, list[float]] = Field({}, description="Per MWh exported.")
    angles_rad: dict[Bus, list[float]] = Field({}, description="Under `dc`. Only differences count.")
    angle_prices: dict[Bus, list[float]] = Field({}, description="Per radian and hour.")
    security: FlowBounds | None = Field(
        None, description="Under N-1, for an area that sent outage factors.", exclude_if=lambda v: v is None
    )
    switches: list[list[Literal[0, 1]]] = Field(
        [], description="By period, for an offer with switches: each one's value.", exclude_if=is_empty
    )
    awards: dict[Name, Award] = Field(
        {}, description="By product, for an offer of more than energy.", exclude_if=is_empty
    )

    def trades(self) -> Iterator[Trade]:
        """Energy comes first."""
        for bus, exports in self.exports_mw.items():
            yield Trade(ENERGY, "energy", bus, exports, self.prices.get(bus, ()))
        for name, award in self.awards.items():
            for bus, amounts in award.amounts.items():
                yield Trade(name, award.kind, bus, amounts, award.prices.get(bus, ()))


Focus = Mapping[str, Sequence[Setpoint]]
"""By participant: where an earlier round ended, and so where its next offer should be finest."""
