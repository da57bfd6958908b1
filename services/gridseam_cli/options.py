"""Options that `run` and `project` share, and the files that they write."""

import math
import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gridseam.errors import InputError


def finite(value: float | None) -> float | None:
    """A range lets NaN through, because it fails every comparison."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("use a finite number")
    return value


class Susceptance(StrEnum):
    matpower = "matpower"
    powermodels = "powermodels"


class Form(StrEnum):
    vertices = "vertices"
    factored = "factored"
    auto = "auto"


CASE_PANEL = "For a case"
OFFER_PANEL = "What an offer shows"

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
CostSegments = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, max=1000, help="Chords to a curved cost. Default: the scenario's, or 10."
    ),
]
Tolerance = Annotated[
    float | None,
    typer.Option(
        metavar="E",
        min=0,
        max=1,
        callback=finite,
        help="Error allowed, as a share of each axis; 0 is exact. Default: the best that fits an upload.",
    ),
]
FormOption = Annotated[
    Form | None,
    typer.Option(
        "--form",
        help="`auto` is vertices where the exact set is small, else factored. "
        "Default: the scenario's, or auto for run and vertices for project.",
        rich_help_panel=OFFER_PANEL,
    ),
]
LoadScale = Annotated[
    float | None, typer.Option(metavar="X", help="Multiply every load.", rich_help_panel=CASE_PANEL)
]
UnitCosts = Annotated[
    str | None, typer.Option(metavar="TABLE", help="Unit costs in CSV or xlsx.", rich_help_panel=CASE_PANEL)
]
Ders = Annotated[
    str | None,
    typer.Option(metavar="TABLE", help="Units to add, in CSV or xlsx.", rich_help_panel=CASE_PANEL),
]
SusceptanceOption = Annotated[
    Susceptance | None,
    typer.Option("--susceptance", help="Whose DC convention. Default: matpower.", rich_help_panel=CASE_PANEL),
]


def given(**options: object) -> dict[str, object]:
    """The options that the user set."""
    return {
        key: value.value if isinstance(value, StrEnum) else value
        for key, value in options.items()
        if value is not None
    }


def consent_keys(form: Form | None, tolerance: float | None, **others: object) -> dict[str, object]:
    """The keys of a `Consent` that the user set. Only vertices have a tolerance, so it implies them."""
    if tolerance is not None and form == Form.factored:
        raise InputError("--tolerance is for vertices, and a factored offer is exact: leave one out")
    return given(form=form if tolerance is None else Form.vertices, **others)


def refuse_with_scenario(options: dict[str, object]) -> None:
    if options:
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in options)
        raise InputError(f"{flags}: only for a case; a scenario sets this in its own file")


def check_output(path: Path | None, *inputs: str | Path | None, folder: bool = False) -> None:
    """Fail before the work, not after it, if the output cannot be written or would replace an input."""
    if path is None:
        return
    if path.exists():
        if path.is_dir() != folder:
            kinds = ("a file", "a folder") if folder else ("a folder", "a file")
            raise InputError(f"{path} is {kinds[0]}: name {kinds[1]} to write to")
        if any(source and os.path.exists(source) and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of this command: write to another file")
    elif not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: create the folder {path.parent} first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: choose a place where you have the right to")
