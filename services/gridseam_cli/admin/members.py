"""The admin commands for the network and its participants."""

from pathlib import Path
from typing import Annotated

import typer

from gridseam.core.errors import InputError
from gridseam.core.toml import validate
from gridseam.protocol.admin import Derating, MemberChange, Registration, Rotation
from gridseam_cli.admin import files, views
from gridseam_cli.admin.client import Refused
from gridseam_cli.admin.session import Session, checked, connect
from gridseam_cli.options import AsJson, check_output
from gridseam_cli.terminal import out, print_json
from gridseam_serving.settings import read_value
from gridseam_serving.tls import check_url
from gridseam_serving.tokens import write_secret

app = typer.Typer()

_ACK_S = 30.0

Name = Annotated[str, typer.Argument(metavar="NAME", help="An area or a feeder.")]


@app.command()
def network(
    context: typer.Context,
    file: Annotated[
        Path | None, typer.Argument(help="A scenario file. Its models are not read or sent.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the network, or replace it from a file."""
    admin = connect(context)
    if file:
        admin.set_network(files.read_network(file))
    if as_json:
        print_json(admin.network().model_dump(mode="json"))
    else:
        views.show_network(admin.network(), admin.deratings())


@app.command()
def participants(context: typer.Context, as_json: AsJson = False) -> None:
    """List the participants, and how each is reached."""
    members = connect(context).members()
    views.show(members, as_json, views.show_members)


@app.command()
def register(
    context: typer.Context,
    name: Name,
    path: Annotated[
        Path | None, typer.Option("--out", help="Write the config here. Default: print it.")
    ] = None,
    case: Annotated[
        str | None, typer.Option(help="The grid file, as the agent finds it. Default: NAME.m.")
    ] = None,
    callback_url: Annotated[
        str | None, typer.Option(metavar="URL", help="https://AGENT:PORT/v1/push. Default: the agent polls.")
    ] = None,
    coordinator_url: Annotated[
        str | None, typer.Option(metavar="URL", help="As the agent reaches it. Default: --url.")
    ] = None,
    use_token_file: Annotated[Path | None, typer.Option(help="Register this secret, not a new one.")] = None,
    ack_s: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            min=0,
            max=86400,
            help=f"To acknowledge, in rounds that name no time; 0: no deadline. At first: {_ACK_S:g}.",
        ),
    ] = None,
) -> None:
    """Give a participant its token, in a ready config file for its agent."""
    admin = connect(context)
    own = use_token_file and checked(read_value(use_token_file), str(use_token_file))
    check_output(path)
    if path and path.exists() and not (own and own.encode() in path.read_bytes()):
        raise InputError(f"{path} exists, and may hold another token: remove it or name another file")
    if coordinator_url:
        check_url(coordinator_url, context.obj.allow_plain_http)
    entry = validate(Registration, {"name": name, "callback_url": callback_url, "token": own}, "register")
    members = admin.members()
    kinds = {member.name: member.kind for member in members}
    is_first = ack_s is None and not any(member.registered or member.heard_at for member in members)
    try:
        token = admin.register([entry], _ACK_S if is_first else ack_s)[name]
    except Refused as refused:
        if not (is_first and any("ack_s" in fault.pointer for fault in refused.problem.errors or ())):
            raise
        token = admin.register([entry])[name]  # an earlier release takes the deadline from its settings alone
    text = files.agent_config(
        name, kinds[name], coordinator_url or admin.url, token, case or f"{name}.m", callback_url
    )
    if path:
        if not path.exists():
            write_secret(path, text)
        out.print(
            f"Registered {name}. Its operator runs: gridseam agent serve --config {path}", soft_wrap=True
        )
    elif own:
        out.print(f"Registered {name}.")  # its holder has the token, and this may end up in a log
    else:
        typer.echo(text, nl=False)


@app.command()
def callback(
    context: typer.Context,
    name: Name,
    url: Annotated[str | None, typer.Argument(help="https://AGENT:PORT/v1/push")] = None,
    off: Annotated[bool, typer.Option("--off", help="Push nothing: the agent polls.")] = False,
) -> None:
    """Change where a participant's setpoints are pushed."""
    if off == (url is not None):
        raise InputError("give either a URL or --off")
    views.show_members(
        [connect(context).change(name, validate(MemberChange, {"callback_url": url}, "callback"))]
    )


@app.command()
def suspend(context: typer.Context, name: Name) -> None:
    """Hold a participant at its baseline, from now on."""
    connect(context).change(name, MemberChange(suspended=True))
    out.print(f"{name} is suspended. Rounds that have not ended are cleared without it.")


@app.command()
def resume(context: typer.Context, name: Name) -> None:
    """End a suspension."""
    connect(context).change(name, MemberChange(suspended=False))
    out.print(f"{name} takes part from the next round on.")


@app.command()
def rotate(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="A participant.")] = None,
    own: Annotated[bool, typer.Option("--admin", help="Rotate the admin's own token.")] = False,
    grace_s: Annotated[float, typer.Option(metavar="S", help="How long the old token still works.")] = 0,
    path: Annotated[
        Path | None, typer.Option("--out", help="Write the token here. Default: print it.")
    ] = None,
) -> None:
    """Issue a new token in place of the old. The admin's goes into the file that the old one came from."""
    if own == (name is not None):
        raise InputError("give either a participant's name or --admin")
    validate(Rotation, {"participant": name, "grace_s": grace_s}, "rotate")
    session: Session = context.obj
    path = path or (session.token()[1] if own else None)
    check_output(path)
    token = connect(context).rotate(name, grace_s)
    if path is None:
        return typer.echo(token)
    try:
        write_secret(path, token + "\n")
    except InputError:
        typer.echo(token)  # the old one is gone, so this one must not be lost
        raise
    return out.print(f"The new token is in {path}.", soft_wrap=True)


@app.command()
def revoke(context: typer.Context, name: Name) -> None:
    """End a participant's tokens at once. `rotate` gives it a new one."""
    connect(context).revoke(name)
    out.print(f"{name} has no live token. It is held where it is until `rotate` gives it one.")


@app.command()
def derate(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="TIE", help="A tie or a feeder.")],
    limit_mw: Annotated[float | None, typer.Option(metavar="MW", help="The lower limit, both ways.")] = None,
    lift: Annotated[bool, typer.Option("--lift", help="Restore the network's limit.")] = False,
) -> None:
    """Lower the limit of a tie, at once."""
    if lift == (limit_mw is not None):
        raise InputError("give either --limit-mw or --lift")
    admin = connect(context)
    admin.derate(name, None if lift else validate(Derating, {"limit_mw": limit_mw}, "derate").limit_mw)
    if lift:
        out.print(f"{name} has its own limit again. Any period in which the derating binds is cleared again.")
    else:
        out.print(f"{name} is limited to {limit_mw:g} MW. Any period that exceeds this is cleared again.")
