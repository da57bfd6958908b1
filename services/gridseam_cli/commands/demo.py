"""`gridseam demo`: the built-in examples, through real services."""

from typing import Annotated

import typer

from gridseam.core.errors import InputError
from gridseam_cli import options


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep running rounds, and print the console's address.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(metavar="P", min=0, max=65535, help="With --serve. Default: any free one.")
    ] = None,
    every_s: Annotated[
        float | None,
        typer.Option(
            metavar="S", min=0, max=3600, callback=options.finite, help="Between its rounds. Default: 15."
        ),
    ] = None,
) -> None:
    """Run the built-in examples: three areas, a transmission grid with feeders, and a day with commitment."""
    if serve:
        from gridseam_cli.demo.live import serve_rounds

        serve_rounds(port or 0, 15.0 if every_s is None else every_s)
    elif port is not None or every_s is not None:
        raise InputError("--port and --every-s are for a demo that keeps running: add --serve")
    else:
        from gridseam_cli.demo.tour import show_examples

        show_examples()
