"""The outcome of a clearing."""

from typing import Literal

from pydantic import Field

from gridseam.core.network import Bus, Record
from gridseam.core.outages import BindingLimit, SecurityReport
from gridseam.core.records import is_empty
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch


class Shortfall(Record):
    """Power that is missing at a boundary bus, with the ties doing all they can."""

    participant: str
    bus: Bus
    period: int = Field(description="From 0.")
    mw: float = Field(description="Negative: a surplus that cannot be placed.")
    called: str | None = Field(None, exclude_if=is_empty, description="Only when this reserve is called.")


class Clearing(Record):
    """Setpoints for everyone, or the reason why there are none. Costs are over all periods."""

    status: Literal["cleared", "infeasible", "unresolved"] = Field(
        description="`unresolved`: the offers' inner sets do not meet, though the grids may."
    )
    message: str = Field("", description="For the coordinator's operator: it may name a resident's limits.")
    cost: float | None = Field(None, description="Local dispatches cost no more. Held ones do not count.")
    lower_bound: float | None = Field(None, description="No joint dispatch costs less.")
    gap: float | None = Field(None, description="(cost - lower_bound) / |cost|.")
    setpoints: dict[str, Setpoint] = {}
    costs: dict[str, float] = {}
    flows_mw: dict[str, list[float]] = Field({}, description="By tie or feeder, then by period.")
    called_flows_mw: dict[str, dict[str, list[float]]] = Field(
        {}, exclude_if=is_empty, description="By reserve first: the flows when it is called."
    )
    tie_losses_mw: dict[str, list[float]] = Field({}, exclude_if=is_empty, description="By tie and period.")
    tariffs: dict[str, list[float]] = Field({}, exclude_if=is_empty, description="Likewise. `cost` has them.")
    notes: list[str] = Field([], exclude_if=is_empty)
    focus: dict[str, tuple[Setpoint, ...]] = Field({}, description="For each one's next projection.")
    dispatches: dict[str, Dispatch] = Field({}, description="Of the resident models.")
    shortfalls: list[Shortfall] = []
    limiting_ties: list[str] = Field([], description="The ties that would ease a shortfall if wider.")
    unknown_flows: list[str] = Field(
        [], description="The ties whose real flows may differ, as it is not known how a held area conducts."
    )
    security: SecurityReport | None = Field(None, description="Under N-1. Bound and gap count its cost too.")
    unit_losses: dict[str, float] = Field(
        {},
        exclude_if=is_empty,
        description="By participant with switches: what its units lose at the prices.",
    )
    forgone_by_switches: float | None = Field(
        0.0,
        exclude_if=lambda v: v == 0,
        description="The profit forgone by those who have switches and acknowledge none. None: not known.",
    )
    stalled: list[str] = Field(
        [], exclude_if=is_empty, description="No schedule was found for these, even alone."
    )
    limits: list[BindingLimit] = Field([], exclude_if=is_empty, description="Of ties, and after outages.")
    seconds: float = 0.0

    @property
    def tariff_cost(self) -> float:
        return sum(map(sum, self.tariffs.values()), 0.0)

    @property
    def objective(self) -> float | None:
        """What the clearing makes least: the cost, and under N-1 that of the overloads too."""
        return (
            None if self.cost is None else self.cost + (self.security.overload_cost if self.security else 0.0)
        )
