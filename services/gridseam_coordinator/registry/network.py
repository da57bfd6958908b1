"""The agreed network, and the deratings laid over it."""

from collections.abc import Collection
from difflib import get_close_matches

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from gridseam.core.network import Network, Tie
from gridseam_coordinator.rounds import corrections, fallbacks
from gridseam_coordinator.store import audit, documents
from gridseam_coordinator.store.schema import deratings, members, state
from gridseam_coordinator.store.state import lock_state, now
from gridseam_serving.problems import Refusal


def current(connection: Connection) -> Network:
    """As the admin set it, without deratings."""
    digest = connection.scalar(select(state.c.network))
    if digest is None:
        raise Refusal(
            409, "no-network", "There is no network yet: set one with `gridseam admin network FILE`."
        )
    return documents.network(connection, digest)


def in_force(connection: Connection) -> Network:
    """Deratings applied."""
    return corrections.derated(current(connection), limits(connection))


def replace(connection: Connection, network: Network, residents: Collection[str]) -> None:
    """`residents` are the areas that the coordinator has a model for. Open rounds keep their own copy."""
    if not network.areas:
        raise Refusal(422, "invalid", "The network has no area: add one.")
    check_residents(network, residents)
    for _, fault in fallbacks.unbalanced(network):
        detail = f"{fault}, so the grid would be out of balance whenever no round is in force"
        raise Refusal(
            422, "invalid", f"{detail}: give the other end of each exchange the opposite `fallback_mw`."
        )
    before = lock_state(connection).network
    digest = documents.keep_network(connection, network)
    if digest == before:
        return
    connection.execute(update(state).values(network=digest, network_set_at=now()))
    _enrol(connection, network)
    lines = {tie.name: tie for tie in network.connections()}
    for name, limit_mw in limits(connection).items():
        if name not in lines:
            lift(connection, name)
        else:
            _check_limit(lines[name], limit_mw)
    audit.record(connection, "admin", "network-set", digest=digest, participants=len(network.participants))


def check_residents(network: Network, residents: Collection[str]) -> None:
    missing = [area.name for area in network.areas if area.resident and area.name not in residents]
    if missing:
        raise Refusal(
            409,
            "no-model",
            f"The coordinator has no model of the resident area {', '.join(map(repr, missing))}: "
            "add a [resident.NAME] table with its `case` to the coordinator's config, and restart it.",
        )


def _enrol(connection: Connection, network: Network) -> None:
    """One that leaves keeps its row and its token, so that a mistaken network is undone by the right one."""
    kinds = {area.name: "resident" if area.resident else "area" for area in network.areas}
    kinds |= {feeder.name: "feeder" for feeder in network.feeders}
    known = set(connection.scalars(select(members.c.name)))
    if new := [{"name": name, "kind": kinds[name], "suspended": False} for name in kinds.keys() - known]:
        connection.execute(insert(members), new)
    connection.execute(update(members).values(position=None))
    connection.execute(
        update(members).where(members.c.name == bindparam("who")),
        [{"who": name, "kind": kind, "position": at} for at, (name, kind) in enumerate(kinds.items())],
    )


def limits(connection: Connection) -> dict[str, float]:
    """The deratings in force, in MW by tie or feeder."""
    return {row.tie: row.limit_mw for row in connection.execute(select(deratings).order_by(deratings.c.tie))}


def derate(connection: Connection, name: str, limit_mw: float) -> None:
    lock_state(connection)
    tie = _find(connection, name)
    if tie.limit_mw is not None and limit_mw > tie.limit_mw:
        detail = f"{name!r} is rated {tie.limit_mw:g} MW: give a lower limit, or change the network."
        raise Refusal(422, "invalid", detail)
    _check_limit(tie, limit_mw)
    connection.execute(delete(deratings).where(deratings.c.tie == name))
    connection.execute(insert(deratings), {"tie": name, "limit_mw": limit_mw, "set_at": now()})
    audit.record(connection, "admin", "derated", subject=name, limit_mw=limit_mw)
    corrections.derate(connection, name, limit_mw)


def lift(connection: Connection, name: str) -> None:
    lock_state(connection)
    if connection.execute(delete(deratings).where(deratings.c.tie == name)).rowcount:
        audit.record(connection, "admin", "derating-lifted", subject=name)
    else:
        _find(connection, name)


def _find(connection: Connection, name: str) -> Tie:
    lines = {tie.name: tie for tie in current(connection).connections()}
    if name not in lines:
        raise unknown(name, "tie or feeder", lines)
    return lines[name]


def unknown(name: str, kind: str, names: Collection[str]) -> Refusal:
    close = get_close_matches(name, names, n=1)
    remedy = f"did you mean {close[0]!r}?" if close else "correct the name, or add it to the network."
    return Refusal(404, "not-found", f"The network has no {kind} {name!r}: {remedy}")


def _check_limit(tie: Tie, limit_mw: float) -> None:
    least_mw = max(tie.min_mw or 0.0, -(tie.max_mw or 0.0))
    if limit_mw < least_mw:
        raise Refusal(
            422,
            "invalid",
            f"{tie.name!r} must carry at least {least_mw:g} MW, so it cannot be derated to {limit_mw:g} MW: "
            "change its min_mw or max_mw, or the derating.",
        )
