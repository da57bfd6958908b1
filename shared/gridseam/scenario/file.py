"""The keys of a scenario file."""

from typing import Annotated, Any

from pydantic import Field, model_serializer

from gridseam.consent import Consent
from gridseam.network import Area, Feeder, Record, Terms, Tie
from gridseam.scenario.spec import DEFAULT_COST_SEGMENTS, CostSegments, ModelSpec


class Refine(Record):
    """Spend further rounds until the certified gap is small enough."""

    gap: Annotated[float, Field(ge=0, lt=1)] = 1e-4
    max_uploads: Annotated[int, Field(ge=1, le=100)] = Field(10, description="By each participant.")


class _Entry(ModelSpec, Consent):
    @model_serializer(mode="wrap")
    def _without_consent(self, dump: Any) -> Any:
        return {key: value for key, value in dump(self).items() if key not in Consent.model_fields}


class AreaEntry(_Entry, Area):
    """An `[[area]]`: its model, what its offer may show, and its public part."""


class FeederEntry(_Entry, Feeder):
    """A `[[feeder]]`, likewise."""


class ScenarioFile(Terms, Consent):
    """The keys of a consent hold for each participant that does not set its own."""

    cost_segments: CostSegments = DEFAULT_COST_SEGMENTS
    refine: Refine | None = None
    area: tuple[AreaEntry, ...]
    tie: tuple[Tie, ...] = ()
    feeder: tuple[FeederEntry, ...] = ()
