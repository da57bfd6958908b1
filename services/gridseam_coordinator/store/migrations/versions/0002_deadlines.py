"""Deadlines for acknowledgements, the times that settlement goes by, and what alarms need."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_columns()
    op.create_index(op.f("ix_rounds_ack_by"), "rounds", ["ack_by"])
    op.create_index(op.f("ix_rounds_starts_at"), "rounds", ["starts_at"])
    op.create_index(op.f("ix_results_network"), "results", ["network"])
    op.create_index(op.f("ix_submissions_participant_round"), "submissions", ["participant", "round"])
    _fill_in()


def _add_columns() -> None:
    for table, name, kind in (
        ("state", "network_set_at", _MOMENT),
        ("members", "heard_at", _MOMENT),
        ("members", "due_at", _MOMENT),
        ("members", "ailments", sa.JSON()),
        ("deratings", "set_at", _MOMENT),
        ("rounds", "ack_s", sa.Double()),
        ("rounds", "uncertified", sa.Integer()),
        ("rounds", "ack_by", _MOMENT),
        ("entries", "ailments", sa.JSON()),
        ("submissions", "steps", sa.Integer()),
        ("results", "network", sa.Text()),
        ("results", "issued_at", _MOMENT),
        ("setpoints", "accepted_at", _MOMENT),
        ("setpoints", "forgone_profit", sa.Double()),
    ):
        op.add_column(table, sa.Column(name, kind))
    op.add_column("entries", sa.Column("reoffers", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("submissions", sa.Column("form", sa.Text(), nullable=False, server_default="vertices"))
    op.add_column("setpoints", sa.Column("lapsed", sa.Boolean(), nullable=False, server_default=sa.false()))


def _fill_in() -> None:
    """The audit log has the times. A round's nth result there is its revision n."""
    op.execute("UPDATE results SET network = (SELECT network FROM rounds WHERE rounds.id = results.round)")
    op.execute(
        "UPDATE results SET issued_at = (SELECT at FROM "
        "(SELECT at, row_number() OVER (ORDER BY id) AS place FROM audit "
        "WHERE audit.round = results.round AND action = 'result') AS issues WHERE place = results.revision)"
    )
    op.execute("UPDATE setpoints SET accepted_at = acknowledged_at WHERE accepted")
    last = "COALESCE((SELECT max(at) FROM audit WHERE {}), :now)"
    for statement in (
        "UPDATE state SET network_set_at = " + last.format("action = 'network-set'"),
        "UPDATE deratings SET set_at = " + last.format("action = 'derated' AND subject = deratings.tie"),
    ):
        op.execute(sa.text(statement).bindparams(sa.bindparam("now", datetime.now(UTC), _MOMENT)))
