"""`gridseam coordinator serve`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    no_args_is_help=True, help="The service that gathers offers, clears them and sends setpoints."
)


@app.command()
def serve(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", envvar="GRIDSEAM_CONFIG", help="Settings in TOML.")
    ] = None,
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.")] = None,
    port: Annotated[
        int | None, typer.Option(metavar="P", help="Default: 8600. 0 takes any free one.")
    ] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="Default: sqlite:///gridseam.db. Or postgresql://...")
    ] = None,
    allow_plain_http: Annotated[
        bool, typer.Option("--allow-plain-http", help="Serve and push without TLS beyond loopback.")
    ] = False,
) -> None:
    """Serve until SIGTERM or Ctrl-C. The first start writes the admin token to a file, and names it."""
    from gridseam_coordinator.app import create_app
    from gridseam_coordinator.coordinator import Coordinator
    from gridseam_coordinator.settings import ENV_PREFIX, Settings
    from gridseam_serving import server
    from gridseam_serving.logs import configure_logs
    from gridseam_serving.settings import load_settings

    flags = {"host": host, "port": port, "database": database, "allow_plain_http": allow_plain_http or None}
    settings = load_settings(Settings, config, ENV_PREFIX, **flags)
    configure_logs(settings.log_level)
    with server.listen(settings) as sock:
        coordinator = Coordinator(settings, config.parent if config else Path())
        asyncio.run(server.run(create_app(coordinator), settings, coordinator.stop, sock))
