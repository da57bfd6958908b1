"""`gridseam split`: one case for each area, and the scenario that joins them."""

import shlex
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from gridseam_cli import options


@options.with_options("unit_costs", "ders", "commitment", "susceptance")
def split(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A grid file, matpower:NAME or pglib:NAME.")],
    folder: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the files go.")],
    by: Annotated[
        str, typer.Option(metavar="area|zone|TABLE", help="A column of the case, or a bus,area table.")
    ] = "area",
    force: Annotated[bool, typer.Option("--force", help="Replace files that are in the way.")] = False,
    as_json: options.AsJson = False,
    **asked: Any,
) -> None:
    """Cut a case into one file for each area, and write the scenario that joins them."""
    from gridseam.core.toml import validate
    from gridseam.grids.split import split_grid
    from gridseam.grids.split_files import SCENARIO, write_split
    from gridseam.scenario import ModelSpec
    from gridseam.study.inputs import partition_by
    from gridseam_cli.terminal import out, print_json
    from gridseam_cli.views.figures import amount, show_notes, show_table

    spec = validate(ModelSpec, asked | {"case": case}, "split")
    whole = spec.grid(Path())
    parts = split_grid(whole, partition_by(by, whole))
    files = write_split(parts, folder, overwrite=force, inputs=[*spec.files(Path()), Path(by)])

    notes = list(parts.notes)
    if whole.series or whole.profiles:
        notes.append("the files hold one period: for a day, give `gridseam run` the case and --by")
    if len(files) == 1:
        notes.append("the whole case is one area: to cut it, give --by another column or a bus,area table")
    if any(parts.whole.units.cost[row] is None for row in parts.whole.live_units()):
        notes.append("the units have no costs, which a round needs: give --unit-costs")
    ties = Counter(end.area for tie in parts.ties for end in (tie.from_, tie.to))
    areas = {
        name: {
            "buses": int(grid.buses.on.sum()),
            "units": len(grid.live_units()),
            "ties": ties[name],
            "load_mw": float(grid.buses.load_mw[grid.buses.on].sum()),
        }
        for name, grid in parts.grids.items()
    }
    scenario = str(folder / SCENARIO)
    if as_json:
        with_files = {name: {"case": str(files[name])} | area for name, area in areas.items()}
        print_json({"scenario": scenario, "areas": with_files, "ties": len(parts.ties), "notes": notes})
        return
    rows = [
        [name, files[name].name, *(amount(value, 2 * (key == "load_mw")) for key, value in area.items())]
        for name, area in areas.items()
    ]
    show_table(["Area", "File", "Buses", "Units", "Ties", "Load (MW)"], rows, names=2)
    show_notes(notes)
    out.print(f"Next: gridseam run {shlex.quote(scenario)}", soft_wrap=True)
