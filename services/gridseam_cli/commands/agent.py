"""`gridseam agent`: run a participant's agent, or check its config."""

import asyncio
import logging
import os
import threading
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="Run a participant's agent.")

_STRAGGLING_S = 1.0

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", envvar="GRIDSEAM_AGENT_CONFIG", help="The agent's TOML file.", metavar="FILE"),
]


@app.command()
def serve(
    config: ConfigFile = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on. Default: loopback.")] = None,
    port: Annotated[int | None, typer.Option(help="The port to listen on. 0: any free one.")] = None,
    allow_plain_http: Annotated[
        bool, typer.Option("--allow-plain-http", help="Go without TLS beyond this machine.")
    ] = False,
) -> None:
    """Take part in rounds until stopped. GRIDSEAM_AGENT_<KEY> overrides a key of the file."""
    from gridseam_agent.serve import serve as serve_agent

    _require(config)
    asyncio.run(serve_agent(config, host=host, port=port, allow_plain_http=allow_plain_http or None))
    leave_projection_behind()


@app.command()
def check(config: ConfigFile = None) -> None:
    """Read the config and the model as `serve` would, and print the settings as JSON, without secrets."""
    from gridseam_agent.settings import Config
    from gridseam_cli.terminal import print_json
    from gridseam_serving.tls import client_context, server_context

    _require(config)
    found = Config(config)
    settings = found.settings
    client_context(settings.coordinator_ca, settings.client_cert, settings.client_key)
    if settings.tls_cert:
        server_context(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    found.recipe().load()
    print_json(settings.model_dump(mode="json", exclude_none=True))


def _require(config: Path | None) -> None:
    from gridseam.core.errors import InputError
    from gridseam_agent.settings import ENV_PREFIX

    if config is None and not any(name.startswith(ENV_PREFIX) for name in os.environ):
        raise InputError(
            "the agent has no settings: pass --config FILE (`gridseam admin register` writes one)"
        )


def leave_projection_behind() -> None:
    """A projection cannot be interrupted, and Python would wait for it. The store is closed by now."""
    for thread in threading.enumerate():
        if thread is not threading.current_thread() and not thread.daemon:
            thread.join(_STRAGGLING_S)
            if thread.is_alive():
                logging.shutdown()
                os._exit(0)
