"""What a round starts from: the state, the plans of the rounds around it, and what is left of itself."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.network import Boundary
from gridseam.core.timeline import Span, Timeline
from gridseam.grids.calendar import without_units
from gridseam.grids.grid import Units
from gridseam.grids.series import by_period, with_series
from gridseam.models.base import Dispatch, Model, State
from gridseam.models.components.commitment_rules import LONG_H
from gridseam.round.handover import Remainder, handed_over, rest_of
from gridseam.round.plan import DayPlan
from gridseam_agent.cars import devices_at
from gridseam_agent.commitment import owed_status, with_late_switches
from gridseam_agent.course import HOUR, rise_mwh, scheduled_units, state_at
from gridseam_agent.records import Applied, Elapsed, Measurement, SentOffer
from gridseam_agent.roster import Roster
from gridseam_agent.store import Store
from gridseam_agent.timeline import followed, standing


@dataclass(frozen=True, eq=False)
class Start:
    span: Span
    roster: Roster
    state: State | None = None
    plans: Timeline[DayPlan] = field(default_factory=Timeline)
    above: tuple[str, ...] = ()  # the setpoints that these plans are of
    off: dict[int, int] = field(default_factory=dict)  # by unit measured at 0 MW: for how many periods
    committed: list[list[float]] = field(default_factory=list)  # of a setpoint that is judged again
    status: Floats | None = None  # [period, unit row]: that, and what other setpoints require; NaN: open
    earlier: Applied | None = None  # the last verdict in this round that was followed
    rest: Remainder | None = None
    elapsed: Elapsed | None = None

    @property
    def marks(self) -> list[str]:
        """With the model's version, they are equal only for equal models."""
        records = [each.model_dump_json() for each in (self.state, self.elapsed) if each and each != State()]
        return [*records, *self.above, *map(str, self.off.items())]

    def laid_on(self, model: Model, boundary: Boundary) -> Model:
        span = self.span
        if (self.off or self.status is not None) and (own := model.grid_model()):
            grid = own.over(span.periods, span.period_minutes)
            if self.status is not None:
                given = by_period(grid, "units", "status")
                grid = with_series(grid, units={"status": np.where(np.isnan(given), self.status, given)})
            periods_off = [self.off.get(row, 0) for row in range(len(grid.units.on))]
            out = np.arange(span.periods)[:, None] < periods_off
            model = own.on_grid(without_units(grid, out))
        if self.state and self.state != State():
            model = model.with_state(self.state)
        if self.rest:
            return rest_of(model, boundary, span, self.rest, self.plans)
        return handed_over(model, span, self.plans)


def start_of(
    store: Store,
    model: Model,
    span: Span,
    now: datetime,
    *,
    number: int | None = None,
    carry: bool = True,
    switched: SentOffer | None = None,
    before: Applied | None = None,
) -> Start:
    """For the round of this number.

    Switches fit only a model with the same open units, so those of the offer `switched` start from its state.
    A setpoint that was accepted `before` keeps its commitment.
    """
    roster = Roster.of(model)
    if (own := model.grid_model()) is None:
        return Start(span, roster, State() if carry else None)
    revisions = _revisions(store, span, number)
    earlier, since = (revisions[-1], min(each.since for each in revisions)) if revisions else (None, None)
    kept = before.dispatch.committed if before and before.dispatch else []
    committed = [roster.taken(before.roster if before else None, "units", row, np.nan) for row in kept]
    start = Start(span, roster, earlier=earlier, committed=committed)
    if carry:
        has_begun = earlier is not None and earlier.roster in (None, roster) and span.starts_at <= now
        # What is measured once a round has begun is not the state that it began with.
        state = (
            earlier.state
            if earlier and has_begun
            else state_at(store, span.starts_at, roster, own.initial_mwh)
        )
        if switched and switched.state:
            state = switched.state.model_copy(update={"stored_mwh": state.stored_mwh if state else []})
        if not has_begun and (devices := devices_at(store, span.starts_at)):
            state = (state or State()).model_copy(update={"device_kwh": devices})
        measured = store.measurement
        off = _periods_off(measured, own.grid.units, roster, span, since) if measured else {}
        plans, above = _plans(store, span, roster, own.initial_mwh)
        start = replace(start, state=state or State(), plans=plans, above=above, off=off)
    if committed or own.grid.units.committable.any():
        status = owed_status(own.grid.units, span, start.plans, start.state or State(), committed)
        status = with_late_switches(status, own.grid.units, roster, revisions, now) if carry else status
        start = replace(start, status=None if np.isnan(status).all() else status)
    if earlier is None:
        return start
    return _with_rest(store, start, earlier, now, own.initial_mwh, switched)


def would_switch(store: Store, applied: Applied, model: Model, now: datetime) -> bool:
    """Whether other setpoints, or its own earlier revisions, require another commitment than it has."""
    if not (applied.dispatch and applied.dispatch.committed):
        return False
    start = start_of(store, model, applied.span, now, number=applied.instruction.round, before=applied)
    if start.status is None:
        return False
    differs = (start.status != start.committed) & ~np.isnan(start.status)
    return bool(differs[start.rest.shares > 0].any() if start.rest else differs.any())


def _periods_off(
    measured: Measurement, units: Units, roster: Roster, span: Span, since: datetime | None
) -> dict[int, int]:
    """A round that is first judged after a unit stopped may start it again, after its least down time."""
    found, reported = {}, measured.stop_rows(roster)
    for row, seen_at in measured.off_rows(roster).items():
        if not units.committable[row] or (since is not None and since < seen_at):
            found[row] = span.periods
        else:
            rested_at = reported.get(row, seen_at) + HOUR * min(float(units.min_down_h[row]), LONG_H)
            found[row] = len(span.touched(span.starts_at, max(rested_at, seen_at)))
    return {row: periods for row, periods in found.items() if periods}


def _revisions(store: Store, span: Span, number: int | None) -> list[Applied]:
    """The round's verdicts that had a dispatch, in the order of applying."""
    return [
        applied
        for entry in store.verdicts.entries()
        if entry.starts == span.starts_at and number in (None, entry.round)
        if (applied := store.verdicts.get(entry.id)) and applied.span == span and applied.last_dispatch
    ]


def _plans(
    store: Store, span: Span, roster: Roster, initial: Floats
) -> tuple[Timeline[DayPlan], tuple[str, ...]]:
    """Those of the longer rounds that this one lies in."""
    plans, names = Timeline[DayPlan](), []
    for entry in standing(store.verdicts.entries()):
        is_longer = entry.ends - entry.starts > span.ends_at - span.starts_at + HOUR / 3600
        is_around = is_longer and entry.outcome == "accepted" and span.touched(entry.starts, entry.ends)
        if is_around and (applied := store.verdicts.get(entry.id)):
            plan = _plan_of(applied, roster, initial)
            if plan.committed or plan.levels_mwh or plan.device_keys:
                plans = plans.laid(applied.span, plan)
                names.append(entry.id)
    return plans, tuple(names)


def _plan_of(applied: Applied, roster: Roster, initial: Floats) -> DayPlan:
    """In the order of the roster. A new unit is free, and a new store stays where it is."""
    plan = applied.plan or _stored_by_a_release(applied)
    if applied.roster == roster:
        return plan

    def by_store(table: list[list[float]], others: list[float] | float) -> list[list[float]]:
        return [roster.taken(applied.roster, "stores", row, others) for row in table]

    committed: list[Any] = [roster.taken(applied.roster, "units", row, np.nan) for row in plan.committed]
    return DayPlan.model_construct(
        committed=committed,
        device_keys=plan.device_keys,
        device_kwh=plan.device_kwh,
        levels_mwh=by_store(plan.levels_mwh, initial.tolist()),
        short_cost=by_store(plan.short_cost, float(np.max(plan.short_cost, initial=0.0))),
        surplus_value=by_store(plan.surplus_value, float(np.min(plan.surplus_value, initial=0.0))),
    )


def _stored_by_a_release(applied: Applied) -> DayPlan:
    """It has no values of energy, so a store keeps to it unless prices leave the range of the whole round."""
    dispatch, setpoint = applied.last_dispatch, applied.instruction.setpoint
    if not (dispatch and dispatch.stored_mwh and setpoint):
        return DayPlan()
    prices = [0.0, *(price for series in setpoint.prices.values() for price in series)]
    ones = np.ones(np.shape(dispatch.stored_mwh))
    return DayPlan(
        levels_mwh=[applied.initial_mwh, *dispatch.stored_mwh],
        short_cost=(ones * (2 * max(prices) + 1)).tolist(),
        surplus_value=(ones * (2 * min(prices) - 1)).tolist(),
    )


def _with_rest(
    store: Store, start: Start, earlier: Applied, now: datetime, initial: Floats, switched: SentOffer | None
) -> Start:
    span, roster, cut = start.span, start.roster, max(now, start.span.starts_at)
    later = followed(store.verdicts, cut, span.ends_at, after=earlier.instruction)
    shares, shifts = np.zeros(span.periods), np.zeros((span.periods, len(roster.stores)))
    for period in span.touched(cut):
        begins, ends = max(span.start_of(period), cut), span.start_of(period + 1)
        own = (each.ends_at - each.starts_at for each in later.stretches(begins, ends) if not each.layer)
        shares[period] = sum(each / (ends - span.start_of(period)) for each in own)
        shifts[period] = rise_mwh(later, begins, ends, roster, len(roster.stores))
    if (shares == 1).all() or cut >= span.ends_at:
        return start
    over, first = span.period_at(cut), int(np.argmax(shares > 0))
    same = earlier.last_dispatch if earlier.roster in (None, roster) else None
    resumes = next((each.starts_at for each in later.stretches(cut, span.ends_at) if not each.layer), cut)
    takes_over = resumes if resumes > cut else span.start_of(first)
    scheduled, source = scheduled_units(store, takes_over, roster) or (State(), None)
    outputs = scheduled.output_mw
    if same and first and (source is None or source.span == span or not outputs):
        # A rejection counts from when it was made, and not from the start of its round.
        was_followed = earlier.outcome == "accepted" or earlier.applied_at >= span.start_of(first)
        outputs = same.state(first - 1).output_mw if was_followed else []
    real = state_at(store, cut, roster, initial)
    stored = np.array(real.stored_mwh) if real and real.stored_mwh else initial
    settled = over if switched is None else switched.elapsed.periods if switched.elapsed else 0
    plan = _plan_of(earlier, roster, initial)
    elapsed = Elapsed(
        periods=over,
        state=State(output_mw=outputs, stored_mwh=stored.tolist()),
        at=now,
        displaced=[period for period in range(over, span.periods) if not shares[period]],
    )
    devices = devices_at(store, span.start_of(first))
    rest = Remainder(shares, shifts, stored, outputs, same or Dispatch(cost=0.0), plan, settled, devices)
    return replace(start, rest=rest, elapsed=elapsed)
