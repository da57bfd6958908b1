"""One table of planned outages for a whole scenario: its ties, and its participants' branches and units."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from gridseam.core.network import Feeder, Network, Tie, TiePeriod
from gridseam.core.text import listed
from gridseam.grids.stamps import StampError, moment_of, zone_named
from gridseam.grids.tables.planned import Planned, read_planned
from gridseam.grids.times import RoundTimes
from gridseam.models.base import Model
from gridseam.scenario.spec import ModelSpec

Line = TypeVar("Line", Tie, Feeder)


def dealt_out(
    path: Path, zone: str | None, network: Network, specs: Mapping[str, ModelSpec]
) -> tuple[dict[str, ModelSpec], list[Planned]]:
    """The specs, each with the rows that name it under `area`, and the rows of the ties."""
    table, planned = read_planned(path, zone_named(zone))
    ties, dealt = [tie.name for tie in network.connections()], dict(specs)
    for row in planned:
        spec = specs.get(row.area)
        if not row.area and (row.table != "branches" or row.name not in ties):
            remedy = f"name one of {listed(ties)}, or say whose it is in a column `area`"
            table.fault(row.index, f"{row.name!r} is not a tie: {remedy}")
        elif row.area and (spec is None or spec.case is None):
            table.fault(row.index, f"area {row.area!r} is not a participant with a case: correct it")
        elif spec and spec.planned_outages:
            table.fault(row.index, f"{row.area!r} has `planned_outages` of its own: move this row there")
        elif spec:
            dealt[row.area] = spec.model_copy(update={"planned_outages": str(path), "outage_area": row.area})
    table.check()
    return dealt, [row for row in planned if not row.area]


def with_ties_out(
    network: Network, planned: list[Planned], specs: Mapping[str, ModelSpec], models: Mapping[str, Model]
) -> Network:
    """The round lies where that of the first participant does that says so."""
    series = [own.grid.series for model in models.values() if (own := model.grid_model()) and own.grid.series]
    starts = [each.start for each in series if each.start]
    firsts = [str(spec.first_period) for spec in specs.values() if spec.first_period != 1]
    zone = zone_named(next((spec.time_zone for spec in specs.values() if spec.time_zone), None))
    for text in [*(each.labels[0] for each in series if each.labels), *firsts]:
        with suppress(StampError):
            starts.append(moment_of(text, zone))
    first = next((int(text) - 1 for text in firsts if text.isdecimal()), 0)
    times = RoundTimes(network.periods, network.period_minutes, starts[0] if starts else None, first=first)

    def opened(line: Line) -> Line:
        out = [row.periods(times) for row in planned if row.name == line.name]
        periods = {t: TiePeriod(out=True) for t in range(network.periods) if any(t in each for each in out)}
        return line.model_copy(update={"by_period": line.by_period | periods}) if periods else line

    lines = {"ties": [opened(tie) for tie in network.ties], "feeders": [opened(f) for f in network.feeders]}
    return network.model_copy(update=lines)
