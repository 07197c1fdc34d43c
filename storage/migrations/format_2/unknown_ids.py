"""Format 2 keeps the latest requests that were refused for naming an unknown id."""

from __future__ import annotations

import sqlalchemy as sa
from alembic import op


def upgrade() -> None:
    key = ("source", "tracking_id", "kind", "id")
    op.create_table(
        "unknown_ids",
        *(sa.Column(name, sa.Text, primary_key=True) for name in key),
        sa.Column("ils", sa.Text, nullable=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
    )
