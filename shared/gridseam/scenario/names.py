"""Buses that a scenario names. The network holds only their numbers, so no name leaves an area."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gridseam.core.errors import Fault, InputError
from gridseam.core.toml import validate
from gridseam.scenario.reading import Cache
from gridseam.scenario.spec import ModelSpec

_ENDS = (("tie", "from"), ("tie", "to"), ("feeder", "parent"))


def number_buses(tables: Mapping[str, list[Any]], folder: Path, cache: Cache) -> Iterator[Fault]:
    """Replace each name by its number, in a file's entries as parsed. Other slips are left to be found."""
    entries = {key: [entry for entry in table if isinstance(entry, dict)] for key, table in tables.items()}
    cases = {str(area.get("name")): area["case"] for area in entries["area"] if "case" in area}

    def number(area: str, bus: str) -> int:
        return validate(ModelSpec, {"case": cases[area]}, "").grid(folder, cache).bus_number(bus)

    for table, key in _ENDS:
        for entry in entries[table]:
            end = entry.get(key)
            if isinstance(end, dict) and isinstance(end.get("bus"), str) and str(end.get("area")) in cases:
                try:
                    end["bus"] = number(str(end["area"]), end["bus"])
                except InputError as error:
                    yield from error.within(f"{table} {entry.get('name')!r}, {key}").faults
    for area in entries["area"]:
        name, fallbacks = str(area.get("name")), area.get("fallback_mw")
        if name in cases and isinstance(fallbacks, dict):
            try:
                # A table's keys are always text, so here digits are a number.
                area["fallback_mw"] = {
                    bus if bus.isdecimal() else number(name, bus): mw for bus, mw in fallbacks.items()
                }
            except InputError as error:
                yield from error.within(f"area {name!r}, fallback_mw").faults
