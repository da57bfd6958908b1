"""The first schema."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    _create_tables()
    first = sa.text("INSERT INTO state (id, instance, changes) VALUES (1, :instance, 0)")
    op.execute(first.bindparams(instance=secrets.token_hex(4)))
    _guard_audit_log()


def _guard_audit_log() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION audit_is_append_only() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE EXCEPTION 'the audit log is append-only'; END $$"
        )
        op.execute(
            "CREATE TRIGGER audit_is_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit "
            "FOR EACH STATEMENT EXECUTE FUNCTION audit_is_append_only()"
        )
        return
    for change in ("UPDATE", "DELETE"):
        op.execute(
            f"CREATE TRIGGER audit_no_{change.lower()} BEFORE {change} ON audit "
            "BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END"
        )


def _create_tables() -> None:
    op.create_table(
        "audit",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("round", sa.Integer()),
        sa.Column("subject", sa.Text()),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_audit")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_audit_round"), "audit", ["round"])
    op.create_table(
        "deratings",
        sa.Column("tie", sa.Text(), nullable=False),
        sa.Column("limit_mw", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("tie", name=op.f("pk_deratings")),
    )
    op.create_table(
        "documents",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_documents")),
    )
    op.create_table(
        "members",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer()),
        sa.Column("suspended", sa.Boolean(), nullable=False),
        sa.Column("callback_url", sa.Text()),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_members")),
    )
    op.create_table(
        "rounds",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("key", sa.Text()),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("stage", sa.Integer(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("periods", sa.Integer(), nullable=False),
        sa.Column("period_minutes", sa.Double(), nullable=False),
        sa.Column("opened_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("gate_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("gate_s", sa.Double(), nullable=False),
        sa.Column("firm_start", sa.Boolean(), nullable=False),
        sa.Column("tolerance", sa.Double()),
        sa.Column("refine_gap", sa.Double()),
        sa.Column("max_stages", sa.Integer(), nullable=False),
        sa.Column("expected", sa.Integer(), nullable=False),
        sa.Column("awaited", sa.Integer(), nullable=False),
        sa.Column("unacknowledged", sa.Integer(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("cost", sa.Double()),
        sa.Column("lower_bound", sa.Double()),
        sa.Column("gap", sa.Double()),
        sa.Column("epoch", sa.Integer(), nullable=False),
        sa.Column("leased_until", sa.DateTime(timezone=True)),
        sa.ForeignKeyConstraint(["network"], ["documents.digest"], name=op.f("fk_rounds_network")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_rounds")),
        sa.UniqueConstraint("key", name=op.f("uq_rounds_key")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_rounds_ends_at"), "rounds", ["ends_at"])
    op.create_index(op.f("ix_rounds_network"), "rounds", ["network"])
    op.create_index(op.f("ix_rounds_status"), "rounds", ["status"])
    op.create_table(
        "state",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("instance", sa.Text(), nullable=False),
        sa.Column("changes", sa.BigInteger(), nullable=False),
        sa.Column("network", sa.Text()),
        sa.Column("schedule", sa.Text()),
        sa.Column("scheduled_until", sa.DateTime(timezone=True)),
        sa.ForeignKeyConstraint(["network"], ["documents.digest"], name=op.f("fk_state_network")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_state")),
    )
    op.create_table(
        "tokens",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("participant", sa.Text()),
        sa.Column("signing_secret", sa.Text()),
        sa.Column("issued_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True)),
        sa.Column("revoked", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["participant"], ["members.name"], name=op.f("fk_tokens_participant")),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_tokens")),
    )
    op.create_index(op.f("ix_tokens_participant"), "tokens", ["participant"])
    op.create_table(
        "entries",
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("boundary", sa.Text(), nullable=False),
        sa.Column("fallback_mw", sa.JSON(), nullable=False),
        sa.Column("focus", sa.Text(), nullable=False),
        sa.Column("called_stage", sa.Integer(), nullable=False),
        sa.Column("awaited", sa.Boolean(), nullable=False),
        sa.Column("held", sa.Text()),
        sa.Column("declined", sa.Text()),
        sa.Column("refused", sa.Boolean(), nullable=False),
        sa.Column("uploads", sa.Integer(), nullable=False),
        sa.Column("stage_uploads", sa.Integer(), nullable=False),
        sa.Column("upload_bytes", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.Text()),
        sa.ForeignKeyConstraint(["round"], ["rounds.id"], name=op.f("fk_entries_round"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("round", "participant", name=op.f("pk_entries")),
    )
    op.create_table(
        "results",
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("models", sa.Text()),
        sa.Column("inputs", sa.Text(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["models"], ["documents.digest"], name=op.f("fk_results_models")),
        sa.ForeignKeyConstraint(["round"], ["rounds.id"], name=op.f("fk_results_round"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("round", "revision", name=op.f("pk_results")),
    )
    op.create_index(op.f("ix_results_models"), "results", ["models"])
    op.create_table(
        "setpoints",
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("valid_until", sa.DateTime(timezone=True), nullable=False),
        sa.Column("pending", sa.Boolean(), nullable=False),
        sa.Column("accepted", sa.Boolean()),
        sa.Column("acknowledged_at", sa.DateTime(timezone=True)),
        sa.Column("push_at", sa.DateTime(timezone=True)),
        sa.Column("push_attempts", sa.Integer(), nullable=False),
        sa.Column("push_error", sa.Text()),
        sa.Column("pushed_at", sa.DateTime(timezone=True)),
        sa.Column("body", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["round"], ["rounds.id"], name=op.f("fk_setpoints_round"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("round", "participant", "revision", name=op.f("pk_setpoints")),
    )
    op.create_index(
        op.f("ix_setpoints_participant_pending_valid_until"),
        "setpoints",
        ["participant", "pending", "valid_until"],
    )
    op.create_index(op.f("ix_setpoints_push_at"), "setpoints", ["push_at"])
    op.create_table(
        "submissions",
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("stage", sa.Integer(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("bytes", sa.Integer(), nullable=False),
        sa.Column("vertices", sa.Integer(), nullable=False),
        sa.Column("exact", sa.Boolean(), nullable=False),
        sa.Column("body", sa.LargeBinary()),
        sa.ForeignKeyConstraint(
            ["round"], ["rounds.id"], name=op.f("fk_submissions_round"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("round", "participant", "digest", name=op.f("pk_submissions")),
    )
    op.create_table(
        "sessions",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["token"], ["tokens.digest"], name=op.f("fk_sessions_token"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_sessions")),
    )
    op.create_index(op.f("ix_sessions_token"), "sessions", ["token"])
