"""A grid's elements as columns of arrays. Rows keep the source's order, switched-off ones included.

Readers resolve each format's conventions: here an absent limit is infinite and an absent tap is 1.
"""
# ruff: noqa: RUF009 (`_optional` is a `field`)

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.grids.costs import Cost

# Less than this is what rounding leaves of a difference, as in a leg of a three-winding transformer.
_NO_REACTANCE_PU = 1e-12


def _optional(fill: float | bool) -> Any:
    """A column that may be left out, and then has this value in every row."""
    return field(default_factory=lambda: np.full(0, fill), metadata={"fill": fill}, kw_only=True)


@dataclass(frozen=True, eq=False)
class _Columns:
    def __post_init__(self) -> None:
        first, *others = fields(self)
        count = len(getattr(self, first.name))
        for column in others:
            if "fill" in column.metadata and (missing := count - len(getattr(self, column.name))):
                given, rest = getattr(self, column.name), np.full(max(missing, 0), column.metadata["fill"])
                object.__setattr__(self, column.name, np.r_[given[:count], rest].astype(rest.dtype))


@dataclass(frozen=True, eq=False)
class Buses(_Columns):
    number: Ints
    on: Bools  # off: isolated; its load, and all that connects to it, is left out
    reference: Bools
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 p.u.
    shunt_mvar: Floats  # injected at 1 p.u.
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    base_kv: Floats
    area: Ints
    zone: Ints
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()  # its author's, where `name` is an identifier such as `bus 3`
    no_load_mw: Floats = _optional(0.0)  # AC only: drawn at 1 p.u. by branches that end open
    inner: Bools = _optional(False)  # the source does not list it as a bus: a star point, say


class ReserveOffer(NamedTuple):
    price: float = 0.0  # per MW and hour
    max_mw: float = math.inf


@dataclass(frozen=True, eq=False)
class Needs(_Columns):
    """A row for each area's need of each reserve. `needs.needs_of` says whose each is."""

    mw: Floats = field(default_factory=lambda: np.empty(0))
    product: tuple[str, ...] = ()
    area: tuple[str, ...] = ()  # a name, a number, or blank for all of the grid
    name: tuple[str, ...] = ()
    given_name: tuple[str, ...] = ()
    source: tuple[str, ...] = ()
    on: Bools = _optional(True)


@dataclass(frozen=True, eq=False)
class Units(_Columns):
    bus: Ints
    on: Bools
    min_mw: Floats
    max_mw: Floats
    min_mvar: Floats
    max_mvar: Floats
    voltage_pu: Floats
    ramp_mw_per_hour: Floats
    cost: tuple[Cost | None, ...]  # None: the source gives none, and dispatch refuses the unit
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()
    ramp_up_mw: Floats = _optional(math.inf)  # into a period, whatever its length
    ramp_down_mw: Floats = _optional(math.inf)
    initial_mw: Floats = _optional(math.nan)  # before the first period; NaN: the first ramp is free
    reach_min_mw: Floats = _optional(math.nan)  # where chords are fine: see `chords.with_reach`
    reach_max_mw: Floats = _optional(math.nan)
    max_mva: Floats = _optional(math.inf)
    min_power_factor: Floats = _optional(0.0)
    infeed: Bools = _optional(False)  # it stands for the grid outside, as pandapower's ext_grid does

    reserve_offers: tuple[Mapping[str, ReserveOffer] | None, ...] = field(default=(), kw_only=True)
    """By row and product, or none at all. Without an entry, a unit holds all that it can at no price."""
    customer: Bools = _optional(False)  # it belongs to one, so that a pool hides it

    # Commitment. The other columns here count only for a unit that is `committable`: off, it pays nothing.
    committable: Bools = _optional(False)
    status: Floats = _optional(math.nan)  # 1: it must run; 0: it must be off; NaN: to be decided
    min_up_h: Floats = _optional(0.0)
    min_down_h: Floats = _optional(0.0)
    initial_h: Floats = _optional(math.nan)  # on (above 0) or off (below) before the first period; NaN: free
    start_cost: Floats = _optional(0.0)
    stop_cost: Floats = _optional(0.0)
    warm_after_h: Floats = _optional(math.inf)  # off for so long or longer, a start costs `warm_start_cost`
    warm_start_cost: Floats = _optional(0.0)
    cold_after_h: Floats = _optional(math.inf)
    cold_start_cost: Floats = _optional(0.0)
    start_max_mw: Floats = _optional(math.nan)  # in the period of a start; NaN: Pmin, or one period's ramp
    stop_max_mw: Floats = _optional(math.nan)  # in the period before a stop
    start_min_mw: Floats = _optional(-math.inf)
    stop_min_mw: Floats = _optional(-math.inf)

    def ramps_mw(self, hours: float) -> tuple[Floats, Floats]:
        """How far each output may fall, and rise, into a period of this length."""
        by_rate = self.ramp_mw_per_hour * hours
        return np.minimum(by_rate, self.ramp_down_mw), np.minimum(by_rate, self.ramp_up_mw)


@dataclass(frozen=True, eq=False)
class Branches(_Columns):
    from_bus: Ints
    to_bus: Ints
    on: Bools
    resistance_pu: Floats
    reactance_pu: Floats
    charging_pu: Floats
    rating_mva: Floats
    tap: Floats  # on the from side
    shift_deg: Floats
    min_angle_deg: Floats
    max_angle_deg: Floats
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()
    emergency_mva: Floats = _optional(math.nan)  # after an outage; NaN: the usual rating
    conductance_pu: Floats = _optional(0.0)  # half at each end, like the charging
    from_rating_share: Floats = _optional(1.0)  # of the rating: the limit on current at 1 p.u. of that bus
    to_rating_share: Floats = _optional(1.0)
    out: Floats = _optional(0.0)  # 1: on a planned outage. Unlike `on`, it may vary by period
    ac_reactance_pu: Floats = _optional(math.nan)  # in a feeder, where the source's power flow has another
    circuits: Ints = _optional(1)  # alike and in parallel, of which an outage takes one
    equipment: tuple[str, ...] = ()  # by row, or none at all: rows with one name here can only fail together

    @property
    def impedance_pu(self) -> Any:
        """In series, as a complex number, for a feeder."""
        own = self.ac_reactance_pu
        return self.resistance_pu + 1j * np.where(np.isnan(own), self.reactance_pu, own)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (rounding := (np.abs(self.reactance_pu) < _NO_REACTANCE_PU) & (self.reactance_pu != 0)).any():
            object.__setattr__(self, "reactance_pu", np.where(rounding, 0.0, self.reactance_pu))


@dataclass(frozen=True, eq=False)
class Stores(_Columns):
    """Power is at the grid side. Over a period of h hours,

        energy = (1 - standing_loss) ** h * energy before
                 + h * (charge_efficiency * charge - discharge / discharge_efficiency + inflow - spill)

    with 0 <= spill <= max(inflow, 0). `initial_mwh` enters the first period whole, with no standing loss.
    """

    bus: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()
    on: Bools = _optional(True)
    min_charge_mw: Floats = _optional(0.0)
    max_charge_mw: Floats = _optional(0.0)
    min_discharge_mw: Floats = _optional(0.0)
    max_discharge_mw: Floats = _optional(0.0)
    held_mw: Floats = _optional(math.nan)  # discharge less charge; NaN: free
    min_mwh: Floats = _optional(0.0)  # at the end of a period
    max_mwh: Floats = _optional(0.0)
    initial_mwh: Floats = _optional(0.0)
    cyclic: Bools = _optional(False)  # the energy before the first period is that after the last
    refills: Bools = _optional(False)  # it ends no emptier than it began
    customer: Bools = _optional(False)
    charge_efficiency: Floats = _optional(1.0)
    discharge_efficiency: Floats = _optional(1.0)
    standing_loss: Floats = _optional(0.0)
    inflow_mw: Floats = _optional(0.0)
    charge_cost_per_mwh: Floats = _optional(0.0)
    discharge_cost_per_mwh: Floats = _optional(0.0)
    charge_cost_per_mw2h: Floats = _optional(0.0)
    discharge_cost_per_mw2h: Floats = _optional(0.0)
    spill_cost_per_mwh: Floats = _optional(0.0)
    holding_cost_per_mwh: Floats = _optional(0.0)  # per hour, on the energy at the end of a period
    shift_mwh: Floats = _optional(0.0)  # added to its energy in a period, by what other rounds have it do


Table = TypeVar("Table", Buses, Units, Branches, Stores)


def take(table: Table, rows: Ints) -> Table:
    """A copy of these rows of a table."""
    columns: dict[str, Any] = {
        key: tuple(column[row] for row in rows.tolist() if column)
        if isinstance(column, tuple)
        else column[rows]
        for key, column in vars(table).items()
    }
    return type(table)(**columns)


def stacked(first: Table, second: Table) -> Table:
    """The rows of two tables as one. Where only one has names, the other's are blank."""
    columns: dict[str, Any] = {
        key: column + getattr(second, key)
        if isinstance(column, tuple)
        else np.concatenate([column, getattr(second, key)])
        for key, column in vars(first).items()
    }
    for key in ("name", "given_name", "equipment", "reserve_offers"):
        if columns.get(key):
            columns[key] = sum((getattr(each, key) or ("",) * len(each.on) for each in (first, second)), ())
    return type(first)(**columns)
