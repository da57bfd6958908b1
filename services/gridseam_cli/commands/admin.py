"""`gridseam admin`: operate a coordinator over its API."""

from pathlib import Path
from typing import Annotated

import typer

from gridseam_cli.admin import calendar, members, rounds
from gridseam_cli.admin.session import DEFAULT_TOKEN_FILE, Session

app = typer.Typer(no_args_is_help=True)
app.add_typer(members.app)
app.add_typer(rounds.app)
app.add_typer(calendar.app)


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
    context.obj = Session(url, token_file, ca, cert, key, allow_plain_http)
