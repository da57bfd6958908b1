"""`gridseam split`: one case for each area, and the scenario that joins them."""

import shlex
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gridseam_cli import options

_TIMED = ("loads", "unit_limits", "ratings")


@options.with_options(
    "unit_costs", "ders", "commitment", "susceptance", *_TIMED, "periods", "first_period", "time_zone"
)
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
    from gridseam.grids.split_tables import left_out
    from gridseam.scenario import ModelSpec
    from gridseam.scenario.plan import Plan
    from gridseam.study.inputs import load_case, partition_by
    from gridseam_cli.terminal import out, print_json
    from gridseam_cli.views.figures import amount, show_notes, show_table

    periods, is_timed = asked.get("periods"), not asked.keys().isdisjoint((*_TIMED, "periods"))
    spec = validate(
        ModelSpec, {key: asked[key] for key in asked.keys() - {"periods"}} | {"case": case}, "split"
    )
    # The cases stay as they are, and the tables of each area are laid over them.
    whole = spec.model_copy(update=dict.fromkeys(_TIMED) | ({"first_period": 1} if is_timed else {})).grid(
        Path()
    )
    parts, timed = split_grid(whole, partition := partition_by(by, whole)), None
    if is_timed:
        model, terms = load_case(spec, "area", periods, plan=Plan(window=1))
        own = model.grid_model()
        assert own
        grid = own.over(terms["periods"], terms["period_minutes"])
        assert grid.series
        timed = split_grid(
            replace(grid, series=replace(grid.series, minutes=terms["period_minutes"])), partition
        )
    files = write_split(parts, folder, overwrite=force, inputs=[*spec.files(Path()), Path(by)], timed=timed)

    notes = list(parts.notes)
    if not timed and (whole.series or whole.profiles):
        notes.append("the files hold one period: for more, give --periods")
    if timed and (others := left_out(whole)):
        notes.append(f"the files hold only the first period of {', '.join(others)}")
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
