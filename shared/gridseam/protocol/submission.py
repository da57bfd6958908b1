"""An offer on the wire: JSON, gzip-encoded."""

import gzip
import hashlib
import math
from array import array
from codecs import BOM_UTF8
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self, final

import numpy as np
from pydantic import Field, GetPydanticSchema, model_validator
from pydantic_core import core_schema

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import MAX_PERIODS, Record
from gridseam.offers.offer import AnyOffer, FactoredOffer, Link, Linked, Offer, PeriodOffer
from gridseam.projection.result import Projection
from gridseam.protocol import limits
from gridseam.protocol.factored import SubmittedFactoredOffer
from gridseam.protocol.message import Digest, Request, example
from gridseam.protocol.outages import SubmittedOutages

SUBMISSION_HEADERS = {"Content-Type": "application/json", "Content-Encoding": "gzip"}

Number = Annotated[float, Field(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
Position = Annotated[int, Field(ge=0, le=limits.MAX_COORDINATES)]


def _as_array(rows: "Iterable[array[float]]") -> Floats:
    numbers, lengths = array("d"), []
    for row in rows:
        numbers += row
        lengths.append(len(row))
    if len(set(lengths)) > 1:
        raise ValueError("the rows differ in length: give each the same count of numbers")
    if not lengths:
        return np.empty(0)
    table = np.frombuffer(numbers).reshape(len(lengths), lengths[0])
    if not -limits.MAX_MAGNITUDE <= table.min(initial=0.0) <= table.max(initial=0.0) <= limits.MAX_MAGNITUDE:
        raise ValueError(f"every number must be finite and within ±{limits.MAX_MAGNITUDE:g}")
    return table


def _table_schema(width: int, _source: Any, _handler: Any) -> core_schema.CoreSchema:
    number = core_schema.float_schema(strict=True, allow_inf_nan=True)
    row = core_schema.list_schema(number, max_length=width + 2, fail_fast=True)
    rows = partial(core_schema.list_schema, max_length=limits.MAX_ROWS_PER_PERIOD, fail_fast=True)
    packed = rows(core_schema.no_info_after_validator_function(partial(array, "d"), row))
    as_lists = core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist, return_schema=rows(row))
    return core_schema.no_info_after_validator_function(_as_array, packed, serialization=as_lists)


# Lists of rows on the wire and an array in memory: Python floats would take four times the room.
Table = Annotated[Floats, GetPydanticSchema(partial(_table_schema, limits.MAX_COORDINATES))]
WideTable = Annotated[Floats, GetPydanticSchema(partial(_table_schema, MAX_PERIODS * limits.MAX_COORDINATES))]


class SubmittedPeriod(Record):
    """The equivalent projection of one period."""

    coordinates: list[Coordinate] = Field(max_length=limits.MAX_COORDINATES, fail_fast=True)
    vertices: Table = Field(description="Rows `[coordinates..., cost per hour]`.")
    halfspaces: Table = Field(
        default_factory=lambda: np.empty(0),
        description="Rows `[a..., w, b]`: the true set obeys `a @ x + w * cost >= b`.",
    )
    exact: bool = Field(description="The vertices span the whole true set.")
    error_bound: Annotated[Number, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        width = len(self.coordinates)
        if not len(self.vertices) or self.vertices.shape[1] != width + 1:
            raise ValueError(f"`vertices` needs one or more rows of {width + 1} numbers")
        if len(self.halfspaces) and self.halfspaces.shape[1] != width + 2:
            raise ValueError(f"`halfspaces` needs rows of {width + 2} numbers")
        return self

    @classmethod
    def from_offer(cls, period: PeriodOffer) -> Self:
        return cls.model_validate(
            {
                "coordinates": list(period.coordinates),
                "vertices": period.projection.vertices.tolist(),
                "halfspaces": period.projection.halfspaces.tolist(),
                "exact": period.projection.exact,
                "error_bound": period.projection.error_bound,
            }
        )

    def to_offer(self) -> PeriodOffer:
        coordinates = tuple(self.coordinates)
        halfspaces = self.halfspaces.reshape(-1, len(coordinates) + 2)
        return PeriodOffer(coordinates, Projection(self.vertices, halfspaces, self.exact, self.error_bound))


class SubmittedLink(Record):
    """A row between periods: lower <= sum of weight * coordinate <= upper. An absent side is free."""

    terms: list[tuple[Position, Position, Number]] = Field(
        description="Each is `[period, position among its coordinates, weight]`.", fail_fast=True
    )
    lower: Number | None = None
    upper: Number | None = None
    running: bool | None = Field(None, description="The sum starts from that of the link before.")

    @classmethod
    def from_offer(cls, link: Link) -> Self:
        return cls(
            terms=list(link.terms),
            lower=None if link.lower == -math.inf else link.lower,
            upper=None if link.upper == math.inf else link.upper,
            running=link.running or None,
        )

    def to_offer(self) -> Link:
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        return Link(tuple(self.terms), lower, upper, bool(self.running))


class SubmittedSet(Record):
    """The schedules that stay in each period's set and obey the links."""

    periods: list[SubmittedPeriod] = Field(min_length=1, max_length=MAX_PERIODS, fail_fast=True)
    links: list[SubmittedLink] = Field([], max_length=limits.MAX_LINKS, fail_fast=True)

    @classmethod
    def from_offer(cls, linked: Linked) -> Self:
        return cls(
            periods=[SubmittedPeriod.from_offer(period) for period in linked.periods],
            links=[SubmittedLink.from_offer(link) for link in linked.links],
        )

    def to_offer(self) -> Linked:
        return Linked(
            tuple(p.to_offer() for p in self.periods), tuple(link.to_offer() for link in self.links)
        )


class SubmittedSchedules(Record):
    """The whole round as one set. Its coordinates are each period's exports and angles in turn."""

    vertices: WideTable = Field(description="Rows `[coordinates..., sum of the periods' costs per hour]`.")
    halfspaces: WideTable = Field(default_factory=lambda: np.empty(0), description="As for a period.")

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        if not self.vertices.size:
            raise ValueError("`vertices` needs one or more rows")
        if len(self.halfspaces) and self.halfspaces.shape[1] != self.vertices.shape[1] + 1:
            raise ValueError(f"`halfspaces` needs rows of {self.vertices.shape[1] + 1} numbers")
        return self

    @classmethod
    def from_offer(cls, schedules: Projection) -> Self:
        tables = {"vertices": schedules.vertices.tolist(), "halfspaces": schedules.halfspaces.tolist()}
        return cls.model_validate(tables)

    def to_offer(self) -> Projection:
        return Projection(self.vertices, self.halfspaces.reshape(-1, self.vertices.shape[1] + 1), False, None)


@final
class Submission(Request):
    """All that a participant tells the coordinator in a round."""

    model_config = example(
        {
            "periods": [
                {
                    "coordinates": [{"kind": "export", "bus": 5}],
                    "vertices": [[-3.0, 0.0], [0.0, 60.0], [2.0, 140.0]],
                    "exact": True,
                }
            ]
        }
    )

    stage: int = Field(1, ge=1, le=limits.MAX_STAGES, description="The stage of the call that it answers.")
    supersedes: Digest | None = Field(None, description="Needed to replace a submission of the same stage.")
    periods: list[SubmittedPeriod] = Field(
        max_length=MAX_PERIODS, fail_fast=True, description="The form `vertices`. Empty beside `factored`."
    )
    links: list[SubmittedLink] = Field([], max_length=limits.MAX_LINKS, fail_fast=True)
    alternatives: list[SubmittedSet] | None = Field(
        None,
        max_length=limits.MAX_ALTERNATIVES,
        fail_fast=True,
        description="More inner sets. Any weighted mean of schedules from the sets can be delivered.",
    )
    relaxation: SubmittedSet | None = Field(
        None, description="Its half-spaces and links hold the true set, in place of those above."
    )
    schedules: SubmittedSchedules | None = None
    blurred: bool | None = Field(None, description="Its costs are estimates, and bound nothing.")
    factored: SubmittedFactoredOffer | None = Field(
        None, description="In place of `periods` and their links."
    )
    outages: SubmittedOutages | None = Field(None, description="Under N-1, beside `factored`.")

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        vertices = self.periods or self.links or self.alternatives or self.relaxation or self.schedules
        if vertices if self.factored else (self.outages or not self.periods):
            raise ValueError(
                "send one form of offer: one or more `periods`, or `factored` with any `outages`"
            )
        if self.outages:
            self.to_offer()
        return self

    @classmethod
    def from_offer(cls, offer: AnyOffer, *, stage: int = 1, supersedes: str | None = None) -> Self:
        if isinstance(offer, FactoredOffer):
            return cls.model_construct(
                stage=stage,
                supersedes=supersedes,
                periods=[],
                blurred=offer.blurred or None,
                factored=SubmittedFactoredOffer.from_offer(offer),
                outages=SubmittedOutages.from_offer(offer),
            )
        own = SubmittedSet.from_offer(offer)
        return cls(
            stage=stage,
            supersedes=supersedes,
            periods=own.periods,
            links=own.links,
            alternatives=[SubmittedSet.from_offer(each) for each in offer.alternatives] or None,
            relaxation=SubmittedSet.from_offer(offer.relaxation) if offer.relaxation else None,
            schedules=SubmittedSchedules.from_offer(offer.schedules) if offer.schedules else None,
            blurred=offer.blurred or None,
        )

    def to_offer(self) -> AnyOffer:
        if self.factored:
            offer = replace(self.factored.to_offer(), blurred=bool(self.blurred))
            return self.outages.attach(offer) if self.outages else offer
        return Offer(
            periods=tuple(period.to_offer() for period in self.periods),
            links=tuple(link.to_offer() for link in self.links),
            alternatives=tuple(each.to_offer() for each in self.alternatives or ()),
            relaxation=self.relaxation.to_offer() if self.relaxation else None,
            schedules=self.schedules.to_offer() if self.schedules else None,
            blurred=bool(self.blurred),
        )

    def encode(self) -> "Upload":
        """The bytes to post, with `SUBMISSION_HEADERS`. The same submission gives the same bytes."""
        text = self.model_dump_json(exclude_none=True).encode()
        return Upload(compress(text), digest_of(text))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        """Read back a trusted `Upload.body`. It sets no limit on the size."""
        return cls.model_validate_json(gzip.decompress(body).removeprefix(BOM_UTF8))


@dataclass(frozen=True)
class Upload:
    """A submission as it travels."""

    body: bytes
    digest: str


def compress(text: bytes) -> bytes:
    # Digits barely compress: the slower levels save only a few percent more.
    return gzip.compress(text, compresslevel=1, mtime=0)


def digest_of(text: bytes | memoryview) -> str:
    """The name of a submission: SHA-256 of its JSON as sent, before compression."""
    return hashlib.sha256(text).hexdigest()
