"""What changes a round that has not ended: silence, a suspension, a revocation or a derating."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, bindparam, delete, select, update

from gridseam.core.network import Network
from gridseam.protocol.exchange import DISPATCHED, STAYING, UNDECIDED, HoldCause
from gridseam_coordinator.balance import ledger
from gridseam_coordinator.balance.ledger import TOLERANCE_MW, totals_mw
from gridseam_coordinator.rounds import gate, holding, records
from gridseam_coordinator.rounds.fallbacks import fallbacks_mw
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.store import audit, documents
from gridseam_coordinator.store.schema import entries, results, rounds, setpoints
from gridseam_coordinator.store.state import NOW, AnyRow, announce, lock_state, now


def is_live(round_: AnyRow) -> bool:
    """Whether clearing it again could still change a setpoint."""
    return round_.status in (*UNDECIDED, *DISPATCHED) and bool(now() < round_.ends_at)


def _takes_part(*conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    return select(entries).where(entries.c.round == rounds.c.id, *conditions).exists()


_LIVE = (
    select(rounds.c.id)
    .where(rounds.c.ends_at > NOW, rounds.c.status.in_(UNDECIDED + DISPATCHED))
    .order_by(rounds.c.id)
)
_WITH_STAYING = _LIVE.where(rounds.c.status.in_(DISPATCHED), _takes_part(entries.c.held.in_(STAYING)))


def reconsider(connection: Connection, round_id: int) -> None:
    """Its inputs have changed. The state and the round must be locked."""
    if records.find(connection, round_id).status != "open":
        gate.clear_again(connection, round_id)
    announce(connection)


def hold_everywhere(connection: Connection, name: str, cause: HoldCause) -> None:
    """Hold a participant in every round that has not ended. The state must be locked."""
    for round_id in connection.scalars(_LIVE.where(_takes_part(entries.c.participant == name))).all():
        round_, entry = (
            records.find(connection, round_id, lock=True),
            records.entry(connection, round_id, name),
        )
        # One that is held at its fallback is there already, or is found out at the deadline.
        if entry.held in (None, "silent") and is_live(round_):
            records.change_entry(connection, round_id, name, held=cause, awaited=False)
            reconsider(connection, round_id)
            if round_.status == "open":
                gate.count_answer(connection, round_, entry)


def hold_silent(connection: Connection, round_id: int) -> None:
    """At the deadline: whoever has not answered stays where it was, and the others are cleared again."""
    lock_state(connection)
    round_ = records.find(connection, round_id, lock=True)
    if round_.ack_by is None or round_.ack_by > now():
        return
    records.change(connection, round_id, ack_by=None)
    if not round_.unacknowledged:
        return
    latest = (setpoints.c.round == round_id, setpoints.c.revision == round_.revision)
    names = connection.scalars(select(setpoints.c.participant).where(*latest, setpoints.c.accepted.is_(None)))
    find = _out_of_place if is_live(round_) else _left_behind
    for live_id, silent in find(connection, round_, names.all()).items():
        for name in silent:
            records.change_entry(connection, live_id, name, held="silent")
            audit.record(
                connection, "coordinator", "unacknowledged", round_id, name, revision=round_.revision
            )
        if silent:
            lapsed = update(setpoints).where(*latest, setpoints.c.participant.in_(silent))
            connection.execute(lapsed.values(lapsed=live_id == round_id))
            reconsider(connection, live_id)


def _out_of_place(connection: Connection, round_: AnyRow, names: Sequence[str]) -> dict[int, list[str]]:
    """Of those who have not answered, the ones that the round does not hold where they are."""
    rows = [row for row in records.entries_of(connection, round_.id, names) if row.held not in STAYING]
    elsewhere = holding.off_fallback(connection, round_, [row for row in rows if row.held])
    return {round_.id: [row.participant for row in rows if not row.held or row.participant in elsewhere]}


def _left_behind(connection: Connection, withdrawn: AnyRow, names: Sequence[str]) -> dict[int, list[str]]:
    """By round that the others return to: those who missed a withdrawal, and stay on its setpoint."""
    moment = max(now(), withdrawn.starts_at)
    book = ledger.read(connection, moment, withdrawn.ends_at, names)
    astray = [name for name in names if (on := book.followed(name, moment)) and on.round.id == withdrawn.id]
    overlapping = _LIVE.where(rounds.c.starts_at < withdrawn.ends_at, rounds.c.ends_at > moment)
    locked = overlapping.where(rounds.c.status.in_(DISPATCHED)).with_for_update(key_share=True)
    return {
        round_id: [
            row.participant for row in records.entries_of(connection, round_id, astray) if not row.held
        ]
        for round_id in (connection.scalars(locked).all() if astray else ())
    }


def renew_deadlines(connection: Connection) -> None:
    """At the start: nobody could answer while no coordinator ran."""
    for row in connection.execute(select(rounds).where(rounds.c.ack_by.is_not(None))).all():
        pending = update(rounds).where(rounds.c.id == row.id, rounds.c.ack_by.is_not(None))
        connection.execute(pending.values(ack_by=now() + timedelta(seconds=row.ack_s)))


def moved(connection: Connection) -> list[int]:
    """The rounds that hold a participant where it no longer is: its setpoint ran out, or it has answered."""
    candidates = connection.scalars(_WITH_STAYING).all()
    return [round_id for round_id in candidates if _has_moved(connection, records.find(connection, round_id))]


def _has_moved(connection: Connection, round_: AnyRow) -> bool:
    assumed = Inputs.model_validate_json(records.stored_result(connection, round_.id).inputs).held_at
    staying = holding.staying(connection, round_.id)
    actual = holding.off_fallback(connection, round_, staying)
    past = max((now() - round_.starts_at) // timedelta(minutes=round_.period_minutes), 0)
    for entry in staying:
        fallback = [sum(entry.fallback_mw.values())] * round_.periods
        name = entry.participant
        before, after = (totals_mw(each[name]) if name in each else fallback for each in (assumed, actual))
        if any(abs(a - b) > TOLERANCE_MW for a, b in zip(before[past:], after[past:], strict=True)):
            return True
    return False


def follow_move(connection: Connection, round_id: int) -> None:
    lock_state(connection)
    round_ = records.find(connection, round_id, lock=True)
    if round_.status in DISPATCHED and is_live(round_) and _has_moved(connection, round_):
        reconsider(connection, round_id)


def derated(network: Network, limits_mw: Mapping[str, float]) -> Network:
    def lowered(name: str, limit_mw: float | None) -> dict[str, float]:
        return {"limit_mw": limits_mw[name] if limit_mw is None else min(limit_mw, limits_mw[name])}

    return network.model_copy(
        update={
            key: [
                line.model_copy(update=lowered(line.name, line.limit_mw)) if line.name in limits_mw else line
                for line in getattr(network, key)
            ]
            for key in ("ties", "feeders")
        }
    )


def derate(connection: Connection, name: str, limit_mw: float) -> None:
    """Lower a limit in every round that has not ended. The state must be locked."""
    for round_id in connection.scalars(_LIVE).all():
        round_ = records.find(connection, round_id, lock=True)
        before = documents.network(connection, round_.network)
        tie = next((tie for tie in before.connections() if tie.name == name), None)
        if tie is None or not is_live(round_) or (tie.limit_mw is not None and tie.limit_mw <= limit_mw):
            continue
        # The round's own copy of the tie may have to carry more than today's. The alarm then tells.
        network = derated(before, {name: max(limit_mw, tie.min_mw or 0.0, -(tie.max_mw or 0.0))})
        records.change(connection, round_id, network=documents.keep_network(connection, network))
        connection.execute(delete(results).where(results.c.round == round_id, results.c.revision == 0))
        boundaries = network.boundaries()
        fallbacks = fallbacks_mw(network, boundaries)
        ends = [
            {"who": end, "boundary": boundaries[end].model_dump_json(), "fallback_mw": fallbacks[end]}
            for end in {tie.from_.area, tie.to.area} & fallbacks.keys()
        ]
        if ends:
            own = (entries.c.round == round_id, entries.c.participant == bindparam("who"))
            connection.execute(update(entries).where(*own), ends)
        if (
            round_.status in UNDECIDED
            or fallbacks != fallbacks_mw(before, before.boundaries())
            or _may_exceed(connection, round_id, name, limit_mw)
        ):
            reconsider(connection, round_id)


def _may_exceed(connection: Connection, round_id: int, tie: str, limit_mw: float) -> bool:
    result = records.result(connection, round_id)
    return tie in result.unknown_flows or max(map(abs, result.flows_mw[tie])) > limit_mw + TOLERANCE_MW
