"""A study from a scenario, or from a whole case that is cut into its areas."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gridseam.core.errors import Fault, InputError
from gridseam.core.network import MAX_PERIODS, Area, Security, Terms
from gridseam.core.toml import validate
from gridseam.grids.chords import with_reach
from gridseam.grids.grid import Grid
from gridseam.grids.opendss import is_opendss
from gridseam.grids.split import Partition, split_grid
from gridseam.grids.tables import read_partition
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.feeder import FeederModel
from gridseam.scenario import ModelSpec, Study
from gridseam.scenario.actual import actual_model, steps_in_a_period
from gridseam.scenario.plan import MAX_STUDY_PERIODS, Plan, entered
from gridseam.scenario.reading import Cache
from gridseam.scenario.sampling import own_minutes
from gridseam.scenario.spec import Kind
from gridseam.security import split_lists
from gridseam.study.lone_feeder import lone_feeder_study

By = str | Path | Mapping[Any, Any]
"""`area`, `zone`, `none`, the path of a table, or the area of each bus by its number or name."""


_ONE_ROUND = Plan()


def is_scenario(source: object) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix.lower() == ".toml"


def partition_by(by: By, grid: Grid | None = None) -> Partition:
    """With the grid, buses may go by their names."""
    if not isinstance(by, str | Path):
        return by
    if (word := str(by).lower()) in ("area", "zone"):
        return "area" if word == "area" else "zone"
    if word == "none" and grid:
        return dict.fromkeys(grid.buses.number.tolist(), "1")
    if Path(by).suffix or Path(by).exists():
        return read_partition(by, grid)
    raise InputError(Fault(f"--by is {by!r}", "use area, zone, or the path of a table of buses and areas"))


def case_study(
    spec: ModelSpec,
    by: By = "area",
    periods: int | None = None,
    period_minutes: float | None = None,
    *,
    case: Grid | None = None,
    whole_series: bool = False,
    plan: Plan = _ONE_ROUND,
) -> Study:
    """Cut a case into areas, with its series. One area is solved whole."""
    kind: Kind = "feeder" if is_opendss(spec.case) or (case and case.phases) else "area"
    loaded, terms = load_case(
        spec, kind, periods, period_minutes, case=case, whole_series=whole_series, plan=plan
    )
    beyond = terms["periods"] - (periods or terms["periods"])
    study = replace(_cut(loaded, by, terms), plan=plan, beyond=beyond)
    if not plan.real_time:
        return study
    steps = steps_in_a_period(terms["period_minutes"], plan.real_time)
    actual = actual_model(spec, Path(), loaded, study.network, beyond, steps)
    terms = {"periods": terms["periods"] * steps, "period_minutes": plan.real_time}
    return replace(study, actual=_cut(actual, by, terms))


def _cut(loaded: Model, by: By, terms: Mapping[str, Any]) -> Study:
    terms = dict(terms)
    if isinstance(loaded, FeederModel):
        return lone_feeder_study(loaded, terms)
    if not isinstance(model := loaded.grid_model(), AreaModel):
        remedy = "name it under `lp` in a scenario"
        raise InputError(Fault("a linear program cannot be cut into areas", remedy))
    # Chords are laid for the whole grid, so that each part gets the same.
    whole = with_reach(model.over(terms["periods"], terms["period_minutes"]))
    split = split_grid(whole, partition_by(by, whole))
    listed = model.branch_lists()
    outages, monitored, lists = split_lists(split, listed.outages, listed.monitored, listed.make_up)
    # The split grid holds the loads and the stores now. The parts keep the model's other settings.
    bare = replace(model, load_scale=1.0, storage=(), periods=None)
    models = {name: replace(bare, grid=part, **lists[name]._asdict()) for name, part in split.grids.items()}
    if outages is not None or monitored is not None:
        terms["security"] = Security(outages=outages, monitored=monitored)
    if len(models) == 1:
        terms["areas"] = [Area(name=name, resident=True) for name in models]
    return Study(split.network.model_copy(update=terms), models, split=split)


def load_case(
    spec: ModelSpec,
    kind: Kind,
    periods: int | None = None,
    period_minutes: float | None = None,
    *,
    case: Grid | None = None,
    whole_series: bool = False,
    plan: Plan = _ONE_ROUND,
) -> tuple[Model, dict[str, Any]]:
    """The model, and the `periods` and `period_minutes` of its round.

    By default there are as many periods as its tables have. With none there is one, or with `whole_series`
    all of the case's own. `case` stands in for the spec's file.
    """
    asked = {"periods": periods, "period_minutes": period_minutes}
    if periods and periods > MAX_PERIODS and not plan.window:
        cause = f"a round has at most {MAX_PERIODS} periods"
        raise InputError(Fault(cause, "clear them in several, say with --window 24", field="periods"))
    if plan.window and periods and 0 < periods <= MAX_STUDY_PERIODS:
        asked["periods"] = None
    validate(Terms, {key: value for key, value in asked.items() if value is not None}, "options")
    spec = entered(spec) if plan.window else spec
    cache: Cache = {}
    load = partial(spec.load, Path(), kind, cost_segments=None, period_minutes=period_minutes, cache=cache)
    if periods and plan.look_ahead and (own := load(case=case).grid_model()):
        periods += plan.beyond(periods, period_minutes or own_minutes(own.grid) or 60.0, [own])
    model = load(periods=periods, case=case)
    if (own := model.grid_model()) and periods is None:
        whole_series = (
            whole_series or bool(plan.window) or bool(own.grid.units.committable.any())
        )  # it is decided over a day
        periods = own.own_periods
        if periods == 1 and whole_series and own.grid.series:
            periods = own.grid.series.periods
        if periods > MAX_PERIODS and not plan.window:
            cause = f"its series cover {periods} periods, and a round has at most {MAX_PERIODS}"
            remedy = "give `periods`, and `first_period` to start later; or a `window`, to clear them all"
            raise InputError(Fault(cause, remedy, source=own.grid.name))
        if own.grid.series and own.grid.series.periods != periods:
            model = load(periods=periods, case=case)
    minutes = period_minutes or (own_minutes(own.grid) if (own := model.grid_model()) else None) or 60.0
    lone = (periods or 1) == 1 and not period_minutes and minutes != 60
    if lone and isinstance(model, FeederModel) and model.grid.phases:
        note = f"the period lasts {minutes:g} minutes, one step of its shapes: `--period-minutes` changes it"
        model = replace(model, grid=replace(model.grid, notes=(*model.grid.notes, note)))
    return model, {"periods": periods or 1, "period_minutes": minutes}
