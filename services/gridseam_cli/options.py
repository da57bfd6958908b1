"""The flags that commands share, and the files that they write."""

import csv
import math
import os
from collections.abc import Callable
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridseam.core.errors import InputError
from gridseam.study.options import OPTIONS, options_of


def finite(value: float | None) -> float | None:
    """A range lets NaN through, because it fails every comparison."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("use a finite number")
    return value


def annotation(name: str) -> Any:
    """The flag of an option, as Typer reads it."""
    option = OPTIONS[name]
    declared = typer.Option(
        option.flag,
        metavar=option.metavar,
        help=option.help,
        min=option.least,
        max=option.most,
        callback=finite if option.kind is float else None,
        rich_help_panel=option.panel,
    )
    return Annotated[option.kind if option.kind is bool else option.kind | None, declared]


def with_options(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags, or else all that name it. Those that are set arrive as its `**asked`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        options = [OPTIONS[name] for name in names] or options_of(command.__name__)

        @wraps(command)
        def call(**values: Any) -> None:
            asked = given(**{option.name: values.pop(option.name) for option in options})
            command(**values, **{k: _names(v) if isinstance(v, list) else v for k, v in asked.items()})

        *own, _ = signature(command).parameters.values()
        flags = [each.parameter().replace(annotation=annotation(each.name)) for each in options]
        call.__signature__ = Signature([*own, *flags])  # type: ignore[attr-defined]
        call.__annotations__ = {each.name: each.annotation for each in (*own, *flags)}
        return call

    return decorate


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
if TYPE_CHECKING:
    Tolerance = float | None
else:
    Tolerance = annotation("tolerance")


def _names(texts: list[str]) -> list[str]:
    """From a flag that may repeat, with commas between names. Double quotes keep a comma in one."""
    rows = csv.reader(texts, skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def given(**options: object) -> dict[str, Any]:
    """The options that the user set."""
    return {key: value for key, value in options.items() if value is not None and value is not False}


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
