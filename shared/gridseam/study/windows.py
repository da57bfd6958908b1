"""Cutting a long study into its windows, and a window down to the periods that it decides."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar, cast

from pydantic import BaseModel

from gridseam.core.network import Boundary, Record
from gridseam.core.outages import SecurityReport
from gridseam.grids.series import window
from gridseam.models.base import Dispatch, Model, State
from gridseam.models.custom import CustomModel
from gridseam.scenario import Study
from gridseam.study.costs import period_costs, shortage_costs, unit_losses
from gridseam.study.outcome import Outcome

T = TypeVar("T")

# The lists of a dispatch and of a clearing that do not run over periods.
_NOT_BY_PERIOD = {
    "warnings",
    "notes",
    "device_keys",
    "device_start_kwh",
    "unit_losses",
    "focus",
    "limiting_ties",
    "unknown_flows",
}


class WindowPosition(Record):
    """Where a round leaves the next."""

    states: dict[str, State] = {}
    flows_mw: dict[str, float] = {}

    @classmethod
    def after(cls, outcome: Outcome, period: int) -> Self:
        states = {name: dispatch.state(period) for name, dispatch in outcome.dispatches.items()}
        return cls(
            states=states, flows_mw={name: mw[period] for name, mw in outcome.clearing.flows_mw.items()}
        )


def starting_from(study: Study, position: WindowPosition) -> Study:
    states, flows_mw = position.states, position.flows_mw
    models = {name: m.with_state(states[name]) if name in states else m for name, m in study.models.items()}
    ties = [
        tie.model_copy(update={"initial_mw": flows_mw[tie.name]})
        if tie.name in flows_mw and tie.ramp_mw_per_hour is not None
        else tie
        for tie in study.network.ties
    ]
    return replace(study, models=models, network=study.network.model_copy(update={"ties": ties}))


def laid_out(study: Study) -> Study:
    """The same study, with each grid's scales, profiles and added stores in its series."""
    terms, models = study.network, dict(study.models)
    for name, model in models.items():
        if own := model.grid_model():
            grid = own.over(terms.periods, terms.period_minutes)
            plain: dict[str, Any] = dict.fromkeys(("load_mw", "load_mvar", "periods"))
            models[name] = replace(own, grid=grid, load_scale=1.0, storage=(), **plain)
    return replace(study, models=models)


def part_of(study: Study, start: int, count: int) -> Study:
    """So many periods of a study that is `laid_out`."""
    total, split, part = study.network.periods, study.split, slice(start, start + count)

    def cut(value: Any, key: str = "") -> Any:
        """A list of numbers, one for each period, is a series."""
        if key == "by_period":
            return {period - start: value[period] for period in range(start, part.stop) if period in value}
        if isinstance(value, BaseModel):
            return value.model_copy(update={name: cut(each, name) for name, each in value})
        if isinstance(value, dict):
            return {name: cut(each) for name, each in value.items()}
        if not isinstance(value, list | tuple):
            return value
        is_series = len(value) == total and isinstance(value[0], int | float)
        return value[part] if is_series else type(value)(map(cut, value))

    steps = study.actual.network.periods // total if study.actual else 1
    return Study(
        cut(study.network).model_copy(update={"periods": count}),
        {name: _model_part(model, start, count) for name, model in study.models.items()},
        study.refine,
        split and replace(split, whole=window(split.whole, count, start), grids={}),
        study.consents,
        study.plan,
        {name: flows[part] for name, flows in study.baseline_mw.items()},
        actual=study.actual and part_of(study.actual, start * steps, count * steps),
    )


def _model_part(model: Model, start: int, count: int) -> Model:
    if own := model.grid_model():
        return replace(own, grid=window(own.grid, count, start))
    if isinstance(model, CustomModel) and len(model.programs) > 1:
        return replace(model, programs=model.programs[start : start + count])
    return model


def at_periods(value: T, periods: Sequence[int]) -> T:
    """A setpoint, a dispatch or a clearing with just these periods in its lists. Its totals stay."""
    found: Any = value
    if isinstance(value, BaseModel):
        lists = {key: at_periods(each, periods) for key, each in value if key not in _NOT_BY_PERIOD}
        found = value.model_copy(update=lists)
    elif isinstance(value, dict):
        found = {key: at_periods(each, periods) for key, each in value.items()}
    elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
        found = [each for each in value if getattr(each, "period", periods[0]) in periods]
    elif isinstance(value, list) and value:
        found = [value[period] for period in periods]
    if isinstance(value, SecurityReport):
        before, after = (sum(each.mw for each in report.overloads) for report in (value, found))
        costs = {
            key: getattr(value, key) * after / (before or 1.0) for key in ("overload_cost", "private_cost")
        }
        found = found.model_copy(update=costs | {"security_cost": None})
    return cast(T, found)


def decided(seen: Study, kept: Study, outcome: Outcome) -> Outcome:
    """A round over `seen`, cut down to its first periods, which are `kept`. No bound holds for a part."""
    clearing = at_periods(outcome.clearing, range(kept.network.periods))
    dispatches = {
        name: first_periods(seen.models[name], seen.boundaries[name], dispatch, kept.network.periods)
        for name, dispatch in outcome.dispatches.items()
    }
    for name, dispatch in dispatches.items():
        if dispatch.unit_losses and dispatch.bus_prices and (own := kept.models[name].grid_model()):
            losses = unit_losses(own.horizon(kept.boundaries[name]), dispatch)
            dispatches[name] = dispatch.model_copy(update={"unit_losses": losses})
    # As the coordinator does, pay a round's losses by the share of it that is settled.
    share = kept.network.periods / seen.network.periods
    paid = {"unit_losses": {name: share * loss for name, loss in clearing.unit_losses.items()}}
    unproved = dict.fromkeys(("cost", "lower_bound", "gap"))
    return Outcome(clearing.model_copy(update=unproved | paid), outcome.offers, dispatches)


def first_periods(model: Model, boundary: Boundary, dispatch: Dispatch, count: int) -> Dispatch:
    totals = {"cost": float(period_costs(model, boundary, dispatch)[:count].sum())}
    totals["shortage_cost"] = float(shortage_costs(model, boundary, dispatch)[:count].sum())
    return at_periods(dispatch, range(count)).model_copy(update=totals)
