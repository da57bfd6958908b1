"""What a study found: the document that `gridseam run --json` prints."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field

from gridseam.ac_check import AcCheck
from gridseam.clearing.result import Shortfall
from gridseam.core.arrays import Bools
from gridseam.core.consent import Form
from gridseam.core.errors import Fault, GridseamError, InfeasibleError, InputError
from gridseam.core.network import Bus, Record, Terminal, Terms
from gridseam.core.outages import BindingLimit, OutageCheck, SecurityReport
from gridseam.core.setpoint import Award, Setpoint
from gridseam.core.tolerances import SHOWN_MW
from gridseam.models.base import Dispatch, ElementPower

if TYPE_CHECKING:
    from gridseam.study.frames import Frames


Status = Literal["cleared", "infeasible", "unresolved"]
Table = list[list[float]]  # [period][row]


class StudyTerms(Terms):
    periods: int = Field(1, ge=1)  # a rolling study has more than a round


class Seconds(Record):
    """The first two add up over the rounds of a refinement."""

    projection_max: float = Field(description="The slowest participant's projection.")
    coordination: float = Field(description="Clearing, from offers to setpoints.")
    wall: float = Field(description="From the models as read to the last dispatch, start-up included.")
    joint: float | None = None


class GridTables(Record):
    """A grid's dispatch, by row of its own tables, and the names that its file gave those rows."""

    generation_mw: Table | None = None
    curtailment_mw: Table | None = Field(None, description="Unused power of free or varying units.")
    committed: list[list[int]] | None = Field(None, description="With commitment: 1 for a unit that is on.")
    unit_losses: list[float] | None = Field(None, description="By unit: what it costs beyond its income.")
    shed_mw: Table | None = Field(None, description="By bus, where shortage has a cost.")
    shortage_cost: float | None = Field(
        None, description="Of shed load and unmet reserves. It is no part of `cost`."
    )
    reserve_up_mw: Table | None = Field(None, description="By unit, over all reserves of that direction.")
    reserve_down_mw: Table | None = None
    reserves_mw: dict[str, Table] | None = Field(None, description="The same by product.")
    store_reserves_mw: dict[str, Table] | None = None
    generation_mvar: Table | None = None
    flows_mw: Table | None = None
    dc_lines_mw: Table | None = None
    storage_mw: Table | None = None
    stored_mwh: Table | None = None
    charging_kw: Table | None = Field(None, description="By row of the table of sessions.")
    heat_pump_kw: Table | None = Field(None, description="By heat pump.")
    bus_prices: Table | None = Field(None, description="Where they are the whole grid's.")
    voltages_pu: Table | None = None
    bus_numbers: list[int] | None = Field(None, description="The rows of the tables by bus.")
    bus_names: dict[Bus, str] | None = None
    unit_names: list[str] | None = None
    branch_names: list[str] | None = None
    store_names: list[str] | None = None
    session_names: list[str] | None = None
    heat_pump_names: list[str] | None = None
    curtailed_mwh: float | None = None
    chord_error: float | None = Field(None, description="The most that chords add to the true optimum.")

    def as_dispatch(self, cost: float) -> Dispatch:
        keys = type(self).model_fields.keys() & Dispatch.model_fields.keys() - {"security", "reserve_prices"}
        return Dispatch(**{key: own for key in keys if (own := getattr(self, key))} | {"cost": cost})


class ParticipantResult(GridTables):
    """Lists run over periods. What comes of a dispatch is absent unless the round cleared."""

    role: Literal["area", "resident", "tier", "feeder"]
    parent: Terminal | None = Field(None, description="A feeder's substation.")
    limit_mw: float | None = Field(None, description="On a feeder's exchange.")
    cost: float | None = Field(None, description="Of its own dispatch, over all periods.")
    stand_alone_cost: float | None = Field(None, description="With no exchange; absent if it needs one.")
    cannot_stand_alone: str | None = Field(None, description="The reason.")
    revenue: float | None = Field(None, description="Its exports at its boundary prices.")
    payments: float | None = Field(None, description="The same less its baseline's, where it has one.")
    congestion_rent: float | None = Field(None, description="Of a feeder's substation.")
    rents: list[float] | None = Field(None, description="The same by period.")
    loss_at_prices: float | None = Field(None, description="The sum of its `unit_losses`.")
    make_whole: float | None = Field(None, description="What the settlement pays towards that loss.")
    uploads: int = 0
    upload_bytes: int = Field(0, description="The bodies of all its uploads, as sent (gzip).")
    form: Form | None = Field(None, description="Of its last upload.")
    vertices: int = Field(0, description="In its last upload; a factored one has none.")
    steps: int | None = Field(None, description="Of a factored one, in the period that has most.")
    exact: bool = True
    blurred: bool = False
    forgone_profit: float | None = Field(None, description="What its acknowledgement adds to the gap.")
    projection_seconds: float = 0.0
    exports_mw: dict[Bus, list[float]] | None = None
    prices: dict[Bus, list[float]] | None = None
    angles_rad: dict[Bus, list[float]] | None = None
    awards: dict[str, Award] | None = Field(None, description="By reserve or cap.")
    reserve_needs_mw: dict[str, list[float]] | None = None
    reserve_shortage_mw: dict[str, list[float]] | None = None
    reserve_prices: dict[str, list[float]] | None = Field(None, description="By product: of its own need.")
    power_flow: Literal["linear", "ac"] | None = Field(None, description="A feeder's.")
    losses_mw: list[float] | None = None
    tap_positions: list[dict[int, int]] | None = None
    elements: dict[str, ElementPower] | None = Field(None, description="An OpenDSS feeder's DERs, by name.")
    phase_voltages_pu: list[list[list[float | None]]] | None = None
    control_steps: list[dict[str, list[int]]] | None = None
    opendss_script: str | None = None
    variables: list[dict[str, float]] | None = Field(None, description="Of a user's own LP.")
    binding: list[list[str]] | None = None
    ac_check: AcCheck | None = Field(None, description="A feeder's, on request.")
    focus: tuple[Setpoint, ...] = Field((), description="Where `--previous` looks first.")

    def held_mw(self, product: str) -> list[float]:
        """By period: what its own units and stores hold of a reserve."""
        tables = [table[product] for table in (self.reserves_mw, self.store_reserves_mw) if table]
        return np.hstack(tables).sum(axis=1).tolist() if tables else []

    @property
    def dispatch(self) -> Dispatch:
        """Of a scenario's participant, for `to_pypsa` and `to_pandapower`."""
        if self.cost is None:
            raise InputError(Fault("the round did not clear, so there is no dispatch", "see its `message`"))
        return self.as_dispatch(self.cost)


class TieResult(Record):
    from_: Terminal = Field(alias="from")
    to: Terminal
    limit_mw: float | None = None
    flow_mw: list[float] | None = None
    congestion_rent: float | None = Field(None, description="Over all periods.")
    rents: list[float] | None = Field(None, description="The same by period.")
    limits_mw: list[float | None] | None = Field(None, description="In the direction of the flow.")
    losses_mw: list[float] | None = None
    tariff_cost: float | None = Field(None, description="It is a part of its rent.")
    congested: list[bool] | None = Field(None, description="At that limit, with unequal prices at its ends.")
    congested_hours: float | None = None

    def is_full(self) -> Bools:
        """By period."""
        limits = np.array(self.limits_mw or (), dtype=float)
        return np.asarray((np.abs(self.flow_mw or ()) >= limits - SHOWN_MW) & (limits > 0))


class PeriodBenefits(Record):
    cost_alone: list[float]
    cost: list[float]
    payments: list[float]
    gain: list[float]


class Benefit(Record):
    """What one participant gains by joining. Both costs include shortage and overloads."""

    cost_alone: float
    cost: float
    payments: float = Field(description="What it receives for its change of exports. Negative: it pays.")
    gain: float = Field(description="cost_alone - cost + payments.")
    curtailed_mwh: float
    curtailed_alone_mwh: float
    short_mwh: float
    short_alone_mwh: float
    surplus_alone_mwh: float = Field(description="What it could not keep. It is priced like a shortage.")
    by_period: PeriodBenefits


class Window(Record):
    """One round of a rolling study. Its figures are for all the periods that it saw."""

    period: int = Field(description="Its first, from 0.")
    periods: int
    periods_seen: int
    objective: float = Field(description="Its cost, with shortage and overloads.")
    lower_bound: float | None = None
    gap: float | None = None
    joint_objective: float | None = None


class StudyResult(GridTables):
    """Its own tables are those of a whole case, in the order of the undivided grid."""

    status: Status
    message: str = ""
    total_cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    gap_to_curves: float | None = Field(None, description="The gap with `chord_error` added.")
    overload_cost: float | None = Field(None, description="Under N-1. It is no part of `total_cost`.")
    limits: tuple[BindingLimit, ...] | None = Field(None, description="Those that have a shadow price.")
    security: SecurityReport | None = None
    outage_check: OutageCheck | None = None
    joint_status: Status | None = None
    joint_cost: float | None = None
    joint_overload_cost: float | None = None
    joint_shortage_cost: float | None = None
    joint_lower_bound: float | None = Field(None, description="Where the joint solve commits units.")
    broken_rules: tuple[str, ...] | None = Field(None, description="What a check of the commitment finds.")
    stand_alone_cost: float | None = Field(None, description="Absent if anyone needs an exchange.")
    saving: float | None = Field(None, description="The stand-alone cost less the cost, both with shortage.")
    benefits: dict[str, Benefit] | None = None
    tariff_cost: float | None = Field(None, description="Of the ties. It is a part of `total_cost`.")
    reserve_prices: dict[str, dict[str, list[float]]] | None = Field(None, description="By participant.")
    called_flows_mw: dict[str, dict[str, list[float]]] | None = Field(None, description="By reserve and tie.")
    product_rents: dict[str, list[float]] | None = Field(None, description="By reserve or cap, and period.")
    windows: tuple[Window, ...] | None = Field(None, description="Of a rolling study.")
    real_time: "StudyResult | None" = Field(None, description="The rounds that follow a study's windows.")
    rounds: int = 1
    terms: StudyTerms
    period_labels: tuple[str, ...] | None = Field(None, description="What the source calls each period.")
    seconds: Seconds
    participants: dict[str, ParticipantResult]
    ties: dict[str, TieResult]
    shortfalls: tuple[Shortfall, ...] = ()
    limiting_ties: tuple[str, ...] = ()
    notes: tuple[str, ...] = Field((), description="What was left out of the models, and warnings.")

    def document(self) -> dict[str, Any]:
        """As JSON data. The headline keys are always there; others are left out when they do not apply."""
        headline = dict.fromkeys(("status", "total_cost", "lower_bound", "gap"))
        return headline | self.model_dump(mode="json", exclude_none=True)

    @property
    def grids(self) -> dict[str, GridTables]:
        """A whole case's tables under the name "", or else each participant's."""
        return dict(self.participants) if self.generation_mw is None else {"": self}

    def bus_name(self, participant: str, bus: int) -> str | None:
        """Of a boundary bus. A feeder's goes by its parent's."""
        entry = self.participants[participant]
        return (self.participants[entry.parent.area if entry.parent else participant].bus_names or {}).get(
            bus
        )

    @property
    def dispatch(self) -> Dispatch:
        """A whole case's, for `to_pypsa` and `to_pandapower`."""
        if self.check().generation_mw is None or self.total_cost is None:
            remedy = "take `participants[name].dispatch`, or pass the result itself to write it back"
            raise InputError(Fault("a scenario has no whole grid", remedy))
        return self.as_dispatch(self.total_cost)

    @property
    def dispatches(self) -> dict[str, Dispatch]:
        """By the names of `grids`."""
        if self.check().generation_mw is not None:
            return {"": self.dispatch}
        return {name: entry.dispatch for name, entry in self.participants.items()}

    @property
    def tables(self) -> "Frames":
        """Data frames with a row for each period: `generation`, `curtailment`, `prices`, `flows`, ..."""
        from gridseam.study.frames import Frames

        return Frames(self.check())

    def plot(self) -> Any:
        """A Plotly figure of generation, curtailment, exports and prices over the periods."""
        from gridseam.study.plot import plot

        return plot(self.check())

    def check(self) -> Self:
        """The result itself, or an error with the reason why the round did not clear."""
        if self.status != "cleared":
            error = InfeasibleError if self.status == "infeasible" else GridseamError
            raise error(f"the round is {self.status}, so it has no dispatch: {self.message}")
        return self

    def __repr_args__(self) -> Iterable[tuple[str, Any]]:
        """A notebook shows this, and not every table."""
        keys = ("status", "message", "total_cost", "gap", "overload_cost", "curtailed_mwh", "notes")
        return [(key, value) for key in keys if (value := getattr(self, key)) not in (None, "", ())]
