"""An offer's sets of elements that fail together, on the wire."""

from typing import Annotated, Self, final

import numpy as np
from pydantic import Field

from gridseam.core.arrays import Floats, Ints
from gridseam.core.contingencies import MAX_ELEMENTS
from gridseam.core.outages import OutageSets, Points
from gridseam.core.records import Bus, Record
from gridseam.protocol.limits import MAX_COORDINATES
from gridseam.protocol.packed import Packed, check_size, shaped

MAX_TERMS = 20_000
_LARGEST = 1e12

_Index = Annotated[int, Field(ge=0, lt=10**6)]
_Triples = Annotated[list[tuple[_Index, _Index, _Index]], Field(max_length=MAX_TERMS, fail_fast=True)]


@final
class SubmittedSets(Record):
    """Rows are the watched ones. A point is a place at which an outage changes the power."""

    labels: list[Annotated[str, Field(max_length=120)]] = Field(
        max_length=MAX_TERMS,
        fail_fast=True,
        description="By set: blank, or the name that the boundary asks for.",
    )
    idle: list[Annotated[int, Field(ge=0, le=MAX_ELEMENTS)]] = Field(
        max_length=MAX_TERMS, fail_fast=True, description="By set: the pieces with no power that it cuts off."
    )
    cuts: _Triples = Field(description="The set, the row, and the number of circuits of which one is lost.")
    remaining: Packed = Field(description="By cut: the admittance that stands for the circuits left.")
    admittance: Packed = Field(description="[row, cut].")
    losses: _Triples = Field(description="The set, the row whose power is lost, and a point.")
    gains: Packed = Field(description="By loss: what the point gains per MW of the row.")
    piece: list[Annotated[int, Field(ge=-1, lt=10**6)]] = Field(
        max_length=MAX_TERMS, fail_fast=True, description="By point."
    )
    capacity_mw: Packed = Field(description="By point: its weight in making up lost power.")
    makers: _Index = Field(description="So many of the first points make up lost power.")
    tie_buses: list[Bus] = Field(max_length=MAX_COORDINATES, fail_fast=True, description="The last points.")
    shifts: Packed = Field(description="[row, point].")
    angles: Packed = Field(description="[bus, point].")

    @classmethod
    def of(cls, sets: OutageSets) -> Self:
        at = sets.points
        return cls.model_construct(
            labels=list(sets.labels),
            idle=sets.idle.tolist(),
            cuts=list(map(tuple, sets.cuts.tolist())),
            remaining=sets.remaining,
            admittance=sets.admittance.ravel(),
            losses=list(map(tuple, sets.losses.tolist())),
            gains=sets.gains,
            piece=at.piece.tolist(),
            capacity_mw=at.capacity_mw,
            makers=at.makers,
            tie_buses=list(at.tie_buses),
            shifts=at.shifts.ravel(),
            angles=at.angles.ravel(),
        )

    def to_sets(self, rows: int, buses: int) -> OutageSets:
        """Raises ValueError unless it fits so many watched rows and boundary buses."""
        count, points = len(self.labels), len(self.piece)
        cuts, losses = (np.array(each, dtype=np.int64).reshape(-1, 3) for each in (self.cuts, self.losses))
        if not (
            _below(cuts, (count, rows, 1001)) and cuts[:, 2].all() and _below(losses, (count, rows, points))
        ):
            raise ValueError(
                "`cuts` or `losses` name a set, a row or a point that is not there: correct them"
            )
        if len(self.idle) != count or self.makers + len(self.tie_buses) > points:
            raise ValueError("`idle`, `makers` or `tie_buses` do not match the sets and points: correct them")
        if np.bincount(np.r_[cuts[:, 0], losses[:, 0]], minlength=1).max() > 2 * MAX_ELEMENTS:
            raise ValueError(f"a set has over {MAX_ELEMENTS} elements: list fewer")
        if (self.capacity_mw < 0).any():
            raise ValueError("`capacity_mw` holds a negative number: a capacity is 0 or more")
        at = Points(
            np.array(self.piece, dtype=np.int64),
            self._table("capacity_mw", points),
            self.makers,
            tuple(self.tie_buses),
            self._table("shifts", rows, points),
            self._table("angles", buses, points),
        )
        return OutageSets(
            tuple(self.labels),
            np.array(self.idle, dtype=np.int64),
            cuts,
            self._table("remaining", len(cuts)),
            self._table("admittance", rows, len(cuts)),
            losses,
            self._table("gains", len(losses)),
            at,
        )

    def _table(self, key: str, *shape: int) -> Floats:
        numbers = getattr(self, key)
        check_size(f"sets.{key}", numbers, _LARGEST)
        return shaped(f"sets.{key}", numbers, *shape)


def _below(table: Ints, limits: tuple[int, int, int]) -> bool:
    return bool((table < limits).all())
