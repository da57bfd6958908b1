"""A result's tables by bus, unit, branch and store, by name: each participant's, and a whole case's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridseam.grids.grid import Grid
from gridseam.grids.split import Split
from gridseam.scenario import Study
from gridseam.study.outcome import Outcome
from gridseam.study.result import ParticipantResult

_FROM_DISPATCH = (
    "generation_mvar",
    "dc_lines_mw",
    "storage_mw",
    "stored_mwh",
    "voltages_pu",
    "committed",
    "shed_mw",
    "charging_kw",
    "heat_pump_kw",
    *("reserve_up_mw", "reserve_down_mw", "reserves_mw", "store_reserves_mw"),
)
_NAMED = {"unit_names": "units", "branch_names": "branches", "store_names": "stores"}


def own_tables(study: Study, best: Outcome) -> dict[str, dict[str, Any]]:
    """By participant. What a whole case lists undivided is not repeated for its parts."""
    # An area's duals are the whole grid's prices only if its setpoint came from everyone's true costs.
    priced = all(o.exact and not o.blurred for o in best.offers.values())
    found, commits = {}, any(dispatch.committed for dispatch in best.dispatches.values())
    for name, dispatch in best.dispatches.items():
        boundary = study.boundaries[name]
        tables = {key: table for key in _FROM_DISPATCH if any(table := getattr(dispatch, key))}
        found[name] = tables
        tables["generation_mw"] = dispatch.generation_mw or [[]] * boundary.periods
        tables["unit_losses"] = dispatch.unit_losses or None
        if not (model := study.models[name].grid_model()):
            continue
        horizon, output_mw = model.horizon(boundary), np.array(tables["generation_mw"])
        if commits and not dispatch.committed:
            tables["committed"] = horizon.may_run.astype(int).tolist()
        tables["chord_error"] = model.chord_error(boundary, output_mw)
        if (curtailed := horizon.curtailment_mw(output_mw)) is not None:
            tables["curtailment_mw"] = curtailed.tolist()
            tables["curtailed_mwh"] = float(horizon.store_hours @ curtailed.sum(axis=1))
        if name in study.resident or (priced and not study.split):
            tables["bus_prices"] = dispatch.bus_prices or None
        if tables.get("bus_prices") or dispatch.voltages_pu or dispatch.shed_mw:
            tables["bus_numbers"] = model.grid.buses.number.tolist()
        if not study.split:
            tables |= _names(horizon.grid) | {"flows_mw": dispatch.flows_mw}
    return found


def whole_tables(split: Split, best: Outcome, entries: Mapping[str, ParticipantResult]) -> dict[str, Any]:
    def each(key: str) -> dict[str, Any]:
        return {name: table for name, own in best.dispatches.items() if (table := getattr(own, key))}

    whole, ties = split.whole, best.clearing.flows_mw
    tables: dict[str, Any] = {
        "generation_mw": split.generation_mw(each("generation_mw")),
        "flows_mw": split.flows_mw(each("flows_mw"), ties),
    }
    if curtailed := {name: entry.curtailment_mw for name, entry in entries.items() if entry.curtailment_mw}:
        tables["curtailment_mw"] = split.generation_mw(curtailed)
    if whole.dc_lines:
        tables["dc_lines_mw"] = split.dc_lines_mw(each("dc_lines_mw"), ties)
    if len(whole.stores.on):
        tables |= {key: split.by_store(each(key)) for key in ("storage_mw", "stored_mwh")}
    if on := {name: entry.committed for name, entry in entries.items() if entry.committed}:
        losses = {name: [own] for name, own in each("unit_losses").items()}
        tables |= {
            "committed": split.generation_mw(on).astype(int),
            "unit_losses": split.generation_mw(losses)[0],
        }
    for key, rows in (("charging_kw", whole.devices.sessions), ("heat_pump_kw", whole.devices.heat_pumps)):
        if len(rows):
            tables[key] = split.by_device(each(key), rows.bus)
    if shed := each("shed_mw"):
        tables |= {"shed_mw": split.bus_prices(shed), "bus_numbers": whole.buses.number}
    if all(e.exact and not e.blurred for e in entries.values()):
        tables |= {"bus_prices": split.bus_prices(each("bus_prices")), "bus_numbers": whole.buses.number}
    tables |= {
        key: split.generation_mw(own) for key in ("reserve_up_mw", "reserve_down_mw") if (own := each(key))
    }
    found = {key: table.tolist() for key, table in tables.items()}
    for key, join in (("reserves_mw", split.generation_mw), ("store_reserves_mw", split.by_store)):
        if parts := each(key):
            products = next(iter(parts.values()))
            found[key] = {p: join({name: own[p] for name, own in parts.items()}).tolist() for p in products}
    return found | _names(whole) | {"bus_names": _buses(whole)}


def bus_names(study: Study, name: str) -> dict[int, str] | None:
    """A participant's. For a part of a whole case, those at its boundary."""
    model = study.models[name].grid_model()
    names = _buses(model.grid) if model else None
    if names and study.split:
        return {bus: names[bus] for bus in study.boundaries[name].buses if bus in names} or None
    return names


def period_labels(study: Study) -> tuple[str, ...] | None:
    """Those of the sources that have any, if they agree."""
    models = filter(None, (model.grid_model() for model in study.models.values()))
    found = {model.grid.series.labels for model in models if model.grid.series} - {()}
    labels = found.pop() if len(found) == 1 else ()
    return labels if len(labels) == study.network.periods else None


def _names(grid: Grid) -> dict[str, list[str]]:
    named = {key: table for key, table in _NAMED.items() if _is_named(grid, table)}
    devices = {"session_names": grid.devices.sessions, "heat_pump_names": grid.devices.heat_pumps}
    found = {key: list(rows.key) for key, rows in devices.items() if len(rows)}
    return found | {key: list(grid.names(table).shown) for key, table in named.items()}


def _buses(grid: Grid) -> dict[int, str] | None:
    if not _is_named(grid, "buses"):
        return None
    return dict(zip(grid.buses.number.tolist(), grid.names("buses").shown, strict=True))


def _is_named(grid: Grid, table: str) -> bool:
    rows = getattr(grid, table)
    return any(rows.name) or any(rows.given_name)
