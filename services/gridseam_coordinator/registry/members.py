"""Registering participants, and changing how they take part."""

from collections import Counter
from collections.abc import Sequence

from sqlalchemy import Connection, exists, select, update

from gridseam.core.errors import InputError
from gridseam.protocol.admin import Credential, Member, MemberChange, Registration
from gridseam_coordinator.delivery import outbox
from gridseam_coordinator.registry.names import unknown
from gridseam_coordinator.rounds import corrections
from gridseam_coordinator.store import audit, documents, schema, tokens
from gridseam_coordinator.store.schema import members
from gridseam_coordinator.store.state import AnyRow, lock_state
from gridseam_serving.problems import Refusal
from gridseam_serving.tls import check_url
from gridseam_serving.tokens import new_token

_REGISTERED = exists().where(schema.tokens.c.participant == members.c.name, tokens.LIVE).label("registered")
_MEMBERS = select(members, _REGISTERED).where(members.c.position.is_not(None)).order_by(members.c.position)


def listing(connection: Connection) -> list[Member]:
    """In the network's order."""
    return [_member(row) for row in connection.execute(_MEMBERS)]


def is_member(connection: Connection, name: str) -> bool:
    return connection.scalar(select(members.c.position).where(members.c.name == name)) is not None


def register(
    connection: Connection, wanted: Sequence[Registration], allow_plain_http: bool, ack_s: float | None = None
) -> list[Credential]:
    """Repeating a registration that brought its own token is harmless. `ack_s` of 0 ends the deadline."""
    whole = lock_state(connection)
    if whole.network is None:
        documents.agreed(connection)
    if ack_s is not None and (ack_s or None) != whole.ack_s:
        connection.execute(update(schema.state).values(ack_s=ack_s or None))
        audit.record(connection, "admin", "deadline-set", ack_s=ack_s or None)
    known = {member.name: member for member in listing(connection)}
    used = dict(connection.execute(select(schema.tokens.c.digest, schema.tokens.c.participant)).all())
    live = set(connection.scalars(select(schema.tokens.c.digest).where(tokens.LIVE)))
    counts = Counter(entry.name for entry in wanted)
    fresh: dict[str, str | None] = {}
    credentials = []
    for entry in wanted:
        name, token = entry.name, entry.token or new_token()
        member = _agent(known, name)
        if counts[name] > 1:
            raise Refusal(422, "invalid", f"{name!r} is listed {counts[name]} times: list it once.")
        _check_callback(name, entry.callback_url, allow_plain_http)
        digest = tokens.hash_token(token)
        if digest not in live or used[digest] != name:
            if member.registered:
                detail = f"{name!r} has a token already: for a new one, use `gridseam admin rotate`."
                raise Refusal(409, "already-registered", detail)
            if digest in used or token in fresh:
                raise Refusal(409, "token-used", f"The token for {name!r} was used before: give a new one.")
            fresh[token] = name
            audit.record(connection, "admin", "registered", subject=name)
        if entry.callback_url != member.callback_url:
            _set_callback(connection, name, entry.callback_url)
        credentials.append(Credential(participant=name, token=token))
    tokens.store(connection, fresh)
    return credentials


def change(connection: Connection, name: str, wanted: MemberChange, allow_plain_http: bool) -> Member:
    lock_state(connection)
    member = _agent({member.name: member for member in listing(connection)}, name)
    if wanted.suspended is not None and wanted.suspended != member.suspended:
        connection.execute(update(members).where(members.c.name == name).values(suspended=wanted.suspended))
        audit.record(connection, "admin", "suspended" if wanted.suspended else "resumed", subject=name)
        if wanted.suspended:
            corrections.hold_everywhere(connection, name, "suspended")
    if "callback_url" in wanted.model_fields_set and wanted.callback_url != member.callback_url:
        _check_callback(name, wanted.callback_url, allow_plain_http)
        _set_callback(connection, name, wanted.callback_url)
    return _member(connection.execute(_MEMBERS.where(members.c.name == name)).one())


def _member(row: AnyRow) -> Member:
    return Member(**row._asdict() | {"ailments": list(row.ailments or ())})


def _agent(known: dict[str, Member], name: str) -> Member:
    if name not in known:
        raise unknown(name, "participant", known)
    if known[name].kind == "resident":
        raise Refusal(
            409, "resident", f"{name!r} is the coordinator's own grid and has no agent: name another."
        )
    return known[name]


def _check_callback(name: str, url: str | None, allow_plain_http: bool) -> None:
    try:
        if url is not None:
            check_url(url, allow_plain_http)
    except InputError as error:
        raise Refusal(422, "invalid", f"The callback of {name!r} is refused: {error}.") from None


def _set_callback(connection: Connection, name: str, url: str | None) -> None:
    connection.execute(update(members).where(members.c.name == name).values(callback_url=url))
    outbox.redirect(connection, name, pushed=url is not None)
    audit.record(connection, "admin", "callback-set", subject=name, url=url)


def revoke(connection: Connection, name: str) -> None:
    """Withdraw its tokens, and clear its rounds again without it."""
    tokens.revoke(connection, name)
    corrections.hold_everywhere(connection, name, "revoked")
