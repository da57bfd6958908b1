"""From one round to another: a short round within a long one, and the rest of a round that is under way."""

from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.network import MAX_POWER_MW, Boundary
from gridseam.core.timeline import Span, Timeline
from gridseam.grids.grid import Grid, Units
from gridseam.grids.series import RAMPS, by_period, with_series
from gridseam.models.base import Dispatch, Model, State
from gridseam.models.components.following import Bygone, FollowPlan, Missed
from gridseam.models.grid_model import GridModel
from gridseam.round.plan import DayPlan, device_levels

FAST_START_H = 0.25
FAST_MIN_UP_H = 3.0
"""A short round may start a unit that reaches its minimum so soon, and need not then stay on for longer."""


@dataclass(frozen=True, eq=False)
class Remainder:
    """What is left to a round that has begun, or that shorter rounds displace in part."""

    shares: Floats  # by period: how much of it is still to come, and held by this round
    shifts_mwh: Floats  # [period, store]: what other rounds put in meanwhile
    stored_mwh: Floats  # now
    output_mw: list[float]  # just before the time that is left to it; empty if not known
    earlier: Dispatch  # what it has followed so far
    plan: DayPlan  # its own, which its stores keep to unless it lies in a longer round
    settled: int = 0  # in so many periods, the commitment stays as in `earlier`
    device_kwh: dict[str, float] = field(default_factory=dict)  # before the first period that has a share


def handed_over(model: Model, span: Span, plans: Timeline[DayPlan]) -> Model:
    """The model of a short round under the plans of longer ones. It has the state at the round's start.

    Units keep the plans' commitment, but fast ones may start. Stores head for the plans' level at the end of
    the round, and pay for leaving that path at the plans' value of their energy.
    """
    if (own := model.grid_model()) is None or plans.at(span.starts_at) is None:
        return model
    grid = _committed(own.over(span.periods, span.period_minutes), span, plans, own.state or State())
    return _following(own.on_grid(_devices_following(grid, span, plans)), span, plans, np.ones(span.periods))


def rest_of(model: Model, boundary: Boundary, span: Span, rest: Remainder, plans: Timeline[DayPlan]) -> Model:
    """The model of the whole round, in which only the remainder counts. It starts from the real state."""
    if (own := model.grid_model()) is None:
        return model
    grid, bygone = own.over(span.periods, span.period_minutes), rest.shares == 0
    if plans.at(span.starts_at):
        grid = _committed(grid, span, plans, own.state or State())
    else:
        plans = Timeline[DayPlan]().laid(span, rest.plan)
    grid = _stores_from_now(_units_from_now(grid, span, rest), span, rest)
    grid = _devices_following(grid, span, plans, int(np.argmax(rest.shares > 0)))
    now = {"stored_mwh": rest.stored_mwh.tolist(), "device_kwh": rest.device_kwh}
    state = (own.state or State()).model_copy(update=now)
    changed = _following(own.on_grid(grid).with_state(state), span, plans, rest.shares)
    if own.nonlinear() or not bygone.any():
        return changed
    numbers = [*grid.units.bus[grid.live_units()], *(boundary.buses if own.has_prices else ())]
    buses = np.setdiff1d(grid.positions(np.array(numbers, dtype=np.int64)), [-1])
    sizes_mw = np.nan_to_num(own.sizes_mw(), posinf=MAX_POWER_MW)
    return changed.adding(Bygone(bygone, buses, min(float(sizes_mw.sum()), MAX_POWER_MW)))


def with_misses(model: Model, periods: Bools) -> Model | None:
    """A model that comes as near to a setpoint as it can in these periods. None: it has no way to do so."""
    own = model.grid_model()
    if own is None or own.nonlinear() or not periods.any():
        return None
    return model.adding(Missed(periods))


def with_past(dispatch: Dispatch, earlier: Dispatch, bygone: Bools) -> Dispatch:
    """The dispatch of a remainder, with the rows of the other periods as they were."""
    tables = {
        key: [
            old if gone else new for old, new, gone in zip(getattr(earlier, key), rows, bygone, strict=True)
        ]
        for key, rows in dispatch
        if isinstance(rows, list) and rows and isinstance(rows[0], list)
        if len(rows) == len(getattr(earlier, key)) == len(bygone)
        if key == "binding" or len(rows[0]) == len(getattr(earlier, key)[0])
    }
    return dispatch.model_copy(update=tables)


def planned_commitment(span: Span, plans: Timeline[DayPlan], count: int) -> Floats | None:
    """[period, unit row], for so many units. None: no plan commits them."""
    return _in_periods(span, plans, "committed", count) if plans.at(span.starts_at) else None


def is_fast(units: Units) -> Bools:
    """Those that a short round may start."""
    return (units.min_up_h <= FAST_MIN_UP_H) & (units.ramp_mw_per_hour * FAST_START_H >= units.min_mw)


def _devices_following(grid: Grid, span: Span, plans: Timeline[DayPlan], bygone: int = 0) -> Grid:
    """Each car and heat pump ends the round where the plans have it."""
    layer = plans.at(span.ends_at - timedelta(milliseconds=1))
    plan = layer.value if layer else DayPlan()
    targets = device_levels(plan.device_keys, plan.device_kwh, layer.span if layer else span, span.ends_at)
    return replace(grid, devices=replace(grid.devices, targets_kwh=targets, bygone=bygone))


def _in_periods(span: Span, plans: Timeline[DayPlan], key: str, width: int) -> Floats | None:
    """A table of the plans at the middle of each period. Past their end, its last row stays."""
    rows: list[list[float]] = []
    for period in range(span.periods):
        middle = span.start_of(period) + timedelta(minutes=span.period_minutes / 2)
        if layer := plans.at(middle) or (None if rows else plans.at(span.starts_at)):
            table = getattr(layer.value, key)
            rows.append(table[layer.span.period_at(middle)] if table else [])
        else:
            rows.append(rows[-1])
    return np.array(rows, dtype=float) if width and all(len(row) == width for row in rows) else None


def _committed(grid: Grid, span: Span, plans: Timeline[DayPlan], state: State) -> Grid:
    units = grid.units
    if (planned := planned_commitment(span, plans, len(units.on))) is None:
        return grid
    # A unit that is off, though the plans had it running already, stays off until they start it again.
    earlier = span.starts_at - timedelta(milliseconds=1)
    layer = plans.at(earlier)
    if layer and layer.value.committed and state.hours_on:
        failed = (np.array(layer.value.committed[layer.span.period_at(earlier)]) > 0) & np.less(
            state.hours_on, 0
        )
        planned[np.cumprod(planned, axis=0).astype(bool) & failed] = 0.0
    status = np.where(is_fast(units) & (planned == 0), np.nan, planned)
    given = by_period(grid, "units", "status")
    return with_series(grid, units={"status": np.where(units.committable & np.isnan(given), status, given)})


def _following(own: GridModel, span: Span, plans: Timeline[DayPlan], shares: Floats) -> GridModel:
    grid = own.grid
    count, live = len(grid.stores.on), grid.live_stores()
    short, surplus = (_in_periods(span, plans, key, count) for key in ("short_cost", "surplus_value"))
    if short is None or surplus is None or not len(live):
        return own
    hours, start = _store_hours(grid, span), own.initial_mwh
    rises, target = _planned_rises(span, plans, count)
    # The way back to the plans' level is spread evenly over the time that this round holds.
    missing = target - start - shares @ rises - by_period(grid, "stores", "shift_mwh").sum(axis=0)
    rates = rises / np.where(shares > 0, hours / shares.clip(min=1e-9), np.inf).clip(min=1e-9)[:, None]
    rates += missing / max(float(hours.sum()), 1e-9)
    levels = start + np.cumsum(rates * hours[:, None], axis=0)
    inflow, loss = (by_period(grid, "stores", key) for key in ("inflow_mw", "standing_loss"))
    free = np.zeros(count, dtype=bool)
    grid = replace(grid, stores=replace(grid.stores, refills=free, cyclic=free, initial_mwh=start))
    # An offer under AC, and a pool, keep the limits of a store and no further rows.
    if own.nonlinear() or (own.pool > 1 and grid.stores.customer[live].any()):
        least, most = (np.array(by_period(grid, "stores", key)) for key in ("min_mwh", "max_mwh"))
        power = by_period(grid, "stores", "max_charge_mw") * by_period(grid, "stores", "charge_efficiency")
        least[-1] = np.clip(np.minimum(target, start + 0.99 * hours @ power), least[-1], most[-1])
        return replace(own, grid=with_series(grid, stores={"min_mwh": least}))
    # Units' costs count in full however little is left of a period, and so must leaving the plan.
    intake, held = rates - inflow - np.log1p(-loss) * levels, shares[:, None] > 0
    tables = (table[:, live] for table in (intake, held * short, held * surplus))
    return replace(own, grid=grid).adding(
        FollowPlan(live, np.flatnonzero(inflow[:, live].any(axis=0)), *tables)
    )


def _planned_rises(span: Span, plans: Timeline[DayPlan], count: int) -> tuple[Floats, Floats]:
    """By how much the plans raise each store in each period, and its last level in them."""
    rises, level = np.zeros((span.periods, count)), np.zeros(count)
    for period in range(span.periods):
        for start, end, layer, _ in plans.stretches(span.start_of(period), span.start_of(period + 1)):
            if layer and layer.value.levels_mwh:
                level = layer.value.level_at(layer.span, end)
                rises[period] += level - layer.value.level_at(layer.span, start)
    return rises, level


def _store_hours(grid: Grid, span: Span) -> Floats:
    own = grid.series.store_hours if grid.series else None
    return np.full(span.periods, span.period_minutes / 60) if own is None else own


def _units_from_now(grid: Grid, span: Span, rest: Remainder) -> Grid:
    """They ramp from their real outputs, and nothing holds them to a period that is not the round's own."""
    columns: dict[str, Any] = {}
    bygone, first, count = rest.shares == 0, int(np.argmax(rest.shares > 0)), len(grid.units.on)
    steps = np.array(grid.at(first).units.ramps_mw(span.period_minutes / 60))
    if bygone.any() and np.isfinite(steps).any():
        if first and len(rest.output_mw) == count:
            low, high = (np.array(by_period(grid, "units", key)) for key in ("min_mw", "max_mw"))
            running = ~grid.units.committable | np.not_equal(rest.output_mw, 0)
            reach = np.clip(rest.output_mw + steps * [[-1], [1]], low[first], high[first])
            low[first, running], high[first, running] = reach[:, running]
            columns |= {"min_mw": low, "max_mw": high}
        free = (bygone | np.r_[False, bygone[:-1]])[:, None]
        columns |= {key: np.where(free, np.inf, by_period(grid, "units", key)) for key in RAMPS}
        if (starting := free & ~bygone[:, None] & grid.units.committable).any():
            # The default limit of a start goes by the ramp, and must outlast it.
            keys = ("ramp_mw_per_hour", "ramp_up_mw", "start_max_mw")
            rate, up, given = (by_period(grid, "units", key) for key in keys)
            least = columns.get("min_mw", by_period(grid, "units", "min_mw"))
            most = np.maximum(least, np.minimum(up, rate * span.period_minutes / 60))
            columns["start_max_mw"] = np.where(starting & np.isnan(given), most, given)
    if rest.settled and np.shape(rest.earlier.committed) == (span.periods, count):
        columns["status"] = np.array(by_period(grid, "units", "status"))
        columns["status"][: rest.settled] = rest.earlier.committed[: rest.settled]
    return with_series(grid, units=columns) if columns else grid


def _stores_from_now(grid: Grid, span: Span, rest: Remainder) -> Grid:
    """They fill and empty only in the time that is left, and by what other rounds have them do."""
    assert grid.series
    if not len(grid.stores.on):
        return grid
    bygone = (rest.shares == 0)[:, None]
    before = np.arange(span.periods)[:, None] < np.argmax(rest.shares > 0)

    def changed(key: str, where: Bools, value: Any) -> Floats:
        return np.asarray(np.where(where, value, by_period(grid, "stores", key)))

    columns = {
        "shift_mwh": rest.shifts_mwh,
        "min_mwh": changed(
            "min_mwh", before, np.minimum(by_period(grid, "stores", "min_mwh").min(axis=0), 0)
        ),
        "max_mwh": changed("max_mwh", before, by_period(grid, "stores", "max_mwh").max(axis=0)),
    }
    if bygone.any() and np.shape(rest.earlier.storage_mw) == rest.shifts_mwh.shape:
        most, least = (
            by_period(grid, "stores", "max_discharge_mw"),
            -by_period(grid, "stores", "max_charge_mw"),
        )
        columns["held_mw"] = changed("held_mw", bygone, np.clip(rest.earlier.storage_mw, least, most))
    series = replace(grid.series, store_hours=_store_hours(grid, span) * rest.shares)
    return with_series(replace(grid, series=series), stores=columns)
