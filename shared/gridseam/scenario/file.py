"""The keys of a scenario file."""

from typing import Annotated

from pydantic import Field

from gridseam.network import Area, Feeder, Record, Terms, Tie
from gridseam.scenario.spec import DEFAULT_COST_SEGMENTS, CostSegments, ModelSpec


class Refine(Record):
    """Spend further rounds until the certified gap is small enough."""

    gap: Annotated[float, Field(ge=0, lt=1)] = 1e-4
    max_uploads: Annotated[int, Field(ge=1, le=100)] = Field(10, description="By each participant.")


class AreaEntry(ModelSpec, Area):
    """An `[[area]]`: its public part and its model."""


class FeederEntry(ModelSpec, Feeder):
    """A `[[feeder]]`: its public part and its model."""


class ScenarioFile(Terms):
    cost_segments: CostSegments = DEFAULT_COST_SEGMENTS
    refine: Refine | None = None
    area: tuple[AreaEntry, ...]
    tie: tuple[Tie, ...] = ()
    feeder: tuple[FeederEntry, ...] = ()
