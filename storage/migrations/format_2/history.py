"""Format 2 keeps less of each exchange. Trimming a large history would keep the daemon down for
many minutes, so this only notes how far the old history reaches, and the daemon trims it."""

from __future__ import annotations

from alembic import op


def upgrade() -> None:
    op.execute(
        "INSERT INTO settings (name, value) SELECT 'untrimmed_below', CAST(id + 1 AS text)"
        " FROM transactions ORDER BY id DESC LIMIT 1"
    )
