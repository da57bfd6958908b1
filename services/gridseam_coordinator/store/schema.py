"""The tables. A change here needs a migration; a test compares the two."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
)

from gridseam_serving.sqlite import UtcDateTime

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def _required(name: str, kind: Any, *rest: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, *rest, nullable=False, **options)


def _of_round() -> Column[Any]:
    return Column("round", Integer, ForeignKey("rounds.id", ondelete="CASCADE"), primary_key=True)


# Networks and resident models, gzipped and named by their SHA-256, so that unchanged ones are kept once.
documents = Table(
    "documents",
    metadata,
    Column("digest", Text, primary_key=True),
    _required("body", LargeBinary),
)

# One row. Whoever changes what inboxes show locks it first, before any round.
state = Table(
    "state",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    _required("instance", Text),
    _required("changes", BigInteger),
    Column("network", Text, ForeignKey("documents.digest")),
    Column("network_set_at", UtcDateTime),
    Column("ack_s", Double),  # of a round that gets none from its request or the settings
    Column("pruned_until", UtcDateTime),  # the end of the last round that retention has removed
)

schedules = Table(
    "schedules",
    metadata,
    Column("name", Text, primary_key=True),  # empty for the one that is no market
    _required("body", Text),
    _required("opens_at", UtcDateTime),
)

members = Table(
    "members",
    metadata,
    Column("name", Text, primary_key=True),
    _required("kind", Text),
    Column("position", Integer),  # in the network; null once it has left
    _required("suspended", Boolean),
    Column("callback_url", Text),
    Column("heard_at", UtcDateTime),
    Column("due_at", UtcDateTime),  # when its last poll ends, and the next should come
    Column("ailments", JSON),  # each with the time when it was first reported
    Column("follows", JSON(none_as_null=True)),  # what its last poll said; null if that did not say
    Column("follows_since", UtcDateTime),
    Column("polled_at", UtcDateTime),  # when that poll was sent
)

tokens = Table(
    "tokens",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("participant", Text, ForeignKey("members.name"), index=True),  # null: the admin
    Column("signing_secret", Text),
    _required("issued_at", UtcDateTime),
    Column("expires_at", UtcDateTime),
    _required("revoked", Boolean),
)

# The console's. The digest is that of the cookie.
sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    _required("token", Text, ForeignKey("tokens.digest", ondelete="CASCADE"), index=True),
    _required("expires_at", UtcDateTime),
)

outages = Table(
    "outages",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("tie", Text),
    _required("starts_at", UtcDateTime),
    Column("ends_at", UtcDateTime),
    Column("limit_mw", Double),  # null: the tie is open
    _required("ended", Boolean, index=True),  # and the rounds have been given the tie back
    sqlite_autoincrement=True,
)

rounds = Table(
    "rounds",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("uid", Text),
    Column("key", Text, unique=True),
    _required("network", Text, ForeignKey("documents.digest"), index=True),
    _required("status", Text, index=True),
    _required("stage", Integer),
    _required("revision", Integer),
    _required("periods", Integer),
    _required("period_minutes", Double),
    _required("opened_at", UtcDateTime),
    _required("gate_at", UtcDateTime),
    _required("starts_at", UtcDateTime, index=True),
    _required("ends_at", UtcDateTime, index=True),
    _required("gate_s", Double),
    _required("firm_start", Boolean),  # no further stage may close after `starts_at`
    Column("tolerance", Double),
    Column("refine_gap", Double),
    _required("max_stages", Integer),
    _required("expected", Integer),
    _required("awaited", Integer),
    _required("unacknowledged", Integer),
    _required("message", Text),
    Column("cost", Double),
    Column("lower_bound", Double),
    Column("gap", Double),
    _required("epoch", Integer),  # rises with every claim and change of inputs: stale results are dropped
    Column("leased_until", UtcDateTime),
    Column("ack_s", Double),
    Column("uncertified", Integer),  # forgone profits that the certificate still needs
    Column("ack_by", UtcDateTime, index=True),  # of the latest revision, until it has been enforced
    Column("market", Text),
    Column("touched", JSON(none_as_null=True)),  # the periods to clear again; null: all
    Column("mip_gap", Double),
    Column("mip_nodes", Integer),
    _required("repairs", Boolean, server_default=false()),  # it was opened for a mismatch
    _required("claims", Integer, server_default="0"),  # replicas that have begun to clear these inputs
    sqlite_autoincrement=True,
)

entries = Table(
    "entries",
    metadata,
    _of_round(),
    Column("participant", Text, primary_key=True),
    _required("position", Integer),
    _required("boundary", Text),
    _required("fallback_mw", JSON),
    _required("focus", Text),
    _required("called_stage", Integer),
    _required("awaited", Boolean),
    Column("held", Text),
    Column("declined", Text),
    _required("refused", Boolean),
    _required("uploads", Integer),
    _required("stage_uploads", Integer),
    _required("upload_bytes", BigInteger),
    Column("digest", Text),  # of the submission that stands
    _required("reoffers", Integer, server_default="0"),
    Column("ailments", JSON),
)

submissions = Table(
    "submissions",
    metadata,
    _of_round(),
    Column("participant", Text, primary_key=True),
    Column("digest", Text, primary_key=True),
    _required("stage", Integer),
    _required("received_at", UtcDateTime),
    _required("bytes", Integer),
    _required("vertices", Integer),
    _required("exact", Boolean),
    Column("body", LargeBinary),  # null once superseded within its stage
    _required("form", Text, server_default="vertices"),
    Column("steps", Integer),
    Index(None, "participant", "round"),
)

# Revision 0 is the best stage so far of a round that is being refined. It is never shown.
results = Table(
    "results",
    metadata,
    _of_round(),
    Column("revision", Integer, primary_key=True, autoincrement=False),
    Column("models", Text, ForeignKey("documents.digest"), index=True),
    _required("inputs", Text),
    _required("body", LargeBinary),
    Column("network", Text, index=True),  # a document: a derating changes that of the round
    Column("issued_at", UtcDateTime),
)

# The outbox too: a row with `push_at` is due to be pushed then.
setpoints = Table(
    "setpoints",
    metadata,
    _of_round(),
    Column("participant", Text, primary_key=True),
    Column("revision", Integer, primary_key=True, autoincrement=False),
    _required("message_id", Text),
    _required("valid_until", UtcDateTime),
    _required("pending", Boolean),  # neither answered nor replaced
    Column("accepted", Boolean),
    Column("acknowledged_at", UtcDateTime),
    Column("accepted_at", UtcDateTime),  # outlasts a later rejection
    _required("lapsed", Boolean, server_default=false()),  # the others were cleared again without it
    Column("forgone_profit", Double),
    _required("stays", Boolean, server_default=false()),  # it rejected, and follows the earlier rounds
    Column("undeliverable", JSON(none_as_null=True)),  # it accepted, but for these periods to come
    Column("undeliverable_at", UtcDateTime),  # since when it has named any
    Column("push_at", UtcDateTime, index=True),
    _required("push_attempts", Integer),
    Column("push_error", Text),
    Column("pushed_at", UtcDateTime),
    _required("body", Text),
    Index(None, "participant", "pending", "valid_until"),
)

# Triggers refuse UPDATE and DELETE.
audit = Table(
    "audit",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    _required("at", UtcDateTime),
    _required("actor", Text),
    _required("action", Text),
    Column("round", Integer, index=True),
    Column("subject", Text),
    _required("details", JSON),
    sqlite_autoincrement=True,
)
