"""One model and one boundary, to be projected with no round around them."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.core.consent import Consent
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import Area, Boundary, Network, Terminal, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.core.toml import validate
from gridseam.grids.grid import Grid
from gridseam.grids.needs import reserves_for
from gridseam.lp.files import SUFFIXES
from gridseam.models.base import Model
from gridseam.models.labels import bus_fault
from gridseam.offers.tier import TierModel
from gridseam.projection.effort import Effort
from gridseam.round.offer import OfferTask
from gridseam.scenario import ModelSpec, Study, read_scenario
from gridseam.scenario.keys import CommonKeys
from gridseam.scenario.limits import unrated_limit_mw
from gridseam.study.cores import project_here
from gridseam.study.inputs import is_scenario, load_case
from gridseam.study.previous import read_focus
from gridseam.study.request import consent_keys, refuse_with_scenario, some, unfocused_bundles, with_terms
from gridseam.study.tiers import Hierarchy

_OUTSIDE = " outside"


@dataclass(frozen=True)
class Subject:
    model: Model
    boundary: Boundary
    notes: list[str]
    consent: Consent
    variables: Mapping[int, str] = field(default_factory=dict)
    """For a user's own LP, the variable that each boundary bus stands for."""

    focus: tuple[Setpoint, ...] = ()
    grid: Grid | None = None
    """The one that its boundary buses belong to."""

    def label(self, bus: int) -> str:
        return self.grid.bus_label(bus) if self.grid else str(bus)


def requested_subject(source: str, asked: Mapping[str, Any], effort: Effort) -> Subject:
    """`asked` has the options that the user set, under the names of the flags."""
    consent, variables = consent_keys(asked), dict[int, str]()
    if asked.get("pq_chart"):
        asked = {"power_flow": "ac", **asked}
    if is_scenario(source):
        refuse_with_scenario(asked)
        study: Study = read_scenario(source, **some(asked, *CommonKeys.model_fields))
        name = _sender(study, source, asked.get("participant"))
    elif "participant" in asked or "previous" in asked:
        flag = "--participant" if "participant" in asked else "--previous"
        raise InputError(Fault(f"{flag} is for a scenario", "with a case, give --boundary or --feeder"))
    elif ("feeder" in asked) == ("boundary" in asked):
        raise InputError("give exactly one of --boundary (such as --boundary 1,3) and --feeder")
    else:
        study, variables = _alone(source, asked)
        (name,) = study.models
    study = with_terms(study, asked).consenting(consent, "vertices")
    if asked.get("pq_chart") and not study.models[name].nonlinear():
        raise InputError(Fault("--pq-chart is for a feeder under AC", "give --feeder, or name a feeder"))
    return replace(_subject(study, name, effort, asked.get("previous")), variables=variables)


def _subject(study: Study, name: str, effort: Effort, previous: Path | None) -> Subject:
    """A participant as its agent sees it. A middle tier gets its feeders' offers first."""
    levels, model = Hierarchy.of(study.network), study.models[name]
    boundaries = study.boundaries | levels.top.boundaries()
    focus, notes = read_focus(previous, study.network) if previous else ({}, unfocused_bundles(study))
    parents = {feeder.name: feeder.parent.area for feeder in study.network.feeders}
    own, host = model.grid_model(), study.models[parents.get(name, name)].grid_model()
    notes += [*model.notes(), *(own.warnings(boundaries[name]) if own else ())]
    if feeders := levels.tiers.get(name):
        tasks = [
            OfferTask(study.models[f.name], boundaries[f.name], effort, consent=study.consent(f.name))
            for f in feeders
        ]
        model = TierModel(model, feeders, {each.participant: each.offer for each in project_here(tasks)})
    points, grid = tuple(focus.get(name, ())), host.grid if host else None
    return Subject(model, boundaries[name], notes, study.consent(name), focus=points, grid=grid)


def _sender(study: Study, path: str, name: str | None) -> str:
    levels = Hierarchy.of(study.network)
    senders = [*levels.tiers, *levels.leaves]
    if name in study.resident:
        raise InputError(Fault(f"{name!r} is resident and sends nothing", "name another participant"))
    if name is None or name not in senders:
        close = ", ".join(get_close_matches(name or "", senders, n=1) or senders[:5])
        raise InputError(f"name one of the participants of {path} with --participant, such as {close}")
    return name


def _alone(case: str, asked: Mapping[str, Any]) -> tuple[Study, dict[int, str]]:
    """A case or an LP with a controllable tie at each boundary bus, and the variables of an LP."""
    feeder, variables = "feeder" in asked, dict[int, str]()
    keys = some(asked, *ModelSpec.model_fields)
    if Path(case).suffix.lower() in SUFFIXES:
        if feeder:
            raise InputError(Fault("a linear program has no substation", "name its exports with --boundary"))
        variables = _variables(_listed(asked["boundary"]))
        keys = some(keys, *keys.keys() - {"case"}) | {"lp": case, "exports": variables}
    spec = validate(ModelSpec, keys, "options")
    model, terms = load_case(spec, "feeder" if feeder else "area", **some(asked, "periods", "period_minutes"))
    if not (own := model.grid_model()):
        buses = list(variables)
    elif feeder:
        buses = [int(own.grid.buses.number[np.argmax(own.grid.buses.reference & own.grid.buses.on)])]
    else:
        buses = _buses(asked["boundary"], own.grid)
    name = "".join(filter(str.isprintable, Path(case).stem)).strip()[:100] or "case"
    ties = [
        Tie.model_validate(
            {
                "name": f"export at bus {bus}",
                "from": Terminal(area=name, bus=bus),
                "to": Terminal(area=name + _OUTSIDE, bus=bus),
                "limit_mw": asked.get("limit_mw"),
                "controllable": True,
            }
        )
        for bus in buses
    ]
    terms["reserve"] = reserves_for([own.grid] if own else [])
    network = Network(areas=[Area(name=name), Area(name=name + _OUTSIDE)], ties=ties, **terms)
    network = network.model_copy(update={"unrated_limit_mw": unrated_limit_mw(network, [model])})
    return Study(network, {name: model}), variables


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


def _buses(boundary: str, grid: Grid) -> list[int]:
    """A name may hold spaces, and between double quotes, commas. Digits alone are a number."""
    items = [
        item.strip() for item in next(csv.reader([" ".join(boundary.split())], skipinitialspace=True), [])
    ]
    names = grid.names("buses")
    if not names.rows or not re.search(r"[^\d,;\s]", boundary):
        items = _listed(boundary)
    buses, faults = [], []
    for item in filter(None, items):
        bus = int(item) if item.isdecimal() and len(item) < 16 else item
        if not names.rows and isinstance(bus, str):
            faults.append(Fault(f"{item!r} is not a bus number", "list buses, as in --boundary 1,3"))
        elif fault := bus_fault(grid, bus):
            faults.append(fault)
        elif (number := grid.bus_number(bus)) in buses:
            faults.append(
                Fault(f"bus {item} is listed twice", "ties at one bus make one export, so list it once")
            )
        else:
            buses.append(number)
    raise_faults(faults, "--boundary")
    return buses
