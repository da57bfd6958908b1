"""A factored offer on the wire."""

from dataclasses import replace
from typing import Annotated, Any, Self, final

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import MAX_PERIODS, Name, Record
from gridseam.core.products import MAX_RESERVES
from gridseam.core.records import is_empty
from gridseam.offers.offer import FactoredOffer
from gridseam.projection.factors import Couplings, Factors
from gridseam.protocol import limits
from gridseam.protocol.packed import Packed, PackedMatrix, counts, shaped

_MAX_POINTS = MAX_PERIODS * (1 + MAX_RESERVES)
_BY_PERIOD = "[period, {}]; one row may stand for all periods."
_PART_TABLES = ("sizes", "prices", "lower", "upper", "least", "most")


@final
class SubmittedFactors(Record):
    """The sets of the periods that share a matrix. A site is the sum of its steps."""

    periods: list[Annotated[int, Field(ge=0, lt=_MAX_POINTS)]] = Field(
        min_length=1, max_length=_MAX_POINTS, fail_fast=True, description="From 0."
    )
    sites: Packed = Field(description="By site: how many of the steps, in turn, are at it.")
    rows: int = Field(ge=0, le=limits.MAX_ROWS_PER_PERIOD)
    sizes: Packed = Field(description=_BY_PERIOD.format("step") + " A step runs from 0 to its size.")
    prices: Packed = Field(description=_BY_PERIOD.format("step"))
    constants: Packed = Field(description="By period: the cost per hour while every step is at 0.")
    matrix: PackedMatrix = Field(description="[row, site and then coordinate].")
    lower: Packed = Field(description=_BY_PERIOD.format("row"))
    upper: Packed = Field(description=_BY_PERIOD.format("row"))
    least: Packed = Field(description=_BY_PERIOD.format("coordinate"))
    most: Packed = Field(description=_BY_PERIOD.format("coordinate"))

    @classmethod
    def from_offer(cls, part: Factors) -> Self:
        tables = {key: getattr(part, key) for key in _PART_TABLES}
        return cls.model_construct(
            periods=part.periods.tolist(),
            sites=np.bincount(part.site, minlength=part.site_count).astype(float),
            rows=part.matrix.shape[0],
            constants=part.constants,
            matrix=PackedMatrix.of(part.matrix),
            **{
                key: (table[0] if (table == table[0]).all() else table).ravel()
                for key, table in tables.items()
            },
        )

    @property
    def step_count(self) -> int:
        return int(counts("sites", self.sites, limits.MAX_STEPS).sum())

    def check(self, width: int) -> None:
        self._tables(width)
        self.matrix.check(self.rows, len(self.sites) + width)

    def to_offer(self, width: int) -> Factors:
        count, columns = len(self.periods), len(self.sites) + width
        return Factors(
            periods=np.array(self.periods),
            site=np.repeat(np.arange(len(self.sites)), self.sites.astype(np.int64)),
            matrix=self.matrix.matrix(self.rows, columns),
            readings=sparse.csr_array((0, columns)),
            reading_offsets=np.empty((count, 0)),
            **self._tables(width),
        )

    def _tables(self, width: int) -> dict[str, Floats]:
        count, tables = len(self.periods), {}
        for key, length in zip(_PART_TABLES, np.repeat([self.step_count, self.rows, width], 2), strict=True):
            numbers = getattr(self, key)
            table = shaped(key, numbers, 1 if numbers.size == length else count, length)
            tables[key] = np.broadcast_to(table, (count, length))
        return tables | {"constants": shaped("constants", self.constants, count)}


@final
class SubmittedCouplings(Record):
    """The rows between periods. A level, such as a store's energy, belongs to no period."""

    matrix: PackedMatrix = Field(description="[row, step and then level]. Steps run by part, then by period.")
    lower: Packed = Field(description="By row.")
    upper: Packed = Field(description="By row.")
    least: Packed = Field(description="By level.")
    most: Packed = Field(description="By level.")
    prices: Packed = Field(description="By level.")
    switches: Packed | None = Field(
        None,
        exclude_if=lambda v: v is None,
        description="[period, switch]: the levels, from 0, that must be 0 or 1, if the call reads them.",
    )

    @classmethod
    def from_offer(cls, couplings: Couplings) -> Self:
        switches = couplings.switches.ravel().astype(float) if couplings.switches.size else None
        packed: dict[str, Any] = {"matrix": PackedMatrix.of(couplings.matrix), "switches": switches}
        return cls.model_construct(**vars(couplings) | packed)

    def check(self, steps: int, periods: int) -> None:
        shaped("upper", self.upper, len(self.lower))
        shaped("most", self.most, len(self.least))
        shaped("prices", self.prices, len(self.least))
        self.matrix.check(len(self.lower), steps + len(self.least))
        if self.switches is None:
            return
        if len(self.switches) % periods or not 0 < len(self.switches) <= periods * limits.MAX_SWITCHES:
            raise ValueError(
                f"`switches` has {len(self.switches):,} numbers: give 1 to {limits.MAX_SWITCHES:,} for each "
                f"of the {periods} periods, or leave it out"
            )
        levels = counts("switches", self.switches, len(self.least) - 1).astype(np.int64)
        if np.bincount(levels).max() > 1:
            raise ValueError("`switches` names a level twice: give each switch its own level in each period")

    def to_offer(self, steps: int, periods: int) -> Couplings:
        matrix = self.matrix.matrix(len(self.lower), steps + len(self.least))
        found = Couplings(matrix, self.lower, self.upper, self.least, self.most, self.prices)
        if self.switches is None:
            return found
        return replace(found, switches=self.switches.astype(np.int64).reshape(periods, -1))


@final
class SubmittedFactoredOffer(Record):
    """An offer as anonymous steps, and the rows that can bind.

    Tables are base64 of little-endian 64-bit floats, row by row: the first byte of each number, then the
    second of each, and so on. An infinite size or limit is none.
    """

    coordinates: list[Coordinate] = Field(max_length=limits.MAX_COORDINATES, fail_fast=True)
    parts: list[SubmittedFactors] = Field(min_length=1, max_length=_MAX_POINTS, fail_fast=True)
    couplings: SubmittedCouplings | None = None
    exact: bool = Field(description="It is the whole true set.")
    reserves: list[Name] = Field(
        [],
        max_length=MAX_RESERVES,
        exclude_if=is_empty,
        description="The parts hold all periods again for each of these in turn: its operating points.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self._periods > MAX_PERIODS:
            raise ValueError(f"the parts hold over {MAX_PERIODS} periods: put each period in one part")
        levels, rows = (len(self.couplings.least), len(self.couplings.lower)) if self.couplings else (0, 0)
        rows += sum(len(part.periods) * part.rows for part in self.parts)
        sites = sum(len(part.periods) * (len(part.sites) + len(self.coordinates)) for part in self.parts)
        if max(self._steps + levels, sites, rows) > limits.MAX_STEPS:
            raise ValueError(
                f"the offer has over {limits.MAX_STEPS:,} steps, sites or rows over all its periods: "
                "use fewer cost segments or periods, or split the model"
            )
        for part in self.parts:
            part.check(len(self.coordinates))
        if self.couplings:
            self.couplings.check(self._steps, self._periods)
        return self

    @classmethod
    def from_offer(cls, offer: FactoredOffer) -> Self:
        return cls.model_construct(
            coordinates=list(offer.coordinates),
            parts=[SubmittedFactors.from_offer(part) for part in offer.parts],
            couplings=SubmittedCouplings.from_offer(offer.couplings) if offer.couplings else None,
            exact=offer.exact,
            reserves=list(offer.reserves),
        )

    def to_offer(self) -> FactoredOffer:
        parts = tuple(part.to_offer(len(self.coordinates)) for part in self.parts)
        couplings = self.couplings.to_offer(self._steps, self._periods) if self.couplings else None
        return FactoredOffer(
            tuple(self.coordinates), parts, couplings, self.exact, reserves=tuple(self.reserves)
        )

    @property
    def _periods(self) -> int:
        return -(-sum(len(part.periods) for part in self.parts) // (1 + len(self.reserves)))

    @property
    def _steps(self) -> int:
        return sum(len(part.periods) * part.step_count for part in self.parts)
