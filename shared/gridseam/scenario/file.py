"""The keys of a scenario file."""

from typing import Annotated

from pydantic import Field

from gridseam.consent import Consent
from gridseam.network import Area, Feeder, Record, Terms, Tie
from gridseam.scenario.spec import DEFAULT_COST_SEGMENTS, CostSegments, ModelSpec


class Refine(Record):
    """Spend further rounds until the certified gap is small enough."""

    gap: Annotated[float, Field(ge=0, lt=1)] = 1e-4
    max_uploads: Annotated[int, Field(ge=1, le=100)] = Field(10, description="By each participant.")


class AreaEntry(ModelSpec, Consent, Area):
    """An `[[area]]`: its model, what its offer may show, and its public part."""


class FeederEntry(ModelSpec, Consent, Feeder):
    """A `[[feeder]]`, likewise."""


class ScenarioFile(Terms, Consent):
    """The keys of a consent hold for each participant that does not set its own."""

    cost_segments: CostSegments = DEFAULT_COST_SEGMENTS
    refine: Refine | None = None
    area: tuple[AreaEntry, ...]
    tie: tuple[Tie, ...] = ()
    feeder: tuple[FeederEntry, ...] = ()
