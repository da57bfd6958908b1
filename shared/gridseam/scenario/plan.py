"""How a study clears its periods, and what it compares them with."""

from collections.abc import Iterable
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from gridseam.core.network import MAX_PERIODS, PeriodMinutes, Record
from gridseam.grids.profiles import step_minutes
from gridseam.lp.search import DEFAULT_GAP, Search
from gridseam.models.base import Model
from gridseam.models.custom import CustomModel
from gridseam.scenario.spec import ModelSpec

MAX_STUDY_PERIODS = 1_000_000


class Plan(Record):
    mip_gap: float = Field(
        DEFAULT_GAP, ge=0, le=1, description="The search for a commitment ends at this gap."
    )
    mip_nodes: int | None = Field(None, ge=0, le=1_000_000_000, description="Or after so many nodes.")
    window: int | None = Field(None, ge=1, le=MAX_PERIODS, description="The periods that each round decides.")
    look_ahead: int = Field(0, ge=0, lt=MAX_PERIODS, description="Further periods that each round sees.")
    stretches: int = Field(1, ge=1, le=10_000, description="Parts of the study that run side by side.")
    real_time: PeriodMinutes | None = Field(None, description="The minutes of the rounds after each window.")
    benefits: bool = Field(False, description="Also run each participant alone.")
    baseline: Path | None = Field(None, description="A table of the ties' flows when alone.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window is None and (self.look_ahead or self.stretches > 1 or self.real_time):
            raise ValueError(
                "`look_ahead`, `stretches` and `real_time` are for a rolling study: add a `window`"
            )
        if (self.window or 0) + self.look_ahead > MAX_PERIODS:
            raise ValueError(f"a round sees at most {MAX_PERIODS} periods: shorten `window` or `look_ahead`")
        return self

    @property
    def search(self) -> Search:
        return Search(self.mip_gap, self.mip_nodes)

    @property
    def compares(self) -> bool:
        return self.benefits or self.baseline is not None

    def beyond(self, periods: int, period_minutes: float, models: Iterable[Model]) -> int:
        """How far the last windows can look past these periods, for models that hold all of their series."""
        known = [count for model in models if (count := _periods_at_hand(model, period_minutes)) > 1]
        return max(min(min(known, default=0) - periods, self.look_ahead), 0)


def entered(spec: ModelSpec) -> ModelSpec:
    """A rolling study may use just the beginning of its tables, as if it had named its `first_period`."""
    return spec if spec.lp else spec.model_copy(update={"first_period": spec.first_period})


def _periods_at_hand(model: Model, period_minutes: float) -> int:
    if not (own := model.grid_model()):
        return len(model.programs) if isinstance(model, CustomModel) else 1
    grid = own.grid
    if grid.profiles and own.own_periods == 1:
        steps = len(grid.profiles.times) - (grid.profiles.first_step or 0)
        return int(steps * (step_minutes(grid) or period_minutes) / period_minutes)
    return own.own_periods if own.own_periods > 1 or not grid.series else grid.series.periods
