"""Options that `run` and `project` share, and the files that they write."""

import csv
import math
import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gridseam.core.errors import InputError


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


class PowerFlow(StrEnum):
    linear = "linear"
    ac = "ac"


CASE_PANEL = "For a case"
DAY_PANEL = "For a case over several periods"
FEEDER_PANEL = "Feeders"
SECURITY_PANEL = "N-1 security"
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
PriceBlur = Annotated[
    float | None,
    typer.Option(
        metavar="B",
        min=0,
        max=1,
        callback=finite,
        help="Show each price only as a band of this relative width, such as 0.02.",
        rich_help_panel=OFFER_PANEL,
    ),
]
Bundle = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        max=1000,
        help="With --previous, send steps far from the margin in bundles of N units or more.",
        rich_help_panel=OFFER_PANEL,
    ),
]
Previous = Annotated[
    Path | None, typer.Option(metavar="RESULT.json", help="Focus on what an earlier `run --json` printed.")
]
Periods = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        max=100,
        help="Periods in the round. Default: as many as the tables have, or 1.",
        rich_help_panel=DAY_PANEL,
    ),
]
PeriodMinutes = Annotated[
    float | None,
    typer.Option(
        metavar="M",
        callback=finite,
        help="Their length. Default: the case's, or 60.",
        rich_help_panel=DAY_PANEL,
    ),
]
FirstPeriod = Annotated[
    str | None,
    typer.Option(
        metavar="WHEN",
        help="Where to start in the case's own series: a number from 1, a date or a time stamp.",
        rich_help_panel=DAY_PANEL,
    ),
]
Loads = Annotated[
    str | None, typer.Option(metavar="TABLE", help="Loads by period and bus.", rich_help_panel=DAY_PANEL)
]
UnitLimits = Annotated[
    str | None, typer.Option(metavar="TABLE", help="Limits by period and unit.", rich_help_panel=DAY_PANEL)
]
Ratings = Annotated[
    str | None, typer.Option(metavar="TABLE", help="Ratings by period and branch.", rich_help_panel=DAY_PANEL)
]
PowerFlowOption = Annotated[
    PowerFlow | None,
    typer.Option("--power-flow", help="`ac` includes losses. Default: linear.", rich_help_panel=FEEDER_PANEL),
]
NMinus1 = Annotated[
    bool,
    typer.Option(
        "--n-1", help="Stay secure after the loss of any one branch.", rich_help_panel=SECURITY_PANEL
    ),
]
OverloadCost = Annotated[
    float | None,
    typer.Option(
        metavar="C",
        callback=finite,
        help="Per MW and hour of each branch's worst overload. Default: 1000.",
        rich_help_panel=SECURITY_PANEL,
    ),
]
Outages = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAMES", help="A case's branches that may fail. Default: all.", rich_help_panel=SECURITY_PANEL
    ),
]
Monitored = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAMES", help="Those that must then hold. Default: all.", rich_help_panel=SECURITY_PANEL
    ),
]


def names(texts: list[str] | None) -> list[str] | None:
    """From a flag that may repeat, with commas between names. Double quotes keep a comma in one."""
    rows = csv.reader(texts or (), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()] if texts else None


def given(**options: object) -> dict[str, Any]:
    """The options that the user set."""
    return {
        key: value.value if isinstance(value, StrEnum) else value
        for key, value in options.items()
        if value is not None and value is not False
    }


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
