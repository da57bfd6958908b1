"""Named schedules, the calendar of outages, and what each participant says that it follows."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_columns()
    _name_schedules()
    _start_calendar()


def _add_columns() -> None:
    for table, name, kind in (
        ("state", "ack_s", sa.Double()),
        ("state", "pruned_until", _MOMENT),
        ("members", "follows", sa.JSON(none_as_null=True)),
        ("members", "follows_since", _MOMENT),
        ("members", "polled_at", _MOMENT),
        ("rounds", "market", sa.Text()),
        ("rounds", "touched", sa.JSON(none_as_null=True)),
        ("rounds", "mip_gap", sa.Double()),
        ("rounds", "mip_nodes", sa.Integer()),
        ("setpoints", "undeliverable", sa.JSON(none_as_null=True)),
        ("setpoints", "undeliverable_at", _MOMENT),
    ):
        op.add_column(table, sa.Column(name, kind))
    for table, name in (("rounds", "repairs"), ("setpoints", "stays")):
        op.add_column(table, sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("rounds", sa.Column("claims", sa.Integer(), nullable=False, server_default="0"))


def _name_schedules() -> None:
    """The one schedule that there was becomes the one without a name."""
    op.create_table(
        "schedules",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("opens_at", _MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_schedules")),
    )
    op.execute(
        "INSERT INTO schedules SELECT '', schedule, scheduled_until FROM state WHERE schedule IS NOT NULL"
    )
    op.drop_column("state", "schedule")
    op.drop_column("state", "scheduled_until")


def _start_calendar() -> None:
    """A derating is an entry with a limit and no end."""
    op.create_table(
        "outages",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("tie", sa.Text(), nullable=False),
        sa.Column("starts_at", _MOMENT, nullable=False),
        sa.Column("ends_at", _MOMENT),
        sa.Column("limit_mw", sa.Double()),
        sa.Column("ended", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_outages")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_outages_ended"), "outages", ["ended"])
    op.execute(
        'INSERT INTO outages (tie, starts_at, limit_mw, "ended") '
        "SELECT tie, set_at, limit_mw, false FROM deratings ORDER BY tie"
    )
    op.drop_table("deratings")
