"""Format 2 keeps the records that are contributed to each central."""

from __future__ import annotations

import sqlalchemy as sa
from alembic import op


def upgrade() -> None:
    op.create_table(
        "catalogue_bibs",
        sa.Column("central", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("queued", sa.Double),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("sent", sa.Text),
        sa.Column("refusal", sa.Text),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("marc", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "catalogue_items",
        sa.Column("central", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("bib_id", sa.Text, nullable=False),
        sa.Column("barcode", sa.Text, nullable=False),
        sa.Column("info", sa.Text, nullable=False),
        sa.Column("bound", sa.Boolean, nullable=False),
        sa.Column("withdrawn", sa.Boolean, nullable=False),
        sa.Column("sent", sa.Text),
        sa.Column("refusal", sa.Text),
    )
    op.create_table(
        "catalogue_sightings",
        sa.Column("central", sa.Text, primary_key=True),
        sa.Column("label", sa.Text, primary_key=True),
        sa.Column("status", sa.Text),
        sa.Column("due", sa.Double),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("news", sa.Double),
        sa.Column("resend", sa.Boolean, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("catalogue_items_bib", "catalogue_items", ["central", "bib_id"])
    _sparse("catalogue_bibs", "queue", "queued")
    _sparse("catalogue_bibs", "refused", "id", "refusal")
    _sparse("catalogue_items", "refused", "id", "bib_id", "barcode", "refusal")
    _sparse("catalogue_sightings", "news", "news")


def _sparse(table: str, name: str, *columns: str) -> None:
    where = sa.text(f"{columns[-1]} IS NOT NULL")
    op.create_index(
        f"{table}_{name}", table, ["central", *columns], sqlite_where=where, postgresql_where=where
    )
