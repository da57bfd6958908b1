"""One round's raw outcome, the same whether it was played in one process or over HTTP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from gridseam.clearing import Clearing
from gridseam.clearing.certificate import tightened
from gridseam.core.errors import GridseamError, InfeasibleError, SolverError
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch
from gridseam.offers.offer import AnyOffer
from gridseam.privacy.forgone import Numbers

Progress = Callable[[str, int, int], None]
"""Takes the stage, how much of it is done, and out of how much."""


E = TypeVar("E", bound=GridseamError)


def no_progress(stage: str, done: int, total: int) -> None:
    return


@dataclass(frozen=True)
class Outcome:
    clearing: Clearing
    """The top coordinator's."""

    offers: Mapping[str, AnyOffer]
    dispatches: Mapping[str, Dispatch] = field(default_factory=dict)
    """Everyone's, resident areas included, if the round cleared."""

    forgone: Numbers = field(default_factory=dict)
    """The profits that the acknowledgements state."""

    @property
    def cleared(self) -> bool:
        return self.clearing.status == "cleared"

    @property
    def total_cost(self) -> float:
        return sum(dispatch.cost for dispatch in self.dispatches.values()) + self.clearing.tariff_cost

    @property
    def overload_cost(self) -> float:
        private = sum(each.security.private_cost for each in self.dispatches.values() if each.security)
        return (self.clearing.security.overload_cost if self.clearing.security else 0.0) + private

    @property
    def shortage_cost(self) -> float:
        return sum(dispatch.shortage_cost for dispatch in self.dispatches.values())

    @property
    def objective(self) -> float | None:
        """What the round makes least, and what its `bounds` bound: generation, shortage and overloads."""
        return self.total_cost + self.shortage_cost + self.overload_cost if self.cleared else None

    @property
    def bounds(self) -> tuple[float | None, ...]:
        """The one that the offers prove, and the one that the acknowledgements do."""
        top = {name: offer for name, offer in self.offers.items() if name not in self.passed_down}
        numbers = {name: self.forgone.get(name) for name, offer in top.items() if offer.may_forgo_profit}
        if self.objective is None or not numbers:
            return (self.clearing.lower_bound,)
        # A study knows the true cost, as no coordinator does, so even a blurred round has a bound here.
        cost = self.objective if any(o.blurred for o in top.values()) else self.clearing.objective
        found = tightened(cost, None, numbers, blurred=False, by_switches=self.clearing.forgone_by_switches)
        return self.clearing.lower_bound, found.lower_bound

    @cached_property
    def passed_down(self) -> dict[str, Setpoint]:
        """The setpoints that middle tiers gave their feeders."""
        return {name: point for each in self.dispatches.values() for name, point in each.setpoints.items()}

    @cached_property
    def focus(self) -> dict[str, tuple[Setpoint, ...]]:
        return dict(self.clearing.focus) | {name: (point,) for name, point in self.passed_down.items()}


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
