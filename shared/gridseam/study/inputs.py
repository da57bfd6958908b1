"""What a study starts from: a scenario, or a whole case cut into its areas."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from gridseam.consent import Consent, FormChoice
from gridseam.errors import InputError
from gridseam.grids.split import Partition, Split, split_grid
from gridseam.grids.tables import read_partition
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.network import Area, Network
from gridseam.scenario import ModelSpec, Refine, read_scenario
from gridseam.toml import validate


@dataclass(frozen=True)
class Study:
    network: Network
    models: Mapping[str, Model]
    refine: Refine | None = None
    split: Split | None = None  # of a whole case
    consents: Mapping[str, Consent] = field(default_factory=dict)

    def consent(self, name: str) -> Consent:
        return self.consents.get(name, Consent())

    def consenting(self, keys: Mapping[str, object], default_form: FormChoice) -> Self:
        """With these keys in every consent, and this form in those that name none."""
        consents = {}
        for name in self.models:
            own = self.consent(name).model_dump(exclude_unset=True)
            consents[name] = validate(Consent, {"form": default_form} | own | dict(keys), "options")
        return replace(self, consents=consents)

    @cached_property
    def resident(self) -> dict[str, Model]:
        return {area.name: self.models[area.name] for area in self.network.areas if area.resident}

    @property
    def notes(self) -> list[str]:
        """What the sources hold and the models leave out."""
        grids = [model.grid for model in self.models.values() if isinstance(model, GridModel)]
        notes = [f"{grid.name}: {note}" for grid in grids for note in grid.notes]
        return list(dict.fromkeys([*notes, *(self.split.notes if self.split else ())]))


def is_scenario(source: str | Path) -> bool:
    return Path(source).suffix.lower() == ".toml"


def scenario_study(path: str | Path, cost_segments: int | None = None) -> Study:
    scenario = read_scenario(path, cost_segments=cost_segments)
    return Study(scenario.network, scenario.models, scenario.refine, consents=scenario.consents)


def partition_by(by: str) -> Partition:
    """What `--by` names: a column of the case, or a table."""
    if by.lower() in ("area", "zone"):
        return "area" if by.lower() == "area" else "zone"
    if Path(by).suffix or Path(by).exists():
        return read_partition(by)
    raise InputError(f"--by is {by!r}: use area, zone, or the path of a table of buses and areas")


def case_study(spec: ModelSpec, by: str = "area") -> Study:
    """Cut a case by `area`, `zone`, a table of buses and areas, or `none`. One area is solved whole."""
    model = spec.load(Path(), "area", periods=1)
    if not isinstance(model, AreaModel):
        raise InputError("a linear program cannot be cut into areas: name it under `lp` in a scenario")
    grid = model.grid
    whole = by.lower() == "none"
    split = split_grid(grid, dict.fromkeys(grid.buses.number.tolist(), "1") if whole else partition_by(by))
    models = {
        name: AreaModel(part, load_scale=model.load_scale, cost_segments=model.cost_segments)
        for name, part in split.grids.items()
    }
    network = split.network
    if len(models) == 1:
        network = network.model_copy(update={"areas": [Area(name=name, resident=True) for name in models]})
    return Study(network, models, split=split)
