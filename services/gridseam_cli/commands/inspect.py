"""`gridseam inspect`: what was read from a case, and what was left out."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridseam_cli import options

if TYPE_CHECKING:
    from gridseam.grids.grid import Grid
    from gridseam.grids.summary import Summary


@options.with_options("unit_costs", "ders")
def inspect(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A grid file, matpower:NAME or pglib:NAME.")],
    as_json: options.AsJson = False,
    **asked: Any,
) -> None:
    """Show what is read from a case, what is left out, and whether it can take part in a round."""
    from gridseam.core.toml import validate
    from gridseam.grids.summary import summarise
    from gridseam.scenario import ModelSpec
    from gridseam_cli.terminal import print_json

    spec = validate(ModelSpec, asked | {"case": case}, "inspect")
    grid = spec.grid(Path())
    summary = summarise(grid)
    as_area, as_feeder = (obstacles(grid, feeder=feeder) for feeder in (False, True))
    if as_json:
        print_json(summary.model_dump() | {"faults_as_area": as_area, "faults_as_feeder": as_feeder})
    else:
        _show(summary, as_area, as_feeder)


def obstacles(grid: "Grid", *, feeder: bool) -> list[str]:
    """Why the grid cannot take part in a round, as an area or as a feeder."""
    from gridseam.core.errors import InputError
    from gridseam.models.area import AreaModel
    from gridseam.models.feeder import FeederModel

    try:
        _ = (FeederModel(grid) if feeder else AreaModel(grid)).segments
    except InputError as error:
        return [line.removeprefix(f"{grid.name}: ") for line in str(error).splitlines()]
    return []


def _show(summary: "Summary", as_area: list[str], as_feeder: list[str]) -> None:
    from gridseam.core.text import listed
    from gridseam_cli.terminal import out
    from gridseam_cli.views.figures import show_facts, show_notes, show_table

    def count(total: int, **of_which: int) -> str:
        extras = [f"{number:,} {label.replace('_', ' ')}" for label, number in of_which.items() if number]
        return f"{total:,}" + (f" ({', '.join(extras)})" if extras else "")

    def verdict(faults: list[str]) -> str:
        more = " (--json has further faults)" if len(faults) > 1 else ""
        return f"no: {faults[0]}{more}" if faults else "ready"

    s = summary
    facts = [
        ("Case", f"{s.name}, per unit on {s.base_mva:g} MVA"),
        ("Buses", count(s.buses, more_isolated=len(s.isolated_buses), islands=s.islands * (s.islands > 1))),
        ("Units", count(s.units, more_off=s.units_off)),
        (
            "Branches",
            count(s.branches, unrated=s.unrated, phase_shifting=s.shifters, more_off=s.branches_off),
        ),
        *([("DC lines", count(s.dc_lines))] if s.dc_lines else []),
        ("Load", f"{_power(s.load_mw)} MW, {_power(s.load_mvar)} Mvar"),
        *([("Shunts", f"{_power(s.shunt_mw)} MW")] if s.shunt_mw else []),
        ("Output", f"{_power(s.min_output_mw)} to {_power(s.max_output_mw)} MW"),
        ("Areas", count(len(s.areas), ties=s.ties)),
        ("Zones", count(s.zones)),
        ("As an area", verdict(as_area)),
        ("As a feeder", verdict(as_feeder)),
    ]
    if own := s.phases:
        facts[0] = "Case", f"{s.name}, an OpenDSS model with {own.nodes:,} nodes and {own.loads:,} loads"
        steps = [f"{name} at {', '.join(map(str, each))}" for name, each in own.control_steps.items()]
        voltages = (
            f"{_power(own.min_voltage_pu)} to {_power(own.max_voltage_pu)} p.u. at loads, with the DERs idle"
        )
        more = [
            ("DERs", listed(own.ders, 6)),
            ("Controls", listed(steps, 6)),
            ("Voltage", voltages * bool(own.loads)),
        ]
        facts[-4:-2] = [(name, text) for name, text in more if text]
    show_facts(facts)
    if len(s.areas) > 1:
        out.print()
        rows = [
            [str(number), *map(count, (area.buses, area.units, area.ties)), f"{area.load_mw:,.2f}"]
            for number, area in s.areas.items()
        ]
        show_table(["Area", "Buses", "Units", "Ties", "Load (MW)"], rows)
    show_notes(s.notes)


def _power(value: float | None) -> str:
    return "unlimited" if value is None else f"{value:,.4f}".rstrip("0").rstrip(".")
