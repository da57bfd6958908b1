"""Opening a round: freeze the network, and call every participant."""

import secrets
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, func, insert, select

from gridseam.core.network import Network
from gridseam.core.timeline import Span
from gridseam.protocol.rounds import OpenRound, Round
from gridseam_coordinator.rounds import calendar, gate, records
from gridseam_coordinator.rounds.fallbacks import fallbacks_mw
from gridseam_coordinator.rounds.focus import check_focus, last_focus, stored_focus
from gridseam_coordinator.store import audit, documents, tokens
from gridseam_coordinator.store.schema import entries, members, rounds
from gridseam_coordinator.store.state import announce, lock_state, now
from gridseam_serving.problems import Refusal

MAX_UNDECIDED_ROUNDS = 32


def open_round(
    connection: Connection,
    request: OpenRound,
    residents: Collection[str],
    default_gate_s: float = 60.0,
    actor: audit.Actor = "admin",
    at: datetime | None = None,
    repairs: Collection[int] = (),
) -> Round:
    """Every refusal comes before the first write. `repairs` are the rounds that agents know otherwise."""
    default_ack_s = lock_state(connection).ack_s
    if request.key and (known := connection.scalar(select(rounds.c.id).where(rounds.c.key == request.key))):
        return records.summary(connection, known)
    _check_room(connection)
    terms = request.model_dump(include={"periods", "period_minutes"}, exclude_none=True)
    agreed = documents.agreed(connection).model_copy(update=terms)
    agreed = agreed.trading(()) if request.awards == "release" else agreed
    check_residents(agreed, residents)

    gate_s, opened_at = request.gate_s or default_gate_s, at or now()
    gate_at = opened_at + timedelta(seconds=gate_s)
    span = Span(request.starts_at or gate_at, agreed.periods, agreed.period_minutes)
    starts_at, ends_at = span.starts_at, span.ends_at
    if ends_at <= opened_at:
        detail = f"The round's time has passed, as it ends at {ends_at:%Y-%m-%d %H:%M:%S} UTC"
        raise Refusal(422, "invalid", f"{detail}: change starts_at, or leave it out.")
    if ends_at <= gate_at or ends_at.year >= 3000:
        raise Refusal(
            422,
            "invalid",
            f"The round would end at {ends_at:%Y-%m-%d %H:%M:%S} UTC, which must lie between its gate and "
            "the year 3000: change starts_at or gate_s.",
        )
    network = calendar.fitted(agreed, agreed, calendar.standing(connection), span, opened_at)
    boundaries = network.boundaries()
    focus = last_focus(connection, network.periods) if request.focus is None else request.focus
    check_focus(request.focus or {}, boundaries)

    fallbacks = fallbacks_mw(network, boundaries)
    held = dict.fromkeys(connection.scalars(select(members.c.name).where(members.c.suspended)), "suspended")
    held |= dict.fromkeys(tokens.revoked(connection), "revoked")
    expected = len(fallbacks.keys() - held.keys())
    values = {
        "uid": secrets.token_hex(8),
        "key": request.key,
        "network": documents.keep_network(connection, network),
        "status": "open",
        "stage": 1,
        "periods": network.periods,
        "period_minutes": network.period_minutes,
        "opened_at": opened_at,
        "gate_at": gate_at,
        "starts_at": starts_at,
        "ends_at": ends_at,
        "gate_s": gate_s,
        "ack_s": request.ack_s or default_ack_s,
        "repairs": bool(repairs),
        "firm_start": request.starts_at is not None,
        **request.model_dump(include={"tolerance", "market", "mip_gap", "mip_nodes"}),
        "refine_gap": request.refine and request.refine.gap,
        "max_stages": request.refine.max_uploads if request.refine else 1,
        "expected": expected,
        "awaited": expected,
        "message": "",
    } | dict.fromkeys(("revision", "unacknowledged", "epoch"), 0)
    round_id = _insert(connection, values, repairs)
    rows = [
        {
            "round": round_id,
            "participant": name,
            "position": position,
            "boundary": boundaries[name].model_dump_json(),
            "fallback_mw": fallback_mw,
            "focus": stored_focus(focus.get(name, ()), boundaries[name]),
            "called_stage": 1,
            "awaited": name not in held,
            "held": held.get(name),
            "refused": False,
        }
        | dict.fromkeys(("uploads", "stage_uploads", "upload_bytes"), 0)
        for position, (name, fallback_mw) in enumerate(fallbacks.items())
    ]
    if rows:
        connection.execute(insert(entries), rows)
    audit.record(
        connection, actor, "round-opened", round_id, gate_at=gate_at.isoformat(), network=values["network"]
    )
    announce(connection)
    if not expected:
        gate.close(connection, round_id)
    return records.summary(connection, round_id)


def _insert(connection: Connection, values: Mapping[str, object], taken: Collection[int]) -> int:
    """After a restore, agents know of rounds that the database has lost. Their numbers are left out."""
    while True:
        round_id: int = connection.execute(insert(rounds).returning(rounds.c.id), values).scalar_one()
        if round_id not in taken:
            return round_id
        connection.execute(delete(rounds).where(rounds.c.id == round_id))


def check_residents(network: Network, residents: Collection[str]) -> None:
    missing = [area.name for area in network.areas if area.resident and area.name not in residents]
    if missing:
        raise Refusal(
            409,
            "no-model",
            f"The coordinator has no model of the resident area {', '.join(map(repr, missing))}: "
            "add a [resident.NAME] table with its `case` to the coordinator's config, and restart it.",
        )


def _check_room(connection: Connection) -> None:
    undecided = select(func.count()).where(rounds.c.status.in_(["open", "clearing"]))
    if connection.execute(undecided).scalar_one() >= MAX_UNDECIDED_ROUNDS:
        detail = f"{MAX_UNDECIDED_ROUNDS} rounds are undecided: wait for one to clear, or cancel one."
        raise Refusal(409, "too-many-rounds", detail)
