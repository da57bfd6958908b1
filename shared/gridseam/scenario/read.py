"""A scenario file as a network and its participants' models."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from gridseam.core.consent import Consent
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import MAX_PERIODS, Area, Feeder, Network, Record, Terms
from gridseam.core.text import listed
from gridseam.core.toml import read_toml, validate
from gridseam.grids.needs import reserves_for
from gridseam.grids.tables.planned import Planned
from gridseam.models.base import Model
from gridseam.models.labels import bus_fault
from gridseam.scenario.actual import actual_model, in_shorter_periods, steps_in_a_period
from gridseam.scenario.alignment import alignment_faults
from gridseam.scenario.file import AreaEntry, FeederEntry, ScenarioFile
from gridseam.scenario.keys import CommonKeys
from gridseam.scenario.limits import unrated_limit_mw
from gridseam.scenario.names import number_buses
from gridseam.scenario.plan import Plan, entered
from gridseam.scenario.planned import dealt_out, with_ties_out
from gridseam.scenario.products import product_faults
from gridseam.scenario.reading import Cache, resolve
from gridseam.scenario.spec import Kind, ModelSpec
from gridseam.scenario.study import Study

R = TypeVar("R", bound=Record)

_TABLES = ("area", "tie", "feeder")


@dataclass(frozen=True, kw_only=True)
class Scenario(Study):
    """A study that was read from a file."""

    specs: Mapping[str, ModelSpec]  # their paths are relative to `folder`
    folder: Path


def read_scenario(
    path: str | Path, *, cost_segments: int | None = None, power_flow: str | None = None, **common: Any
) -> Scenario:
    """Read a scenario and every file it names, or raise one InputError that lists the faults.

    The keywords override the file's keys: those of a model for each participant that they apply to.
    """
    path = Path(path)
    data = read_toml(path)
    if not data.get("area") and not data.keys() - ScenarioFile.model_fields.keys():
        raise InputError(Fault(f"{path} has no area", "add an [[area]] with a name and a case"))
    cache: Cache = {}
    raise_faults(number_buses({key: _entries(data, key) for key in _TABLES}, path.parent, cache), str(path))
    faults: list[Fault] = []
    file = _attempt(faults, ScenarioFile, data, path)
    whole = file is not None
    file = file or _sound_part(data)
    planned = _keys(Plan, file) | (
        {"baseline": str(resolve(path.parent, file.baseline))} if file.baseline else {}
    )
    planned |= {key: common.pop(key) for key in Plan.model_fields if key in common}
    plan = _attempt(faults, Plan, planned, path) or Plan()
    public = _public(file, data) | ({"periods": min(file.periods, MAX_PERIODS)} if plan.window else {})
    network = _attempt(faults, Network, public, path) if data.get("area") else None
    common |= {"cost_segments": cost_segments, "power_flow": power_flow}
    asked, named = common.pop("planned_outages", None), file.planned_outages
    calendar = (
        resolve(Path.cwd(), asked) if asked else resolve(path.parent, named).absolute() if named else None
    )
    overrides = {key: value for key, value in common.items() if value is not None}
    if "reserves" in overrides:
        overrides["reserves"] = str(resolve(Path.cwd(), str(overrides["reserves"])))
    specs = {entry.name: _spec(entry, "area", file, overrides) for entry in file.area}
    specs |= {entry.name: _spec(entry, "feeder", file, overrides) for entry in file.feeder}
    ties_out: list[Planned] = []
    if calendar and network and whole:
        specs, ties_out = dealt_out(calendar, overrides.get("time_zone", file.time_zone), network, specs)
    # Where the number of periods may itself be at fault, nothing is held against it.
    periods = file.periods if whole or "periods" in file.model_fields_set else None
    periods, beyond = periods if plan.window or file.periods <= MAX_PERIODS else None, 0
    if plan.window and periods:
        specs = {name: entered(spec) for name, spec in specs.items()}
        beyond = plan.beyond(
            periods, file.period_minutes, _load(file, specs, path.parent, None, cache)[0].values()
        )
    models, model_faults = _load(file, specs, path.parent, periods and periods + beyond, cache)
    model_faults += _boundary_faults(file, network if whole else None, models)
    raise_faults(faults + [fault.within(str(path)) for fault in model_faults])
    assert network is not None
    raise_faults(alignment_faults(models, specs, file.periods + beyond, file.period_minutes), str(path))
    raise_faults(
        product_faults(network, file.periods, models, shared=overrides.get("reserves") or file.reserves),
        str(path),
    )
    grids = [own.grid for model in models.values() if (own := model.grid_model())]
    products = validate(
        Terms, {"reserve": reserves_for(grids, network.reserve), "cap": network.cap}, str(path)
    )
    network = network.model_copy(update={"periods": file.periods + beyond, "reserve": products.reserve})
    if ties_out:
        network = with_ties_out(network, ties_out, specs, models)
    if "unrated_limit_mw" not in file.model_fields_set:
        network = network.model_copy(update={"unrated_limit_mw": unrated_limit_mw(network, models.values())})
    shared = _keys(Consent, file)
    entries: list[AreaEntry | FeederEntry] = [*file.area, *file.feeder]
    consents = {e.name: validate(Consent, shared | _keys(Consent, e), f"{path}: {e.name!r}") for e in entries}
    actual = None
    if plan.real_time:
        steps = steps_in_a_period(file.period_minutes, plan.real_time)
        real = {n: actual_model(specs[n], path.parent, m, network, beyond, steps) for n, m in models.items()}
        actual = Study(in_shorter_periods(network, steps), real)
    return Scenario(
        network,
        models,
        file.refine,
        None,
        consents,
        plan,
        {},
        beyond,
        actual,
        specs=specs,
        folder=path.parent,
    )


def _spec(entry: ModelSpec, kind: Kind, file: ScenarioFile, overrides: Mapping[str, Any]) -> ModelSpec:
    unset = {key: own for key, own in _keys(CommonKeys, file).items() if key not in entry.model_fields_set}
    return _part(ModelSpec, entry, {k: v for k, v in {**unset, **overrides}.items() if entry.takes(k, kind)})


def _attempt(faults: list[Fault], record: type[R], data: Mapping[str, Any], path: Path) -> R | None:
    try:
        return validate(record, data, str(path))
    except InputError as error:
        faults += error.faults
        return None


def _sound_part(data: Mapping[str, Any]) -> ScenarioFile:
    """The settings and entries of a faulty file that hold by themselves, so that they are still checked."""

    def holds(keys: Mapping[str, Any]) -> bool:
        return _attempt([], ScenarioFile, {"area": (), **keys}, Path()) is not None

    sound: dict[str, Any] = {}
    for key, value in data.items():  # of two that clash, the first stays
        if key not in _TABLES and holds(sound | {key: value}):
            sound[key] = value
    sound |= {key: [entry for entry in _entries(data, key) if holds({key: [entry]})] for key in _TABLES}
    return ScenarioFile.model_validate(sound)


def _entries(data: Mapping[str, Any], key: str) -> list[Any]:
    value = data.get(key, [])
    return value if isinstance(value, list) else [value]


def _public(file: ScenarioFile, data: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of the network. A faulty area stands in it by name, as others may rightly connect to it."""
    names = {str(entry.get("name")) for entry in _entries(data, "area") if isinstance(entry, dict)}
    faulty = [_attempt([], Area, {"name": name}, Path()) for name in names - {a.name for a in file.area}]
    # A fallback may rightly be at the end of a faulty tie.
    intact = all(len(getattr(file, key)) == len(_entries(data, key)) for key in _TABLES)
    areas = [_part(Area, entry, {} if intact else {"fallback_mw": {}}) for entry in file.area]
    return {key: getattr(file, key) for key in Terms.model_fields} | {
        "areas": [*areas, *filter(None, faulty)],
        "ties": file.tie,
        "equipment": file.equipment if intact else (),
        "groups": file.group if intact else (),
        "feeders": [_part(Feeder, entry) for entry in file.feeder],
    }


def _load(
    file: ScenarioFile, specs: Mapping[str, ModelSpec], folder: Path, periods: int | None, cache: Cache
) -> tuple[dict[str, Model], list[Fault]]:
    models: dict[str, Model] = {}
    owners: dict[Fault, list[str]] = defaultdict(list)  # those who share a file share its faults
    kinds: dict[str, Kind] = {entry.name: "area" for entry in file.area}
    kinds |= {entry.name: "feeder" for entry in file.feeder}
    for name, kind in kinds.items():
        try:
            models[name] = specs[name].load(
                folder, kind, periods=periods, period_minutes=file.period_minutes, cache=cache
            )
        except InputError as error:
            for fault in error.faults:
                owners[fault].append(f"{kind} {name!r}")
    return models, [fault.within(listed(names, 1)) for fault, names in owners.items()]


def _keys(record: type[Record], entry: Record) -> dict[str, Any]:
    """The keys that an entry sets, of those that belong to one of its base classes."""
    return {key: getattr(entry, key) for key in entry.model_fields_set & record.model_fields.keys()}


def _part(record: type[R], entry: Record, changes: Mapping[str, Any] = {}) -> R:
    return validate(record, _keys(record, entry) | dict(changes), "")


def _boundary_faults(
    file: ScenarioFile, network: Network | None, models: Mapping[str, Model]
) -> Iterator[Fault]:
    ends = [(f"tie {tie.name!r}, from", tie.from_) for tie in file.tie]
    ends += [(f"tie {tie.name!r}, to", tie.to) for tie in file.tie]
    ends += [(f"feeder {feeder.name!r}, parent", feeder.parent) for feeder in file.feeder]
    for place, end in ends:
        own = models[end.area].grid_model() if end.area in models else None
        if own and (fault := bus_fault(own.grid, end.bus)):
            yield fault.within(place)
    programs = {name: model for name, model in models.items() if not model.grid_model()}
    boundaries = network.boundaries() if network and programs else {}
    for name in filter(boundaries.__contains__, programs):
        yield from (fault.within(repr(name)) for fault in programs[name].boundary_faults(boundaries[name]))
