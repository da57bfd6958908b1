"""`gridseam tier serve`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="An area that coordinates its own feeders.")


@app.command()
def serve(
    config: Annotated[
        Path, typer.Option(metavar="FILE", help="The area's agent config, for the level above.")
    ],
    coordinator_config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Settings of the coordinator that the feeders talk to."),
    ] = None,
    host: Annotated[str | None, typer.Option(help="Where the feeders reach it. Default: 127.0.0.1.")] = None,
    port: Annotated[
        int | None, typer.Option(metavar="P", help="Default: 8600. 0 takes any free one.")
    ] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="Default: SQLite, in the agent's state folder.")
    ] = None,
    allow_plain_http: Annotated[
        bool, typer.Option("--allow-plain-http", help="Serve the feeders without TLS beyond loopback.")
    ] = False,
) -> None:
    """Gather the feeders' offers, post one offer upwards, and pass the setpoints down."""
    from gridseam_cli.commands.agent import leave_projection_behind
    from gridseam_coordinator.settings import ENV_PREFIX, Settings
    from gridseam_serving.settings import load_settings
    from gridseam_tier import service

    flags = {"host": host, "port": port, "database": database, "allow_plain_http": allow_plain_http or None}
    asyncio.run(service.serve(config, load_settings(Settings, coordinator_config, ENV_PREFIX, **flags)))
    leave_projection_behind()
