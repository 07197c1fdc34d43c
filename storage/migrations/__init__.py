"""Alembic's script folder. A released revision is never edited."""
