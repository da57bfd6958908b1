"""Refinement: asking for better offers, before any setpoint goes out, until the gap is small enough."""

from pydantic import ConfigDict, Field

from gridseam.core.network import Record

MAX_STAGES = 100
_SAME_COST = 1e-12  # so that rounding does not choose between equal stages: the later one wins


class Refinement(Record):
    """Ask for better offers, before any setpoint goes out, until the certified gap is this small."""

    model_config = ConfigDict(json_schema_extra={"required": ["gap"]})  # in a message; a scenario may omit it

    gap: float = Field(1e-4, ge=0, le=1)
    max_uploads: int = Field(10, ge=1, le=MAX_STAGES, description="By each participant.")

    def wants_more(self, uploads: int, status: str, gap: float | None) -> bool:
        """Whether to call again after this many uploads, given the best stage so far."""
        can_improve = status in ("cleared", "degraded", "unresolved")
        return can_improve and uploads < self.max_uploads and (gap is None or gap > self.gap)


def improves(cost: float | None, best_cost: float | None) -> bool:
    """Whether a stage replaces the best one before it. A stage that did not clear has no cost."""
    return best_cost is None or (cost is not None and cost <= best_cost + _SAME_COST * abs(best_cost))
