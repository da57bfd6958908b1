"""The admin commands for rounds."""

import time
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from gridseam.core.errors import InputError
from gridseam.core.toml import validate
from gridseam.protocol.admin import Statement
from gridseam.protocol.exchange import UNDECIDED
from gridseam.protocol.rounds import OpenRound, Round
from gridseam_cli.admin import views
from gridseam_cli.admin.client import AdminClient, Unreachable
from gridseam_cli.admin.session import connect
from gridseam_cli.options import AsJson, Tolerance, check_output, given
from gridseam_cli.terminal import err, out, print_json

app = typer.Typer()

_EXIT_CODES = {"cleared": 0, "degraded": 0, "infeasible": 3, "unresolved": 4}
_OUTAGE_PATIENCE_S = 60
_AUDIT_PAGE = 5000

RoundId = Annotated[int, typer.Argument(metavar="ROUND", min=1)]
Revision = Annotated[int | None, typer.Option(metavar="N", min=1, help="Default: the latest.")]
GateSeconds = Annotated[float | None, typer.Option(metavar="S", help="From opening to the gate.")]
AckSeconds = Annotated[float | None, typer.Option(metavar="S", help="To acknowledge a setpoint, or be held.")]
RefineGap = Annotated[float | None, typer.Option(metavar="G", help="Call for better offers until this gap.")]
MaxUploads = Annotated[int | None, typer.Option(metavar="N", help="With --refine-gap. Default: 10.")]
MipGap = Annotated[float | None, typer.Option(metavar="G", help="With commitment: search until this gap.")]
MipNodes = Annotated[int | None, typer.Option(metavar="N", help="With commitment: at most so many nodes.")]
Awards = Annotated[
    str | None, typer.Option(metavar="keep|release", help="Those in force. `release` trades energy alone.")
]
Wait = Annotated[bool, typer.Option("--wait", help="Until it is decided; exit 3 if it is infeasible.")]


def refinement(gap: float | None, max_uploads: int | None) -> dict[str, object] | None:
    if gap is None and max_uploads is not None:
        raise InputError("--max-uploads applies only with --refine-gap: add that, or leave this out")
    return None if gap is None else given(gap=gap, max_uploads=max_uploads)


@app.command("open")
def open_round(
    context: typer.Context,
    gate_s: GateSeconds = None,
    ack_s: AckSeconds = None,
    starts_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="As 2030-01-07T12:00+01:00. Default: at the gate.")
    ] = None,
    periods: Annotated[int | None, typer.Option(metavar="N", help="Default: the network's.")] = None,
    period_minutes: Annotated[float | None, typer.Option(metavar="M", help="Default: the network's.")] = None,
    tolerance: Tolerance = None,
    refine_gap: RefineGap = None,
    max_uploads: MaxUploads = None,
    mip_gap: MipGap = None,
    mip_nodes: MipNodes = None,
    awards: Awards = None,
    market: Annotated[str | None, typer.Option(metavar="NAME", help="Settle it in this market.")] = None,
    key: Annotated[str | None, typer.Option(help="With a key used before, no second round opens.")] = None,
    wait: Wait = False,
    as_json: AsJson = False,
) -> None:
    """Open a round now."""
    keys = given(gate_s=gate_s, starts_at=starts_at, periods=periods, period_minutes=period_minutes, key=key)
    keys |= given(ack_s=ack_s, tolerance=tolerance, refine=refinement(refine_gap, max_uploads))
    keys |= given(market=market, awards=awards, mip_gap=mip_gap, mip_nodes=mip_nodes)
    request = validate(OpenRound, keys, "open")
    admin = connect(context)
    _report(admin, admin.open_round(request), wait, as_json)


@app.command()
def show(
    context: typer.Context,
    round_id: Annotated[int | None, typer.Argument(metavar="ROUND", min=1, help="Default: the last.")] = None,
    wait: Wait = False,
    as_json: AsJson = False,
) -> None:
    """Show a round: who has submitted, its result, and how delivery stands."""
    admin = connect(context)
    found = [admin.round(round_id)] if round_id else admin.rounds(1)
    if not found:
        raise InputError("there is no round yet: open one with `gridseam admin open`")
    _report(admin, found[0], wait, as_json)


def _report(admin: AdminClient, round_: Round, wait: bool, as_json: bool) -> None:
    if wait:
        round_ = _decided(admin, round_)
    parts = admin.participations(round_.id)
    result = admin.result(round_.id, round_.revision) if round_.revision else None
    if as_json:
        details = {"participants": [part.model_dump(mode="json") for part in parts]}
        print_json(
            round_.model_dump(mode="json") | details | {"result": result and result.model_dump(mode="json")}
        )
    else:
        views.show_round(round_, parts, result)
    if wait:
        raise typer.Exit(_EXIT_CODES.get(round_.status, 1))


def _decided(admin: AdminClient, round_: Round) -> Round:
    """Waits through a restart of the coordinator."""
    if round_.status in UNDECIDED:
        err.print(f"Waiting for round {round_.id}; its gate is at {views.moment(round_.gate_at)} UTC.")
    heard_at = time.monotonic()
    while round_.status in UNDECIDED:
        try:
            round_, heard_at = admin.round(round_.id, wait_s=20), time.monotonic()
        except Unreachable:
            if time.monotonic() - heard_at > _OUTAGE_PATIENCE_S:
                raise
            time.sleep(1)
    return round_


@app.command()
def rounds(
    context: typer.Context,
    limit: Annotated[int, typer.Option(metavar="N", min=1, max=1000)] = 20,
    as_json: AsJson = False,
) -> None:
    """List the latest rounds."""
    views.show(connect(context).rounds(limit), as_json, views.show_rounds)


@app.command()
def alarms(context: typer.Context, as_json: AsJson = False) -> None:
    """List what is wrong now, and what to do."""
    views.show(connect(context).alarms(), as_json, views.show_alarms)


@app.command()
def cancel(context: typer.Context, round_id: RoundId) -> None:
    """Stop a round, and withdraw any setpoints that it has sent."""
    withdrawn = connect(context).cancel(round_id).revision
    out.print(f"Round {round_id} is cancelled" + (", and its setpoints are withdrawn." if withdrawn else "."))


@app.command()
def settlement(
    context: typer.Context,
    round_id: Annotated[int | None, typer.Argument(metavar="ROUND", min=1, help="Or give --day.")] = None,
    revision: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="All of this one, as if it had held throughout.")
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="The statement of a day, as 2030-01-07.")
    ] = None,
    by_period: Annotated[bool, typer.Option("--by-period", help="With --day: each period apart.")] = False,
    zone: Annotated[
        str | None, typer.Option("--zone", metavar="ZONE", help="With --day. Default: the schedules' zone.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write it as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show who pays whom for a round, or for a day."""
    if (round_id is None) == (day is None):
        raise InputError("give either a round's number or --day")
    if (revision and day) or (round_id and (by_period or zone)):
        raise InputError("--revision is for a round, and --by-period and --zone are for a day: leave one out")
    check_output(csv)
    admin = connect(context)
    found = admin.settlement(round_id, revision) if round_id else admin.statement(_day(day), zone, by_period)
    if csv:
        csv.write_bytes(
            admin.settlement_csv(round_id, revision)
            if round_id
            else admin.statement_csv(_day(day), zone, by_period)
        )
    if as_json:
        print_json(found.model_dump(mode="json"))
    elif isinstance(found, Statement):
        views.show_statement(found, by_period)
    else:
        views.show_settlement(found)


def _day(text: str | None) -> date:
    try:
        return date.fromisoformat((text or "").strip())
    except ValueError:
        raise InputError(f"--day {text!r} is not a date: write it as 2030-01-07") from None


@app.command()
def replay(
    context: typer.Context, round_id: RoundId, revision: Revision = None, as_json: AsJson = False
) -> None:
    """Clear a stored round again; exit 1 if the result differs. Nothing is sent or changed."""
    found = connect(context).replay(round_id, revision)
    if as_json:
        print_json(found.model_dump(mode="json"))
    elif found.same:
        out.print(f"Round {round_id}, revision {found.result.revision}, replays to the same result.")
    else:
        out.print(
            f"Round {round_id} replays differently in: {', '.join(found.differences)}. {found.result.message}"
        )
    raise typer.Exit(0 if found.same else 1)


@app.command()
def audit(
    context: typer.Context,
    round_id: Annotated[
        int | None, typer.Option("--round", metavar="N", min=1, help="Only this round.")
    ] = None,
    after: Annotated[int, typer.Option(metavar="ID", min=0, help="Only later entries.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Print the audit log, oldest first."""
    admin, documents = connect(context), []
    while page := admin.audit(after, _AUDIT_PAGE, round_id):
        after = page[-1].id
        if as_json:
            documents += [entry.model_dump(mode="json") for entry in page]
        else:
            typer.echo("\n".join(map(views.audit_line, page)))
    if as_json:
        print_json(documents)
