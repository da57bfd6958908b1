"""One model and one boundary, to be projected with no round around them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from gridseam.consent import Consent
from gridseam.errors import InputError
from gridseam.lp.files import SUFFIXES
from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.network import Area, Boundary, Network, Terminal, Tie
from gridseam.offers.tier import TierModel
from gridseam.projection.effort import Effort
from gridseam.scenario import ModelSpec
from gridseam.scenario.limits import unrated_limit_mw
from gridseam.scenario.spec import bus_fault
from gridseam.study.cores import Task, project_here
from gridseam.study.inputs import Study, scenario_study
from gridseam.study.tiers import Levels
from gridseam.toml import raise_faults, validate

_OUTSIDE = " outside"


@dataclass(frozen=True)
class Subject:
    model: Model
    boundary: Boundary
    notes: list[str]
    consent: Consent
    variables: Mapping[int, str] = field(default_factory=dict)
    """For a user's own LP, the variable that each boundary bus stands for."""


def case_subject(
    case: str,
    boundary: str | None,
    limit_mw: float | None,
    keys: Mapping[str, object],
    consent_keys: Mapping[str, object],
) -> Subject:
    """A case at the buses that `boundary` lists, or with None, a feeder. `keys` are a `ModelSpec`'s."""
    names = [] if boundary is None else _listed(boundary)
    variables: dict[int, str] = {}
    if Path(case).suffix.lower() in SUFFIXES:
        if boundary is None:
            raise InputError("a linear program has no substation: name its export variables with --boundary")
        variables = _variables(names)
        source: dict[str, object] = {"lp": case, "exports": variables}
    else:
        source = {"case": case}
    spec = validate(ModelSpec, source | dict(keys), "options")
    model = spec.load(Path(), "feeder" if boundary is None else "area", periods=1)
    if not isinstance(model, GridModel):
        buses = list(variables)
    elif boundary is None:
        buses = [int(model.grid.buses.number[np.argmax(model.grid.buses.reference & model.grid.buses.on)])]
    else:
        buses = _buses(names, model)
    own = "".join(filter(str.isprintable, Path(case).stem)).strip()[:100] or "case"
    ties = [
        Tie.model_validate(
            {
                "name": f"export at bus {bus}",
                "from": Terminal(area=own, bus=bus),
                "to": Terminal(area=own + _OUTSIDE, bus=bus),
                "limit_mw": limit_mw,
                "controllable": True,
            }
        )
        for bus in buses
    ]
    network = Network(areas=[Area(name=own), Area(name=own + _OUTSIDE)], ties=ties)
    network = network.model_copy(update={"unrated_limit_mw": unrated_limit_mw(network, [model])})
    study = Study(network, {own: model}).consenting(consent_keys, "vertices")
    return Subject(model, network.boundary(own), study.notes, study.consent(own), variables)


def scenario_subject(
    path: str,
    participant: str | None,
    cost_segments: int | None,
    effort: Effort,
    consent_keys: Mapping[str, object],
) -> Subject:
    """A scenario's participant as its agent sees it. A middle tier gets its feeders' offers first."""
    study = scenario_study(path, cost_segments).consenting(consent_keys, "vertices")
    levels = Levels.of(study.network)
    senders = [*levels.tiers, *levels.leaves]
    if participant in study.resident:
        raise InputError(f"{participant!r} is resident and sends nothing: name another participant")
    if participant not in senders:
        close = get_close_matches(participant or "", senders, n=1) or senders[:5]
        raise InputError(
            f"name one of the participants of {path} with --participant, such as {', '.join(close)}"
        )
    boundaries = study.network.boundaries() | levels.top.boundaries()
    model = study.models[participant]
    notes = Study(study.network, {participant: model}).notes
    if feeders := levels.tiers.get(participant):
        tasks = [
            Task(study.models[f.name], boundaries[f.name], effort, consent=study.consent(f.name))
            for f in feeders
        ]
        offers = {name: offer for name, offer, _ in project_here(tasks)}
        model = TierModel(model, feeders, offers)
    return Subject(model, boundaries[participant], notes, study.consent(participant))


def _listed(boundary: str) -> list[str]:
    names = [name for name in re.split(r"[,;\s]+", re.sub(r"\s*=\s*", "=", boundary)) if name]
    if not names:
        raise InputError("--boundary is empty: list buses, as in --boundary 1,3")
    return names


def _variables(names: list[str]) -> dict[int, str]:
    """From `p_north,p_south`, which go by 1 and 2, or from `7=p_north,9=p_south`."""
    pairs = [re.fullmatch(r"([0-9]{1,15})=(.+)", name) for name in names]
    variables = {int(pair[1]): pair[2] for pair in pairs if pair} or dict(enumerate(names, 1))
    if len(set(variables.values())) < len(names):
        raise InputError("--boundary: name each variable once, as in p_north,p_south or 7=p_north,9=p_south")
    return variables


def _buses(names: list[str], model: GridModel) -> list[int]:
    raise_faults(
        [
            f"--boundary: {name!r} is not a bus number: list buses, as in --boundary 1,3"
            for name in names
            if not (name.isdecimal() and len(name) < 16)
        ]
    )
    buses = [int(name) for name in names]
    faults = [bus_fault(model.grid, bus) for bus in buses]
    faults += [
        f"bus {bus} is listed twice: ties at one bus make one export, so list it once"
        for bus in buses
        if buses.count(bus) > 1
    ]
    raise_faults([f"--boundary: {fault}" for fault in faults if fault])
    return buses
