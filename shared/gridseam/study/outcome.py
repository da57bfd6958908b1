"""One round's raw outcome, the same whether it was played in one process or over HTTP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from gridseam.clearing import Clearing
from gridseam.errors import GridseamError, InfeasibleError, SolverError
from gridseam.models.base import Dispatch
from gridseam.offer import AnyOffer, Setpoint

Progress = Callable[[str, int, int], None]
"""Takes the stage, how much of it is done, and out of how much."""

LOADING = "Loading the solver (the first run after an install compiles it)"

E = TypeVar("E", bound=GridseamError)

# A bound this little above the cost it bounds is the solver's rounding. Any more must show.
_ROUNDING = 1e-7


def no_progress(stage: str, done: int, total: int) -> None:
    return


@dataclass(frozen=True)
class Outcome:
    clearing: Clearing
    """The top coordinator's."""

    offers: Mapping[str, AnyOffer]
    dispatches: Mapping[str, Dispatch] = field(default_factory=dict)
    """Everyone's, resident areas included, if the round cleared."""

    @property
    def cleared(self) -> bool:
        return self.clearing.status == "cleared"

    @property
    def total_cost(self) -> float:
        return sum(dispatch.cost for dispatch in self.dispatches.values())

    @cached_property
    def passed_down(self) -> dict[str, Setpoint]:
        """The setpoints that middle tiers gave their feeders."""
        return {name: point for each in self.dispatches.values() for name, point in each.setpoints.items()}

    @cached_property
    def focus(self) -> dict[str, tuple[Setpoint, ...]]:
        return dict(self.clearing.focus) | {name: (point,) for name, point in self.passed_down.items()}


def certificate(total_cost: float, lower_bound: float | None) -> tuple[float | None, float | None]:
    """The lower bound and the gap."""
    if lower_bound is None:
        return None, None
    if 0 < lower_bound - total_cost <= _ROUNDING * max(1.0, abs(total_cost)):
        lower_bound = total_cost
    if total_cost == 0:
        return lower_bound, 0.0 if lower_bound > -_ROUNDING else None
    return lower_bound, (total_cost - lower_bound) / abs(total_cost)


def blame(name: str, error: E) -> E:
    """The same error, naming the participant that met it."""
    return error.within(repr(name))


def undeliverable(name: str, error: GridseamError) -> GridseamError:
    """A setpoint comes from the participant's own offer, so failing it says nothing about the grid."""
    if isinstance(error, InfeasibleError):
        return SolverError(
            f"{name!r} failed at a point of its own offer, which is a fault in gridseam: {error}"
        )
    return blame(name, error)
