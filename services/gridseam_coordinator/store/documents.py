"""Large values that seldom change from round to round, stored once under their digest."""

import gzip
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache

from sqlalchemy import Connection, bindparam, insert, select

from gridseam.core.network import Network, Tie
from gridseam.protocol.submission import compress, digest_of
from gridseam_coordinator.store.schema import documents, state
from gridseam_serving.problems import Refusal

_BODY = select(documents.c.body).where(documents.c.digest == bindparam("named"))


def keep(connection: Connection, content: bytes) -> str:
    """The state must be locked."""
    digest = digest_of(content)
    if connection.scalar(select(documents.c.digest).where(documents.c.digest == digest)) is None:
        connection.execute(insert(documents), {"digest": digest, "body": compress(content)})
    return digest


def fetch(connection: Connection, digest: str) -> bytes:
    return gzip.decompress(_packed(connection, digest))


def _packed(connection: Connection, digest: str) -> bytes:
    body: bytes = connection.execute(_BODY, {"named": digest}).scalar_one()
    return body


def keep_network(connection: Connection, network: Network) -> str:
    return keep(connection, network.model_dump_json().encode())


def network(connection: Connection, digest: str) -> Network:
    return _parsed(_packed(connection, digest))


def ties(connection: Connection, digest: str) -> Mapping[str, Sequence[Tie]]:
    """Of a network, by participant at either end. A feeder's substation counts."""
    return _by_end(_packed(connection, digest))


def agreed(connection: Connection) -> Network:
    """The network as the admin set it, without outages."""
    digest = connection.scalar(select(state.c.network))
    if digest is None:
        raise Refusal(
            409, "no-network", "There is no network yet: set one with `gridseam admin network FILE`."
        )
    return network(connection, digest)


@lru_cache(maxsize=2)
def _by_end(body: bytes) -> dict[str, list[Tie]]:
    found = defaultdict(list)
    for tie in _parsed(body).connections():
        for end in (tie.from_, tie.to):
            found[end.area].append(tie)
    return dict(found)


@lru_cache(maxsize=8)
def _parsed(body: bytes) -> Network:
    return Network.model_validate_json(gzip.decompress(body))
