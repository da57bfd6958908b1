"""What is wrong with one participant. Its own operator sees these too, so none names another."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import cast

from gridseam.protocol.alarms import Alarm
from gridseam.protocol.exchange import Ailment, HoldCause
from gridseam.protocol.timeline import Followed
from gridseam_coordinator.balance.situation import NEAR, Situation
from gridseam_coordinator.rounds.fallbacks import CAUSES
from gridseam_coordinator.rounds.ledger import Revision, as_of
from gridseam_coordinator.store.state import AnyRow

_AILMENTS: dict[Ailment, tuple[str, str]] = {
    "store": ("cannot store what it is told", "Have its operator free or mend the agent's disk."),
    "model": ("cannot read its model", "Have its operator correct the file that the agent's page names."),
    "clock": ("cannot trust its clock", "Have its operator set the clock of the agent's host."),
    "setpoint": ("may not be following the setpoint on record", "Ask its control room what it exports."),
    "fallback": ("cannot deliver its fallback", "Ask its control room what it lacks, and open a round."),
    "shortage": ("sheds load under its setpoints", "Ask its control room where and when, and find it power."),
    "schedule": (
        "has a unit that cannot follow its schedule",
        "Ask its control room when, and open a round.",
    ),
}
_GRAVE: tuple[Ailment, ...] = ("setpoint", "fallback", "shortage")

_critical, _warning = partial(Alarm, severity="critical"), partial(Alarm, severity="warning")


def find(now: Situation) -> Iterator[Alarm]:
    told: set[str] = set()
    for revisions in now.ledger.rounds:
        last = revisions[0]
        # Nobody need care about a round while a later one holds.
        plan = now.ledger.planned(max(now.at, last.round.starts_at))
        if plan is last or (last.withdraws and plan is None):
            for alarm in _in_round(now, revisions):
                told.add(str(alarm.subject))
                yield alarm
    yield from (
        _off_plan(now, name)
        for name, each in now.followed.items()
        if name not in told and _is_late(now, name, each)
    )
    yield from _undeliverable(now)
    yield from _contact(now)


def _in_round(now: Situation, revisions: list[Revision]) -> Iterator[Alarm]:
    last = revisions[0]
    causes = {name: cast(HoldCause, why) for name, why in last.result.causes.items()}
    held: dict[str, HoldCause] = {} if last.withdraws else {**last.result.held, **causes}
    for name, answer in last.answers.items():
        about = {"subject": name, "round": last.round.id, "mw": last.export_mw(name, now.at)}
        if answer.accepted is False:
            yield _critical(
                kind="rejected",
                since=answer.acknowledged_at,
                message=f"{name!r} cannot deliver "
                + ("even what it is held at." if name in held else "its setpoint."),
                remedy="Ask its control room what it can do, and open a round."
                if name in held
                else "Await the next revision, for which it is asked for a fresh offer or held.",
                **about,
            )
        elif name in held:
            yield _warning(
                kind="held",
                since=min(each.issued_at for each in revisions if name in each.result.held),
                message=f"{name!r} {CAUSES[held[name]]}, and is held at {about['mw']:z.6g} MW.",
                remedy="Once the cause is removed, open a round: it takes part again from that one on.",
                **about,
            )
        elif answer.accepted is None and now.at >= last.issued_at + now.patience:
            yield _warning(
                kind="unacknowledged",
                since=last.issued_at,
                message=f"{name!r} has not answered revision {last.number} of round {last.round.id}.",
                remedy="Call its control room. A round with `ack_s` clears again without it.",
                **about,
            )


def _undeliverable(now: Situation) -> Iterator[Alarm]:
    """The first time in which a participant is to follow what it has said that it cannot deliver."""
    ends = {
        name: each.span.ends_at
        for each in sorted(now.ledger.revisions, key=lambda each: each.span.ends_at)
        for name, answer in each.answers.items()
        if answer.undeliverable
    }
    for name, end in ends.items():
        for starts_at, _, layer, period in now.ledger.timeline(as_of(now.at, name)).stretches(now.at, end):
            if layer and (own := layer.value) and period in (own.answers[name].undeliverable or ()):
                yield (_critical if starts_at < now.at + NEAR else _warning)(
                    kind="outage-ahead",
                    since=own.answers[name].undeliverable_at,
                    mw=own.export_mw(name, starts_at),
                    subject=name,
                    round=own.round.id,
                    message=f"From {starts_at:%Y-%m-%d %H:%M} UTC, {name!r} cannot deliver its setpoint.",
                    remedy="If no new revision takes over, ask its control room what it lacks. "
                    "Remove the cause, and open a round for that time.",
                )
                break


def _is_late(now: Situation, name: str, followed: Revision | None) -> bool:
    """Whether it has been on another setpoint than the plan's for longer than a message takes."""
    return followed is not now.plan and now.at >= _astray_since(now, name) + now.patience


def _astray_since(now: Situation, name: str) -> datetime:
    return now.since(lambda moment: now.ledger.followed(name, moment) is not now.ledger.planned(moment), name)


def _off_plan(now: Situation, name: str) -> Alarm:
    return _warning(
        kind="unacknowledged",
        since=_astray_since(now, name),
        mw=now.deviation_mw(name, now.at),
        subject=name,
        message=f"{name!r} has not taken up the setpoint that the others follow.",
        remedy="Call its control room, and open a round.",
    )


def _says_it_follows(now: Situation, member: AnyRow) -> bool:
    return any(Followed.parse(each).span.covers(now.at) for each in member.follows or ())


def _contact(now: Situation) -> Iterator[Alarm]:
    for name, member in now.members.items():
        if member.due_at and now.at >= member.due_at + now.patience:
            # With nothing but the fallback to follow, it can be nowhere else.
            has_setpoints = now.plan or now.followed.get(name) or _says_it_follows(now, member)
            yield (_critical if has_setpoints else _warning)(
                kind="unheard",
                since=member.heard_at,
                mw=now.export_mw(name),
                subject=name,
                message=f"{name!r} has stopped polling, so nothing confirms what it exports.",
                remedy="Have its operator check the agent and its connection.",
            )
        for ailment, since in (member.ailments or {}).items():
            fault, remedy = _AILMENTS[ailment]
            yield (_critical if ailment in _GRAVE else _warning)(
                kind="shortage" if ailment == "shortage" else "ailing",
                since=datetime.fromisoformat(since),
                mw=now.export_mw(name),
                subject=name,
                message=f"{name!r} says that it {fault}.",
                remedy=remedy,
            )
