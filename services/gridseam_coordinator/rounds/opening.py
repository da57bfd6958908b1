"""Opening a round: freeze the network, and call every participant."""

import secrets
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta

from pydantic import TypeAdapter
from sqlalchemy import Connection, func, insert, select

from gridseam.core.network import Boundary
from gridseam.core.setpoint import Focus, Setpoint
from gridseam.protocol.exchange import DISPATCHED
from gridseam.protocol.rounds import OpenRound, Round
from gridseam_coordinator.registry import network as registry
from gridseam_coordinator.registry import tokens
from gridseam_coordinator.rounds import gate, records
from gridseam_coordinator.rounds.fallbacks import fallbacks_mw
from gridseam_coordinator.store import audit, documents
from gridseam_coordinator.store.schema import entries, members, rounds
from gridseam_coordinator.store.state import announce, lock_state, now
from gridseam_serving.problems import Refusal

MAX_UNDECIDED_ROUNDS = 32

FOCUS = TypeAdapter(list[Setpoint])


def open_round(
    connection: Connection,
    request: OpenRound,
    residents: Collection[str],
    default_gate_s: float = 60.0,
    actor: audit.Actor = "admin",
    at: datetime | None = None,
) -> Round:
    """Every refusal comes before the first write."""
    lock_state(connection)
    if request.key and (known := connection.scalar(select(rounds.c.id).where(rounds.c.key == request.key))):
        return records.summary(connection, known)
    _check_room(connection)
    terms = request.model_dump(include={"periods", "period_minutes"}, exclude_none=True)
    network = registry.in_force(connection).model_copy(update=terms)
    registry.check_residents(network, residents)
    boundaries = network.boundaries()
    focus = _last_focus(connection, network.periods) if request.focus is None else request.focus
    _check_focus(request.focus or {}, boundaries)

    gate_s, opened_at = request.gate_s or default_gate_s, at or now()
    gate_at = opened_at + timedelta(seconds=gate_s)
    starts_at = request.starts_at or gate_at
    ends_at = starts_at + timedelta(minutes=network.periods * network.period_minutes)
    if ends_at <= gate_at or ends_at.year >= 3000:
        raise Refusal(
            422,
            "invalid",
            f"The round would end at {ends_at:%Y-%m-%d %H:%M:%S} UTC, which must lie between its gate and "
            "the year 3000: change starts_at or gate_s.",
        )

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
        "ack_s": request.ack_s,
        "firm_start": request.starts_at is not None,
        "tolerance": request.tolerance,
        "refine_gap": request.refine and request.refine.gap,
        "max_stages": request.refine.max_uploads if request.refine else 1,
        "expected": expected,
        "awaited": expected,
        "message": "",
    } | dict.fromkeys(("revision", "unacknowledged", "epoch"), 0)
    round_id: int = connection.execute(insert(rounds).returning(rounds.c.id), values).scalar_one()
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


def stored_focus(focus: Sequence[Setpoint], boundary: Boundary) -> str:
    """What no longer fits, because the network has changed, is left out."""
    fitting = [setpoint for setpoint in focus if _fits(setpoint, boundary)]
    return FOCUS.dump_json(fitting, exclude={"__all__": {"security"}}).decode()


def _fits(setpoint: Setpoint, boundary: Boundary) -> bool:
    buses = set(boundary.buses)
    tables = (setpoint.exports_mw, setpoint.prices, setpoint.angles_rad, setpoint.angle_prices)
    return setpoint.exports_mw.keys() == buses and all(
        bus in buses and len(series) == boundary.periods for table in tables for bus, series in table.items()
    )


def _check_focus(focus: Focus, boundaries: Mapping[str, Boundary]) -> None:
    for name, setpoints in focus.items():
        if name not in boundaries:
            raise Refusal(
                422, "invalid", f"The focus names {name!r}, which is not in the network: remove it."
            )
        boundary = boundaries[name]
        if not all(_fits(setpoint, boundary) for setpoint in setpoints):
            raise Refusal(
                422,
                "invalid",
                f"The focus of {name!r} needs {boundary.periods} period(s) at buses {boundary.buses}.",
            )


def _last_focus(connection: Connection, periods: int) -> Focus:
    usable = (rounds.c.periods == periods, rounds.c.status.in_([*DISPATCHED, "unresolved"]))
    last = connection.scalar(select(rounds.c.id).where(*usable).order_by(rounds.c.id.desc()).limit(1))
    return {} if last is None else records.result(connection, last).focus


def _check_room(connection: Connection) -> None:
    undecided = select(func.count()).where(rounds.c.status.in_(["open", "clearing"]))
    if connection.execute(undecided).scalar_one() >= MAX_UNDECIDED_ROUNDS:
        detail = f"{MAX_UNDECIDED_ROUNDS} rounds are undecided: wait for one to clear, or cancel one."
        raise Refusal(409, "too-many-rounds", detail)
