"""The keys of a scenario file."""

from pydantic import Field

from gridseam.clearing.refinement import Refinement
from gridseam.core.consent import Consent
from gridseam.core.contingencies import NamedOutage
from gridseam.core.network import Area, Feeder, Terms, Tie, TieGroup
from gridseam.scenario.keys import CommonKeys
from gridseam.scenario.plan import MAX_STUDY_PERIODS, Plan
from gridseam.scenario.spec import ModelSpec


class AreaEntry(ModelSpec, Consent, Area):
    """An `[[area]]`: its model, what its offer may show, and its public part."""


class FeederEntry(ModelSpec, Consent, Feeder):
    """A `[[feeder]]`, likewise."""


class ScenarioFile(Terms, Consent, CommonKeys, Plan):
    """The keys of a consent, and the common keys, hold for each participant that does not set its own."""

    periods: int = Field(1, ge=1, le=MAX_STUDY_PERIODS)  # a round's, or with a `window` a whole study's
    refine: Refinement | None = None
    planned_outages: str | None = None  # of the ties and, by `area`, of all participants
    area: tuple[AreaEntry, ...]
    tie: tuple[Tie, ...] = ()
    group: tuple[TieGroup, ...] = ()
    equipment: tuple[NamedOutage, ...] = ()
    feeder: tuple[FeederEntry, ...] = ()
