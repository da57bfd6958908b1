"""The `gridseam` command: finds the subcommand, and turns errors into messages and exit codes."""

import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from gridseam.core.errors import GridseamError, InfeasibleError, InputError
from gridseam_serving.memory import collect_less, import_less

# Each is a module of `commands`, with a Typer `app` or else a function of the same name.
COMMANDS = ("demo", "run", "project", "inspect", "split", "sweep", "coordinator", "agent", "tier", "admin")

FAILED, BAD_INPUT, INFEASIBLE, UNRESOLVED = 1, 2, 3, 4


class _LazyGroup(TyperGroup):
    """Imports a command's module only when it is run or listed."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # The names alone are enough for Typer to suggest one after a typing mistake.
        self.commands = {name: TyperGroup(name=name) for name in COMMANDS}

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"gridseam_cli.commands.{cmd_name}")
        holder = typer.Typer(add_completion=False)
        if hasattr(module, "app"):
            holder.add_typer(module.app, name=cmd_name)
        else:
            holder.command(cmd_name)(getattr(module, cmd_name))
        return typer.main.get_group(holder).commands[cmd_name]

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # Typer takes it for a Ctrl-D, and says only "Aborted."
            raise OSError(f"a file or a connection ended too early ({error})") from error


app = typer.Typer(cls=_LazyGroup, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"gridseam {version('gridseam')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Coordinated grid dispatch in one round, without sharing models, with a certified gap."""


def exit_code(error: Exception) -> int:
    if isinstance(error, InfeasibleError):
        return INFEASIBLE
    return BAD_INPUT if isinstance(error, InputError | OSError) else FAILED


def explain(error: Exception) -> str:
    if isinstance(error, GridseamError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory: use a coarser --tolerance, fewer periods or a larger machine"
    return (
        f"gridseam failed unexpectedly ({type(error).__name__}: {error}). "
        "Set GRIDSEAM_TRACEBACK=1 to see where, and report it."
    )


def main() -> None:
    # The matrices are small, and BLAS threads only fight the projection's own for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_less()
    import_less()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gridseam")
    except Exception as error:
        if os.environ.get("GRIDSEAM_TRACEBACK"):
            raise
        from gridseam_cli.terminal import print_error

        print_error(explain(error))
        sys.exit(exit_code(error))
