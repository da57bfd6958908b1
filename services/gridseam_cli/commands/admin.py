"""`gridseam admin`: operate a coordinator over its API."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from gridseam_cli.admin import DEFAULT_TOKEN_FILE


class _Orders(TyperGroup):
    """Imports its commands when they are first asked for, which `gridseam --help` never does."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        del self.commands

    @cached_property
    def commands(self) -> Any:  # type: ignore[override]
        from gridseam_cli.admin import calendar, members, rounds

        holder = typer.Typer(add_completion=False)
        for module in (members, rounds, calendar):
            holder.add_typer(module.app)
        return typer.main.get_group(holder).commands


app = typer.Typer(cls=_Orders, no_args_is_help=True)


@app.callback()
def admin(
    context: typer.Context,
    url: Annotated[
        str, typer.Option(envvar="GRIDSEAM_URL", help="The coordinator.")
    ] = "http://127.0.0.1:8600",
    token_file: Annotated[
        Path | None, typer.Option(help=f"Default: GRIDSEAM_ADMIN_TOKEN, or else ./{DEFAULT_TOKEN_FILE}.")
    ] = None,
    ca: Annotated[Path | None, typer.Option(envvar="GRIDSEAM_CA", help="The authority to trust.")] = None,
    cert: Annotated[Path | None, typer.Option(envvar="GRIDSEAM_CERT", help="Yours, for mutual TLS.")] = None,
    key: Annotated[Path | None, typer.Option(envvar="GRIDSEAM_KEY", help="The key of --cert.")] = None,
    allow_plain_http: Annotated[
        bool, typer.Option("--allow-plain-http", envvar="GRIDSEAM_ALLOW_PLAIN_HTTP", help="Beyond loopback.")
    ] = False,
) -> None:
    """Operate a coordinator: its network, participants and rounds."""
    from gridseam_cli.admin.session import Session

    context.obj = Session(url, token_file, ca, cert, key, allow_plain_http)
