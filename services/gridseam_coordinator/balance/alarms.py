"""What is wrong now. Alarms are worked out from the records on each request, so all replicas agree."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sqlalchemy import Connection

from gridseam.protocol.alarms import Alarm
from gridseam_coordinator.balance import grid_alarms, member_alarms, mismatches, situation

_MOST_OF_A_KIND = 20


@dataclass(frozen=True)
class Survey:
    alarms: list[Alarm] = field(default_factory=list)
    imbalance_mw: float = 0.0
    exports_mw: Mapping[str, float] = field(default_factory=dict)
    """In force, by participant that has an agent."""

    troubled: Mapping[str, str] = field(default_factory=dict)
    """By participant, the kind of one of its alarms, however many are listed."""

    plan: int | None = None
    """The round that is in force."""


def survey(connection: Connection, of: str | None = None) -> Survey:
    """With `of`, only what that participant may know: its own alarms and export."""
    now = situation.read(connection, of)
    if now is None:
        return Survey()
    of_members = [*member_alarms.find(now), *mismatches.alarms(now)]
    if of is not None:
        own = (alarm for alarm in of_members if alarm.subject == of)
        return Survey(_ranked(own), exports_mw={of: now.export_mw(of)})
    return Survey(
        _ranked([*grid_alarms.find(now), *of_members]),
        now.imbalance_mw,
        {name: now.export_mw(name) for name in now.members},
        {str(alarm.subject): alarm.kind for alarm in of_members},
        now.plan.round.id if now.plan else None,
    )


def _ranked(alarms: Iterable[Alarm]) -> list[Alarm]:
    """The gravest first. Of a flood of one kind, the smallest stand as one."""
    by_kind = defaultdict(list)
    for alarm in alarms:
        by_kind[alarm.severity, alarm.kind].append(alarm)
    listed = []
    for alike in by_kind.values():
        alike.sort(key=lambda alarm: -abs(alarm.mw))
        listed += alike[:_MOST_OF_A_KIND]
        if rest := alike[_MOST_OF_A_KIND:]:
            summary = {
                "subject": None,
                "since": min(alarm.since for alarm in rest),
                "mw": sum(abs(alarm.mw) for alarm in rest),
                "message": f"And {len(rest)} more of this kind.",
            }
            listed.append(rest[0].model_copy(update=summary))
    return sorted(listed, key=lambda alarm: alarm.severity != "critical")
