"""What the benchmarks run on: the reference scenarios, and seeded ones of the same kind."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gridseam import read_case
from gridseam.grids.costs import Polynomial
from gridseam.grids.grid import Grid, take
from gridseam.models.grid_model import GridModel
from gridseam.scenario import ModelSpec, Study, read_scenario
from gridseam.study.inputs import case_study

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
COST_SEGMENTS = 4

Document = dict[str, Any]
"""The content of a scenario file."""

# Each system's case, and the range of its areas' load scales.
SYSTEMS = {
    "rts24": ("matpower:case24_ieee_rts", (0.75, 1.0)),
    "sg200": ("matpower:case_ACTIVSg200", (1.0, 1.35)),
    "sg500": ("matpower:case_ACTIVSg500", (0.75, 1.0)),
}
_VARIANTS: dict[str, Document] = {"": {}, "dc": {"coupling": "dc"}, "six": {"ties": 6, "controllable": True}}
_TIE_SHARE = 0.15
_TRANSMISSION_KV = 100


def area_scenario(
    system: str,
    count: int,
    *,
    ties: int = 3,
    coupling: str = "aggregate",
    controllable: bool = False,
    seed: int = 0,
) -> Document:
    """A ring of areas with chords, so that each has `ties` ties at distinct transmission buses."""
    case, loads = SYSTEMS[system]
    grid, random = read_case(case), np.random.default_rng(seed)
    areas = [
        {
            "name": f"a{i + 1}",
            "case": case,
            "cost_scale": _draw(random, 0.7, 1.3),
            "load_scale": _draw(random, *loads),
        }
        for i in range(count)
    ]
    buses = [tie_buses(grid, ties, random) for _ in areas]
    lines = [
        {
            "name": f"t{number}",
            "from": {"area": areas[start]["name"], "bus": buses[start].pop()},
            "to": {"area": areas[end]["name"], "bus": buses[end].pop()},
            "limit_mw": tie_limit_mw(grid),
        }
        | ({"controllable": True} if controllable else {"reactance": _draw(random, 0.03, 0.12)})
        for number, (start, end) in enumerate(_ring_with_chords(count, ties), 1)
    ]
    return {"cost_segments": COST_SEGMENTS, "coupling": coupling, "area": areas, "tie": lines}


def feeder_scenario(count: int, *, seed: int = 0) -> Document:
    """Feeders of 13 buses at the load buses of a resident RTS-24."""
    case, random = SYSTEMS["rts24"][0], np.random.default_rng(seed)
    buses = read_case(case).buses
    feeders = [
        {
            "name": f"f{i + 1}",
            "case": str(REFERENCE / "ieee13-der.m"),
            "parent": {"area": "tso", "bus": int(random.choice(buses.number[buses.load_mw > 0]))},
            "limit_mw": 5,
            "load_scale": _draw(random, 0.7, 1.0),
            "cost_scale": _draw(random, 0.7, 1.4),
        }
        for i in range(count)
    ]
    tso = {"name": "tso", "case": case, "resident": True, "load_scale": 0.85}
    return {"cost_segments": COST_SEGMENTS, "area": [tso], "feeder": feeders}


def feeder_grid(copies: int, *, seed: int | None = None) -> Grid:
    """13-bus feeders that share their root: the first `copies` of dn2401's 200. A seed redraws the DERs."""
    grid = read_case(REFERENCE / "dn2401.m")
    buses, units, branches = (
        np.flatnonzero(numbers // 1000 < copies)
        for numbers in (grid.buses.number, grid.units.bus, grid.branches.to_bus)
    )
    grid = replace(
        grid,
        name=f"dn{len(buses)}",
        buses=take(grid.buses, buses),
        units=take(grid.units, units),
        branches=take(grid.branches, branches),
    )
    if seed is None:
        return grid
    old = grid.units
    draws = np.random.default_rng(seed).uniform((0.7, 2.0, 5.0), (1.6, 9.0, 30.0), (len(units) - 1, 3))
    max_mw = np.append(old.max_mw[0], draws[:, 0])
    max_mvar = np.append(old.max_mvar[0], 0.2 * draws[:, 0])
    costs = (old.cost[0], *(Polynomial((square, linear, 0.0)) for _, square, linear in draws.tolist()))
    return replace(grid, units=replace(old, max_mw=max_mw, min_mvar=-max_mvar, max_mvar=max_mvar, cost=costs))


def tie_buses(grid: Grid, count: int, random: np.random.Generator) -> list[int]:
    candidates = grid.buses.number[grid.buses.base_kv >= _TRANSMISSION_KV]
    return [int(bus) for bus in random.choice(candidates, count, replace=False)]


def tie_limit_mw(grid: Grid) -> int:
    return round(_TIE_SHARE * float(grid.units.max_mw[grid.live_units()].sum()))


def write(document: Document, path: Path) -> Path:
    """Save a scenario for `gridseam run`."""
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path


def study_of(document: Document) -> Study:
    with tempfile.TemporaryDirectory() as folder:
        return read_scenario(write(document, Path(folder) / "scenario.toml"))


def load(name: str, seed: int | None = None) -> Study:
    """A whole case such as `pglib:case39_epri`, or a scenario such as `sg500x40`, `sg200x20-six` or `td800`.

    With ` by zone` or ` by area` after it, a case has 4 cost segments. Without a seed, a scenario
    is the reference file of that name if there is one, and else has seed 0.
    """
    if ":" in name:
        case, _, by = name.partition(" by ")
        return case_study(ModelSpec(case=case, cost_segments=4 if by else None), by or "area")
    if seed is None and (REFERENCE / f"{name}.toml").exists():
        return read_scenario(REFERENCE / f"{name}.toml")
    if name == "td-dn2401":
        study = load(name)
        feeder = study.models["f1"]
        assert isinstance(feeder, GridModel)
        return replace(
            study, models={**study.models, "f1": replace(feeder, grid=feeder_grid(200, seed=seed))}
        )
    return study_of(_generated(name, seed or 0))


def with_loads(study: Study, factor: float) -> Study:
    """The same study with every load multiplied."""
    models = {}
    for name, model in study.models.items():
        assert isinstance(model, GridModel)
        models[name] = replace(model, load_scale=(factor * np.asarray(model.load_scale)).tolist())
    return replace(study, models=models)


def _generated(name: str, seed: int) -> Document:
    if name.startswith("td"):
        return feeder_scenario(int(name[2:]), seed=seed)
    size, _, variant = name.partition("-")
    options = _VARIANTS[variant]
    if size == "ring3":
        return area_scenario("rts24", 3, ties=2, seed=seed, **options)
    system, _, count = size.partition("x")
    return area_scenario(system, int(count), seed=seed, **options)


def _ring_with_chords(count: int, ties: int) -> list[tuple[int, int]]:
    if count < 2 or ties < 2 or (ties % 2 and count % 2):
        raise ValueError(f"{count} areas cannot have {ties} ties each: use 2 or more, and not both odd")
    strides = [(2 ** (power + 1) - 1) % count or 1 for power in range(ties // 2)]
    pairs = [(i, (i + stride) % count) for stride in strides for i in range(count)]
    return pairs + [(i, i + count // 2) for i in range(count // 2 * (ties % 2))]


def _draw(random: np.random.Generator, low: float, high: float) -> float:
    return round(float(random.uniform(low, high)), 3)
