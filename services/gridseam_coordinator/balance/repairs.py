"""Repairing a mismatch between agents and records: a new round over that time replaces both."""

from collections.abc import Collection
from contextlib import suppress

from sqlalchemy import Connection, select

from gridseam.protocol.rounds import OpenRound
from gridseam_coordinator.balance import mismatches, situation
from gridseam_coordinator.balance.mismatches import Mismatch
from gridseam_coordinator.balance.situation import Situation
from gridseam_coordinator.rounds.opening import open_round
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import members, rounds
from gridseam_coordinator.store.state import lock_state
from gridseam_serving.problems import Refusal

# So that no participant can keep the others clearing by what it claims to follow.
_AT_ONCE = 4
_PAUSE = 6  # times the time allowed for an answer

_ANY_SAYS = select(members.c.name).where(members.c.follows.is_not(None)).limit(1)


def are_needed(connection: Connection) -> bool:
    now = situation.read(connection) if connection.scalar(_ANY_SAYS) else None
    return now is not None and bool(_unrepaired(connection, now))


def open_rounds(
    connection: Connection, residents: Collection[str], gate_s: float, ack_s: float | None
) -> None:
    lock_state(connection)
    now = situation.read(connection)
    if now is None:
        return
    found = _unrepaired(connection, now)
    for each in found:
        left = each.span.touched(now.at)
        starts_at = each.span.start_of(left.start)
        plan = now.ledger.planned(max(now.at, starts_at))
        like = plan.round if plan else now.last_round
        request = OpenRound(
            gate_s=min(
                like.gate_s if like else gate_s, gate_s, (each.span.ends_at - now.at).total_seconds() / 2
            ),
            ack_s=(like and like.ack_s) or ack_s,
            starts_at=starts_at,
            periods=len(left),
            period_minutes=each.span.period_minutes,
            market=like.market if like else None,
            key=_key(each),
        )
        with suppress(Refusal):  # the alarm stands
            lost = {each.round for each in found}
            opened = open_round(connection, request, residents, actor="coordinator", repairs=lost)
            audit.record(
                connection, "coordinator", "mismatch", opened.id, each.participant, follows=each.round
            )


def _unrepaired(connection: Connection, now: Situation) -> list[Mismatch]:
    """The longest first, without those that lie within another."""
    if any(now.at < each.opened_at + _PAUSE * now.patience for each in now.repairs):
        return []
    chosen: list[Mismatch] = []
    for each in sorted(
        mismatches.find(now), key=lambda each: max(each.span.starts_at, now.at) - each.span.ends_at
    ):
        begins = max(each.span.starts_at, now.at)
        if each.span.touched(now.at) and not any(
            other.span.starts_at <= begins and each.span.ends_at <= other.span.ends_at for other in chosen
        ):
            chosen.append(each)
    tried = (
        set(connection.scalars(select(rounds.c.key).where(rounds.c.key.in_([*map(_key, chosen)]))))
        if chosen
        else set()
    )
    return [each for each in chosen if _key(each) not in tried][:_AT_ONCE]


def _key(mismatch: Mismatch) -> str:
    return f"repair of round {mismatch.round} from {mismatch.span.starts_at.isoformat()}"
