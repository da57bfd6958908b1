"""A scenario file as a network and its participants' models."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from gridseam.errors import InputError
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.custom import CustomModel
from gridseam.network import Area, Feeder, Network, Record, Terms
from gridseam.scenario.file import AreaEntry, Refine, ScenarioFile
from gridseam.scenario.limits import unrated_limit_mw
from gridseam.scenario.spec import Cache, ModelSpec, bus_fault
from gridseam.toml import raise_faults, read_toml, validate

R = TypeVar("R", bound=Record)


@dataclass(frozen=True)
class Scenario:
    network: Network
    models: Mapping[str, Model]
    specs: Mapping[str, ModelSpec]  # their paths are relative to `folder`
    folder: Path
    refine: Refine | None = None


def read_scenario(path: str | Path, *, cost_segments: int | None = None) -> Scenario:
    """Read a scenario and every file it names, or raise one InputError that lists the faults.

    `cost_segments` overrides the file's.
    """
    path = Path(path)
    data = read_toml(path)
    if not data.get("area") and not data.keys() - ScenarioFile.model_fields.keys():
        raise InputError(f"{path} has no area: add an [[area]] with a name and a case")
    file = validate(ScenarioFile, data, str(path))
    entries = (*file.area, *file.feeder)
    faults: list[str] = []
    public = {key: getattr(file, key) for key in Terms.model_fields} | {
        "areas": [_part(Area, entry) for entry in file.area],
        "ties": file.tie,
        "feeders": [_part(Feeder, entry) for entry in file.feeder],
    }
    network = None
    try:
        network = validate(Network, public, str(path))
    except InputError as error:
        faults += str(error).splitlines()

    override = {} if cost_segments is None else {"cost_segments": cost_segments}
    specs = {entry.name: _part(ModelSpec, entry, {} if entry.lp else override) for entry in entries}
    models: dict[str, Model] = {}
    cache: Cache = {}
    owners: dict[str, list[str]] = defaultdict(list)  # by fault, which those who share a file have in common
    for entry in entries:
        is_area = isinstance(entry, AreaEntry)
        try:
            models[entry.name] = specs[entry.name].load(
                path.parent,
                "area" if is_area else "feeder",
                cost_segments=file.cost_segments,
                periods=file.periods,
                cache=cache,
            )
        except InputError as error:
            for line in str(error).splitlines():
                owners[line].append(f"{'area' if is_area else 'feeder'} {entry.name!r}")
    for line, names in owners.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        faults.append(f"{path}: {names[0]}{others}: {line}")
    faults += [f"{path}: {fault}" for fault in _boundary_faults(file, network, models)]
    raise_faults(faults)
    assert network is not None
    if "unrated_limit_mw" not in file.model_fields_set:
        network = network.model_copy(update={"unrated_limit_mw": unrated_limit_mw(network, models.values())})
    return Scenario(network, models, specs, path.parent, file.refine)


def _part(record: type[R], entry: Record, changes: Mapping[str, Any] = {}) -> R:
    """The keys of an entry that belong to one of its base classes."""
    keys = entry.model_fields_set & record.model_fields.keys()
    return validate(record, {key: getattr(entry, key) for key in keys} | dict(changes), "")


def _boundary_faults(
    file: ScenarioFile, network: Network | None, models: Mapping[str, Model]
) -> Iterator[str]:
    ends = [(f"tie {tie.name!r}, from", tie.from_) for tie in file.tie]
    ends += [(f"tie {tie.name!r}, to", tie.to) for tie in file.tie]
    ends += [(f"feeder {feeder.name!r}, parent", feeder.parent) for feeder in file.feeder]
    for place, end in ends:
        model = models.get(end.area)
        if isinstance(model, AreaModel) and (fault := bus_fault(model.grid, end.bus)):
            yield f"{place}: {fault}"
    custom = {name: model for name, model in models.items() if isinstance(model, CustomModel)}
    boundaries = network.boundaries() if network and custom else {}
    for name in filter(boundaries.__contains__, custom):
        yield from (f"{name!r}: {fault}" for fault in custom[name].boundary_faults(boundaries[name]))
