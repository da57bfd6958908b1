"""What comes down to a participant from a clearing."""

from collections.abc import Mapping, Sequence
from typing import Literal

from pydantic import Field

from gridseam.core.network import Bus, Record
from gridseam.core.outages import FlowBounds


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
        [], description="By period, for an offer with switches: each one's value.", exclude_if=lambda v: not v
    )


Focus = Mapping[str, Sequence[Setpoint]]
"""By participant: where an earlier round ended, and so where its next offer should be finest."""
