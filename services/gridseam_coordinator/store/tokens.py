"""Bearer tokens. Only their hashes are stored; being long and random, they need no salt or stretching."""

import hashlib
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, and_, insert, or_, select, update

from gridseam.core.errors import InputError
from gridseam.protocol.admin import Credential, Rotation
from gridseam.protocol.signing import signing_secret
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.among import among
from gridseam_coordinator.store.schema import members, tokens
from gridseam_coordinator.store.state import NOW, lock_state, now
from gridseam_serving.access import unauthorized
from gridseam_serving.problems import Refusal
from gridseam_serving.tokens import new_token, write_secret

LIVE = and_(~tokens.c.revoked, or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > NOW))
_HOLDERS = select(*tokens.c["digest", "participant"]).where(among(tokens.c.digest, "digests"), LIVE)


class Caller(NamedTuple):
    participant: str | None
    """None: the admin."""

    token_digest: str

    @property
    def name(self) -> str:
        """Of a caller that is known to be a participant."""
        assert self.participant is not None
        return self.participant


def hash_token(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def identify(connection: Connection, _: None, digests: Sequence[str]) -> list[Caller | Refusal]:
    """The holder of each live token, and a 401 for any other."""
    holders: dict[str, str | None] = dict(connection.execute(_HOLDERS, {"digests": list(digests)}).all())
    return [Caller(holders[each], each) if each in holders else unauthorized() for each in digests]


def store(connection: Connection, holders: Mapping[str, str | None]) -> None:
    """Add tokens, given with their holders."""
    rows = [
        {
            "digest": hash_token(token),
            "participant": holder,
            "signing_secret": holder and signing_secret(token),
            "issued_at": now(),
            "revoked": False,
        }
        for token, holder in holders.items()
    ]
    if rows:
        connection.execute(insert(tokens), rows)


def rotate(connection: Connection, rotation: Rotation) -> Credential:
    """Also gives a token again after a revocation."""
    lock_state(connection)
    name = rotation.participant
    if name is not None:
        _require_known(connection, name)
    if rotation.grace_s:
        end = now() + timedelta(seconds=rotation.grace_s)
        outlasting = or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > end)
        connection.execute(
            update(tokens).where(tokens.c.participant == name, outlasting).values(expires_at=end)
        )
    else:
        _withdraw(connection, name)
    token = new_token()
    store(connection, {token: name})
    audit.record(connection, "admin", "token-rotated", subject=name, grace_s=rotation.grace_s)
    return Credential(participant=name, token=token)


def revoke(connection: Connection, name: str) -> None:
    lock_state(connection)
    _require_known(connection, name)
    _withdraw(connection, name)
    audit.record(connection, "admin", "token-revoked", subject=name)


def revoked(connection: Connection) -> set[str]:
    """The participants that had a token, and have no live one."""
    holders = select(tokens.c.participant).where(tokens.c.participant.is_not(None))
    return set(connection.scalars(holders.except_(holders.where(LIVE))))


def ensure_admin(connection: Connection, configured: str | None, file: Path) -> bool:
    """Make sure that there is an admin token. Returns whether one was generated into `file`.

    A configured token that is new replaces all earlier ones, which is also how a lost one is recovered.
    """
    lock_state(connection)
    live = set(connection.scalars(select(tokens.c.digest).where(tokens.c.participant.is_(None), LIVE)))
    if configured is None:
        if live:
            return False
    elif hash_token(configured) in live:
        return False
    elif connection.scalar(select(tokens.c.digest).where(tokens.c.digest == hash_token(configured))):
        raise InputError("admin_token was replaced, or is a participant's: set the current one or a new one")
    token = configured or new_token()
    _withdraw(connection, None)
    store(connection, {token: None})
    audit.record(connection, "coordinator", "admin-token-set", generated=configured is None)
    if configured is None:
        write_secret(file, token + "\n")  # before the commit: a token that nobody can read would lock all out
    return configured is None


def _withdraw(connection: Connection, name: str | None) -> None:
    connection.execute(
        update(tokens).where(tokens.c.participant == name).values(revoked=True, signing_secret=None)
    )


def _require_known(connection: Connection, name: str) -> None:
    if connection.scalar(select(members.c.name).where(members.c.name == name)) is None:
        raise Refusal(404, "not-found", f"{name!r} is not a participant: correct the name.")
