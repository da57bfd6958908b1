"""`gridseam sweep`: read many cases, and count those that are refused."""

import os
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from gridseam.core.errors import InputError
from gridseam_cli import options
from gridseam_cli.commands.inspect import obstacles

_COLLECTIONS = ("matpower", "pglib")


def sweep(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SOURCE]...",
            help="Cases, folders of cases, or the collections matpower and pglib. Default: both collections.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Read many cases, and count those that are refused. Exits with 2 if there is one."""
    from gridseam_cli.progress import show_progress
    from gridseam_cli.terminal import out, print_json

    names = list(dict.fromkeys(name for source in sources or _COLLECTIONS for name in _cases(source)))
    cases = {}
    with show_progress() as progress:
        for done, name in enumerate(names):
            progress("Reading", done, len(names))
            cases[name] = _read(name)
    refused = sum(case["status"] == "refused" for case in cases.values())
    stuck = sum(case["status"] == "no_dispatch" for case in cases.values())
    if as_json:
        print_json({"read": len(cases) - refused, "refused": refused, "no_dispatch": stuck, "cases": cases})
    else:
        for name, case in cases.items():
            if case["faults"]:
                kind = "refused" if case["status"] == "refused" else "read, but cannot be dispatched"
                out.print(f"{name}: {kind}: {case['faults'][0].removeprefix(f'{name}: ')}", soft_wrap=True)
        out.print(
            f"Read {len(cases) - refused} of {len(cases)} cases; {refused} refused; "
            f"{stuck} cannot be dispatched as they stand.",
            soft_wrap=True,
        )
    if refused:
        raise typer.Exit(2)


def _cases(source: str) -> list[str]:
    from gridseam.grids.catalogue import COLLECTIONS, cases_in
    from gridseam.grids.ecosystems.files import cases_under

    collection = source.removesuffix(":").lower()
    if collection in COLLECTIONS and not os.path.exists(source):
        return [f"{collection}:{name}" for name in cases_in(collection)]
    if not os.path.isdir(source):
        return [source]
    found = [str(path) for path in cases_under(Path(source))]
    if not found:
        raise InputError(f"{source} holds no grid files: name the folder that does")
    return found


def _read(name: str) -> dict[str, Any]:
    from gridseam.grids.read import read_case

    started = time.perf_counter()
    try:
        grid = read_case(name)
    except InputError as error:
        return {"status": "refused", "faults": str(error).splitlines()}
    seconds = time.perf_counter() - started
    faults = obstacles(grid, feeder=False)
    if faults and not obstacles(grid, feeder=True):
        faults = []
    return {
        "status": "no_dispatch" if faults else "read",
        "faults": faults,
        "buses": int(grid.buses.on.sum()),
        "seconds": round(seconds, 4),
        "notes": grid.notes,
    }
