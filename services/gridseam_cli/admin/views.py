"""What the admin commands print."""

import json
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from itertools import chain
from typing import TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from gridseam.core.network import Network
from gridseam.core.outages import SecurityReport
from gridseam.protocol.admin import AuditEntry, Member, Schedule, Settlement, Statement
from gridseam.protocol.alarms import Alarm
from gridseam.protocol.rounds import Participation, Result, Round
from gridseam.protocol.timeline import Outage
from gridseam_cli.terminal import out, print_json
from gridseam_cli.views.figures import amount, show_facts, show_table, span
from gridseam_pages.formats import size

M = TypeVar("M", bound=BaseModel)

_LISTED = 10


def show(records: Sequence[M], as_json: bool, view: Callable[[Sequence[M]], None]) -> None:
    if as_json:
        print_json([record.model_dump(mode="json") for record in records])
    else:
        view(records)


def moment(at: datetime) -> str:
    return f"{at:%Y-%m-%d %H:%M:%S}"


def _gap(gap: float | None) -> str:
    return "" if gap is None else f"{gap:.1e}"


def show_network(network: Network, deratings: Mapping[str, float]) -> None:
    out.print(
        f"{len(network.areas)} area(s), {len(network.ties)} tie(s), {len(network.feeders)} feeder(s); "
        f"{network.coupling} coupling; {network.periods} period(s) of {network.period_minutes:g} minutes.\n"
    )
    rows = [
        (
            tie.name,
            *(f"{end.area}, bus {end.bus}" for end in (tie.from_, tie.to)),
            amount(tie.limit_mw) or "none",
            amount(deratings.get(tie.name)),
        )
        for tie in sorted(network.connections(), key=lambda tie: tie.name not in deratings)
    ]
    if rows:
        show_table(("Tie or feeder", "From", "To", "Limit MW", "Derated MW"), rows, names=3)


def show_members(members: Sequence[Member]) -> None:
    def state(member: Member) -> str:
        if member.kind == "resident":
            return ""
        if member.suspended or not member.registered:
            return "suspended" if member.suspended else "no token"
        return f"ailing: {', '.join(member.ailments)}" if member.ailments else "active"

    rows = [
        (
            m.name,
            m.kind,
            state(m),
            m.callback_url or ("" if m.kind == "resident" else "polled"),
            moment(m.heard_at) if m.heard_at else "",
        )
        for m in sorted(members, key=lambda member: state(member) == "active")
    ]
    show_table(("Participant", "Kind", "State", "Setpoints", "Last heard (UTC)"), rows, names=4)


def show_alarms(alarms: Sequence[Alarm]) -> None:
    for alarm in alarms:
        out.print(
            f"{alarm.severity.upper()} {alarm.kind}, {amount(alarm.mw)} MW, since {moment(alarm.since)} UTC"
        )
        out.print(f"  {alarm.message}\n  {alarm.remedy}")
    if not alarms:
        out.print("No alarm: all is well.")


def show_rounds(rounds: Sequence[Round]) -> None:
    rows = [
        (
            str(r.id),
            r.status,
            moment(r.starts_at),
            f"{r.expected - r.awaited}/{r.expected}",
            amount(r.cost),
            _gap(r.gap),
        )
        for r in rounds
    ]
    show_table(("Round", "Status", "Starts (UTC)", "Answered", "Cost", "Gap"), rows, names=3)


def show_round(round_: Round, parts: Sequence[Participation], result: Result | None) -> None:
    counts = "".join(
        f", {key} {getattr(round_, key)}" for key in ("stage", "revision") if getattr(round_, key) > 1
    )
    facts = [
        (f"Round {round_.id}", round_.status + counts),
        ("Market", round_.market or ""),
        ("Why", round_.message),
        ("Gate", f"{moment(round_.gate_at)} UTC"),
        ("Valid", f"{moment(round_.starts_at)} to {moment(round_.ends_at)} UTC"),
        ("Estimated cost" if result and result.blurred else "Cost", amount(round_.cost)),
        ("Certified gap", _gap(round_.gap)),
    ]
    show_facts(fact for fact in facts if fact[1])
    out.print()
    rows = []
    # Those who need attention come first, as a long table is cut short.
    for part in sorted(parts, key=lambda part: (not part.held, bool(part.digest), bool(part.accepted))):
        setpoint = result.setpoints.get(part.participant) if result else None
        exports = [sum(mw) for mw in zip(*setpoint.exports_mw.values(), strict=True)] if setpoint else []
        prices = [price for series in setpoint.prices.values() for price in series] if setpoint else []
        rows.append(
            (part.participant, _offer(part), _delivery(part, bool(setpoint)), span(exports), span(prices))
        )
    if rows:
        show_table(("Participant", "Offer", "Setpoint", "Net export MW", "Price/MWh"), rows, names=3)
    awarded = [
        (
            name,
            product,
            span([sum(each) for each in zip(*own.amounts.values(), strict=True)]),
            span([*chain(*own.prices.values())]),
        )
        for name, setpoint in (result.setpoints if result else {}).items()
        for product, own in setpoint.awards.items()
    ]
    if awarded:
        show_table(("Participant", "Product", "Net award", "Price"), awarded, names=2)
    if result and result.flows_mw:
        flows = [
            (name, "unknown" if name in result.unknown_flows else span(mw))
            for name, mw in result.flows_mw.items()
        ]
        show_table(("Tie or feeder", "Flow MW"), flows)
    if result and result.security:
        _show_security(result.security)


def _show_security(report: SecurityReport) -> None:
    uncovered = [each for each in report.uncovered if each.reason != "splits"]
    out.print(f"N-1: {len(report.overloads)} overload(s), at a cost of {amount(report.overload_cost)}.")
    for each in (*sorted(report.overloads, key=lambda each: -each.mw)[:_LISTED], *uncovered[:_LISTED]):
        out.print(f"  {each}")
    if max(len(report.overloads), len(uncovered)) > _LISTED:
        out.print("  --json lists the rest.")
    if splits := len(report.uncovered) - len(uncovered):
        out.print(f"  {splits} outage(s) would split the grid, and are not covered.")


def _offer(part: Participation) -> str:
    if part.held:
        return f"held: {part.cause or part.held}"
    if not part.digest:
        return "declined" if part.declined else "none yet"
    notes = ["factored"] * (part.form == "factored") + [f"ailing: {each}" for each in part.ailments]
    return ", ".join([size(part.upload_bytes), *notes])


def _delivery(part: Participation, issued: bool) -> str:
    if part.accepted is not None:
        return "accepted" if part.accepted else "rejected"
    if part.push_error:
        return f"push failed: {part.push_error}"
    return "pushed" if part.pushed_at else "issued" if issued else ""


def show_settlement(settlement: Settlement) -> None:
    time = "" if settlement.hours is None else f", in force for {60 * settlement.hours:.6g} minutes"
    time += f", as its difference from the baseline in the market {settlement.market!r}" * bool(
        settlement.market
    )
    out.print(f"Round {settlement.round}, revision {settlement.revision}{time}. A negative amount is paid.\n")
    rows = [
        (line.name, line.purpose, amount(line.energy_mwh, 3), amount(line.amount))
        for line in settlement.lines
    ]
    show_table(("Account", "For", "MWh", "Amount"), rows, names=2)
    _show_sum(settlement)


def show_statement(statement: Statement, by_period: bool) -> None:
    state = "final" if statement.final else "as it stands now"
    out.print(f"{statement.day} in {statement.zone}, {state}. A negative amount is paid.\n")
    zone = ZoneInfo(statement.zone)
    rows = [
        (
            *[f"{line.starts_at.astimezone(zone):%H:%M%z}"] * by_period,
            *(
                line.market or "none",
                line.name,
                line.purpose,
                amount(line.energy_mwh, 3),
                amount(line.amount),
            ),
        )
        for line in statement.lines
    ]
    if rows:
        show_table(
            (*["From"] * by_period, "Market", "Account", "For", "MWh", "Amount"), rows, names=3 + by_period
        )
    else:
        out.print("No setpoint is in force on this day.")
    _show_sum(statement)


def _show_sum(bill: Settlement | Statement) -> None:
    out.print(f"Sum: {amount(round(sum(line.amount for line in bill.lines), 2))}")
    if names := bill.unacknowledged:
        listed = ", ".join(map(repr, names[:_LISTED])) + ", ..." * (len(names) > _LISTED)
        out.print(f"Billed for setpoints that they have not acknowledged: {listed}. Check their meters.")


def show_schedules(schedules: Sequence[Schedule]) -> None:
    for each in schedules:
        opens = f"each day at {each.daily}" if each.daily else f"every {each.every_minutes:g} minutes"
        zone = f" ({each.zone})" if each.daily or each.zone != "UTC" else ""
        market = f"{each.name}: a" if each.name else "A"
        out.print(f"{market} round opens {opens}{zone}, for {each.gate_after_s:g} s.")
    if not schedules:
        out.print("Rounds open on request only.")


def show_outages(outages: Sequence[Outage], zone: ZoneInfo) -> None:
    def local(at: datetime | None) -> str:
        return moment(at.astimezone(zone)) if at else "until ended"

    rows = [
        (str(o.id), o.tie, local(o.starts_at), local(o.ends_at), amount(o.limit_mw) or "open")
        for o in outages
    ]
    if rows:
        show_table(("Outage", "Tie or feeder", f"From ({zone.key})", "To", "Limit MW"), rows, names=4)
    else:
        out.print("The calendar has no outage.")


def audit_line(entry: AuditEntry) -> str:
    words = [str(entry.id), moment(entry.at), entry.actor, entry.action]
    words += [f"round {entry.round}"] * (entry.round is not None) + [repr(entry.subject)] * bool(
        entry.subject
    )
    return "  ".join(words + [json.dumps(entry.details)] * bool(entry.details))
