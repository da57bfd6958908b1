"""Alembic migrations. Every start of a coordinator applies those that are missing."""
