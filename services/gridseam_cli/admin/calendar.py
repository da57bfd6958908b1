"""The admin commands that go by the clock: schedules and outages."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from gridseam.core.errors import InputError
from gridseam.core.toml import validate
from gridseam.protocol.schedule import Schedule
from gridseam.protocol.timeline import PlanOutage
from gridseam_cli.admin import views
from gridseam_cli.admin.client import AdminClient
from gridseam_cli.admin.rounds import (
    AckSeconds,
    Awards,
    GateSeconds,
    MaxUploads,
    MipGap,
    MipNodes,
    RefineGap,
    refinement,
)
from gridseam_cli.admin.session import connect
from gridseam_cli.options import AsJson, Tolerance, given
from gridseam_cli.terminal import out, print_json

app = typer.Typer()

_JUST_NOW = timedelta(minutes=15)

Zone = Annotated[str | None, typer.Option("--zone", metavar="ZONE", help="As Europe/Berlin.")]


@app.command()
def schedule(
    context: typer.Context,
    name: Annotated[str | None, typer.Option(help="Makes it a market, beside those of other names.")] = None,
    every_minutes: Annotated[float | None, typer.Option(metavar="M", help="5 or 15, say.")] = None,
    daily: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="When the next day's round opens.")
    ] = None,
    zone: Zone = None,
    periods: Annotated[int | None, typer.Option(metavar="N", help="Default: up to the next round.")] = None,
    period_minutes: Annotated[
        float | None, typer.Option(metavar="M", help="Default: the interval, or 60 with --daily.")
    ] = None,
    gate_s: GateSeconds = None,
    ack_s: AckSeconds = None,
    tolerance: Tolerance = None,
    refine_gap: RefineGap = None,
    max_uploads: MaxUploads = None,
    mip_gap: MipGap = None,
    mip_nodes: MipNodes = None,
    awards: Awards = None,
    off: Annotated[bool, typer.Option("--off", help="End the schedule.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show the schedules on which rounds open, or set one."""
    keys = given(
        every_minutes=every_minutes, daily=daily, zone=zone, periods=periods, gate_s=gate_s, ack_s=ack_s
    )
    keys |= given(period_minutes=period_minutes, tolerance=tolerance, mip_gap=mip_gap, mip_nodes=mip_nodes)
    keys |= given(refine=refinement(refine_gap, max_uploads), awards=awards)
    if off and keys:
        raise InputError("--off ends the schedule: give it alone, or with --name")
    admin = connect(context)
    if keys:
        admin.set_schedule(validate(Schedule, keys | given(name=name), "schedule"))
    elif name and admin.schedule(name) is None:
        known = ", ".join(repr(each.name) for each in admin.schedules() if each.name) or "none"
        raise InputError(f"no schedule is named {name!r} (there are: {known}): correct --name")
    elif off:
        admin.end_schedule(name)
    if as_json:
        current = admin.schedule(name)
        print_json(current and current.model_dump(mode="json"))
    else:
        views.show_schedules(admin.schedules())


@app.command()
def outage(
    context: typer.Context,
    tie: Annotated[
        str | None, typer.Argument(metavar="TIE", help="A tie or a feeder. Default: list the calendar.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="As 10:00 or 2030-01-07T10:00. Default: now.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Default: until --end.")] = None,
    limit_mw: Annotated[float | None, typer.Option(metavar="MW", help="Default: the tie is open.")] = None,
    zone: Zone = None,
    ended: Annotated[
        int | None, typer.Option("--end", metavar="ID", min=1, help="End this outage now, or call it off.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Plan an outage or a derating of a tie, end one, or list them. Times are in the schedules' zone."""
    if tie is None and given(start=start, end=end, limit_mw=limit_mw):
        raise InputError("name the tie: gridseam admin outage TIE --from 10:00 --to 14:00")
    if tie is not None and ended is not None:
        raise InputError(
            "--end takes the number of an outage, and no tie: `gridseam admin outage` lists them"
        )
    admin = connect(context)
    clocks = zone_of(admin, zone)
    if tie is not None:
        starts_at, ends_at = times(start, end, clocks, datetime.now(UTC))
        keys = given(tie=tie, starts_at=starts_at, ends_at=ends_at, limit_mw=limit_mw)
        planned = admin.plan_outage(validate(PlanOutage, keys, "outage"))
        if as_json:
            return print_json(planned.model_dump(mode="json"))
        out.print(f"Outage {planned.id} is in the calendar. The periods that it touches are cleared again.\n")
    elif ended is not None:
        admin.end_outage(ended)
    return views.show(admin.outages(), as_json, lambda found: views.show_outages(found, clocks))


def zone_of(admin: AdminClient, named: str | None) -> ZoneInfo:
    """The one that is named, or else that of the market's day."""
    if named is None:
        return ZoneInfo(
            next((each.zone for each in sorted(admin.schedules(), key=lambda s: not s.daily)), "UTC")
        )
    return ZoneInfo(validate(Schedule, {"every_minutes": 5, "zone": named}, "--zone").zone)


def times(
    start: str | None, end: str | None, zone: ZoneInfo, now: datetime
) -> tuple[datetime | None, datetime | None]:
    """A start without a date is today's, or tomorrow's if today's stretch has ended. The end follows it."""
    today = now.astimezone(zone).date()
    for day in (today, today + timedelta(days=1)):
        starts_at = _moment(start, "--from", zone, day) if start else None
        ends_at = None
        if end:
            first = (starts_at or now).astimezone(zone).date()
            ends_at = _moment(end, "--to", zone, first)
            if ends_at <= (starts_at or now):
                ends_at = _moment(end, "--to", zone, first + timedelta(days=1))
        if ends_at is None or ends_at > now:
            break
    if start and starts_at and not end and "-" not in start.strip()[:5] and starts_at < now - _JUST_NOW:
        raise InputError(f"--from {start!r} has passed today: add the date, or leave it out to start now")
    return starts_at, ends_at


def _moment(text: str, flag: str, zone: ZoneInfo, day: date) -> datetime:
    typed = text.strip()
    if typed == "now":
        return datetime.now(UTC)
    if "-" not in typed[:5]:
        typed = f"{day}T{typed.zfill(5) if ':' in typed else '?'}"
    try:
        found = datetime.fromisoformat(typed.replace("T24:00", "T00:00")) + timedelta(days="T24:00" in typed)
        if found.tzinfo is not None:
            return found.astimezone(UTC)
        first, second = (found.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    except (ValueError, OverflowError):
        raise InputError(f"{flag} {text!r} is not a time: write it as 10:00 or 2030-01-07T10:00") from None
    if first != second:
        cause = "comes twice" if first < second else "is skipped"
        raise InputError(
            f"{flag} {text!r} {cause} when the clocks change in {zone.key}: add the offset, as in "
            f"{first.astimezone(zone).isoformat(timespec='minutes')}"
        )
    return first
