"""The keys that describe a model, in a scenario or in an agent's config, and the values that each takes."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, StrictBool, Tag

from gridseam.core.contingencies import Entry
from gridseam.core.network import Bus, Name, Record
from gridseam.grids.grid import TapChanger
from gridseam.grids.stamps import zone_named
from gridseam.models.components.storage import Storage
from gridseam.models.grid_model import MAX_POOL, MAX_SHORTAGE_COST

MAX_SCALE = 1e6


# Pydantic reports a failed union once for each of its members; these give one message instead.
def _scales(value: object) -> object:
    for item in value if isinstance(value, list | tuple) and value else [value]:
        try:
            number = math.nan if isinstance(item, bool) else float(cast(Any, item))
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not 0 <= number <= MAX_SCALE:
            raise ValueError(f"should be a number from 0 to {MAX_SCALE:.0f}, or a list with one per period")
    return value


def _paths(value: object) -> object:
    items = value if isinstance(value, list | tuple) and value else [value]
    if not all(isinstance(item, str | Path) and item for item in items):
        raise ValueError("should be a path between double quotes, or a list with one per period")
    return [str(item) for item in items] if items is value else str(value)


def _variables(value: object) -> object:
    named = isinstance(value, dict) and all(
        str(k).isdecimal() and isinstance(v, str) for k, v in value.items()
    )
    if not named and not isinstance(value, str):
        raise ValueError('should name a variable for each boundary bus, as in { 1 = "p_north" }')
    return value


def _band(value: object) -> object:
    """On the command line it is text."""
    items = value.strip("[] ").replace(",", " ").split() if isinstance(value, str) else value
    with suppress(TypeError, ValueError, OverflowError, IndexError):
        if value is None or 0 < (band := tuple(map(float, cast(Any, items))))[0] < band[-1] < 2 == len(band):
            return value and band
    raise ValueError("should be the least and the most voltage in p.u., such as [0.95, 1.05]")


def _period(value: object) -> object:
    if not ((type(value) is int and value >= 1) or (isinstance(value, str) and value)):
        raise ValueError("should be a number from 1, or a time stamp between double quotes")
    return value


def _share(value: object) -> object:
    if not (isinstance(value, int | float) and 0 <= value <= 1):
        raise ValueError("should be true, or a share from 0 to 1")
    return value


def _names(value: object) -> object:
    return [str(each) for each in value] if isinstance(value, list | tuple) else [value]


def _zone(name: str) -> str:
    zone_named(name)
    return name


CostSegments = Annotated[int, Field(ge=1, le=1000)]
_File = Annotated[str, Field(min_length=1), BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
_TapChangers = Annotated[
    Annotated[bool, Tag("[key]")] | Annotated[tuple[TapChanger, ...], Tag("entry")],
    Discriminator(lambda value: "[key]" if isinstance(value, bool) else "entry"),
]


class CommonKeys(Record):
    """Keys of a model that the top of a scenario, or an option, may set for all whom they concern."""

    cost_segments: CostSegments | None = Field(None, description="Chords to a curved cost.")
    power_flow: Literal["linear", "ac"] = Field("linear", description="Feeders only.")
    shortage_cost: Annotated[float, Field(gt=0, le=MAX_SHORTAGE_COST)] | None = Field(
        None, description="Per MWh of load that is shed. Absent: all load must be served."
    )
    reserves: _File | None = Field(None, description="A table of each area's need for reserves.")
    own_reserves: Annotated[StrictBool | float, BeforeValidator(_share)] = Field(
        0.0, description="The least share of its need that an area holds itself; true is all."
    )
    pool: Annotated[int, Field(ge=0, le=MAX_POOL)] = Field(
        0,
        description="An offer shows customers' devices only in sums over so many. An agent's default is 15.",
    )
    time_zone: Annotated[str, AfterValidator(_zone)] | None = Field(
        None, description="Of time stamps with no offset, and of a day's midnight. Absent: UTC."
    )


class ModelKeys(CommonKeys):
    """All keys of one model. `ModelSpec` checks them against each other, and reads what they name."""

    case: _File | None = Field(None, description="A grid file, `matpower:NAME` or `pglib:NAME`.")
    load_scale: Annotated[float | tuple[float, ...], BeforeValidator(_scales)] = 1.0
    cost_scale: Annotated[float, Field(ge=0, le=MAX_SCALE)] = 1.0
    storage: tuple[Storage, ...] = ()
    unit_costs: _File | None = Field(None, description="A table that replaces units' costs.")
    ders: _File | None = Field(None, description="A table of units to add.")
    loads: _File | None = Field(None, description="A table of bus loads by period, or a PyPSA network.")
    unit_limits: _File | None = Field(None, description="A table of units' limits by period.")
    reserve_offers: _File | None = Field(None, description="A table of the units that offer each reserve.")
    budgets: _File | None = Field(None, description="A table of limits on sums of output over a round.")
    branch_groups: _File | None = Field(None, description="A table of limits on sums of flows.")
    ratings: _File | None = Field(None, description="A table of branch ratings by period.")
    commitment: _File | None = Field(
        None, description="A table of the units that may start and stop, or `all`."
    )
    charging: _File | None = Field(None, description="A table of charging sessions, or `profiles`.")
    heat_pumps: _File | None = Field(None, description="A table of heat pumps, or `profiles`.")
    customers: Annotated[tuple[Name, ...], BeforeValidator(_names)] = Field(
        (), description="The units and stores that belong to customers, by name or number; or `all`."
    )
    planned_outages: _File | None = Field(None, description="A table of branches and units that are out.")
    outage_area: Name | None = Field(None, description="Only its rows with this `area` count.")
    actual_loads: _File | None = Field(None, description="As `loads`, for a study's real-time rounds.")
    actual_unit_limits: _File | None = Field(None, description="Likewise.")
    first_period: Annotated[int | str, BeforeValidator(_period)] = Field(
        1, description="Where the round starts in the series and tables: a number from 1, or a time stamp."
    )
    susceptance: Literal["matpower", "powermodels"] = "matpower"
    outages: tuple[Entry, ...] | None = Field(None, description="What an area may lose under N-1.")
    monitored: tuple[Name, ...] | None = Field(None, description="The branches that must then hold.")
    make_up: tuple[Name, ...] | None = Field(None, description="The units that make up lost power.")
    outage_list: _File | None = Field(None, description="A table or another tool's file with these lists.")
    voltage_margin_pu: Annotated[float, Field(ge=0, lt=0.5)] = Field(0.0, description="Feeders only.")
    tap_changers: _TapChangers = Field(False, description="Those that an AC feeder moves; true: the case's.")
    joint_infeeds: bool = Field(False, description="An AC feeder's reference buses hang on one bus above.")
    voltage_limits_pu: Annotated[tuple[float, float] | None, BeforeValidator(_band)] = Field(
        None, description="A feeder's, in place of the case's. OpenDSS: by default 0.95 to 1.05."
    )
    tolerate_breaches: bool = Field(False, description="A feeder may break limits as far as it does idle.")
    transformer_ratings: bool = Field(False, description="An OpenDSS feeder holds them too.")
    max_unbalance_percent: Annotated[float, Field(gt=0, le=100)] | None = Field(
        None, description="An OpenDSS feeder's negative sequence of voltage, over the positive."
    )
    regulators: Literal["held", "act"] = Field("held", description="And switched capacitors, in OpenDSS.")
    lp: Annotated[str | tuple[str, ...], BeforeValidator(_paths)] | None = Field(
        None, description="In place of `case`: an MPS or LP file, or one for each period."
    )
    exports: Annotated[dict[Bus, str] | str, BeforeValidator(_variables)] = Field(
        {}, description="The variable of `lp` that is the export in MW at each boundary bus."
    )
    angles: dict[Bus, str] = Field({}, description="The same for voltage angles in radians, under `dc`.")
