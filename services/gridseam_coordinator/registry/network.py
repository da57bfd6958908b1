"""Replacing the agreed network."""

from collections.abc import Collection

from sqlalchemy import Connection, bindparam, insert, select, update

from gridseam.core.network import Network
from gridseam_coordinator.registry import outages
from gridseam_coordinator.rounds import fallbacks, refitting
from gridseam_coordinator.rounds.opening import check_residents
from gridseam_coordinator.store import audit, documents
from gridseam_coordinator.store.schema import members, state
from gridseam_coordinator.store.state import lock_state, now
from gridseam_serving.problems import Refusal


def replace(connection: Connection, network: Network, residents: Collection[str]) -> None:
    """`residents` are the areas that the coordinator has a model for."""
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
    for name, limit_mw in outages.deratings(connection).items():
        if name not in lines:
            outages.lift(connection, name)
        else:
            outages.check_limit(lines[name], limit_mw)
    audit.record(connection, "admin", "network-set", digest=digest, participants=len(network.participants))
    refitting.refit(connection, network)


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
