"""Format 2 finds an id by any label that it has had, and lets it have several labels and bibs."""

from __future__ import annotations

import sqlalchemy as sa
from alembic import op

_CHUNK = 5000


def upgrade() -> None:
    op.drop_index("ids_barcode", "ids")
    for name in ("more_barcodes", "more_bib_ids"):
        op.add_column("ids", sa.Column(name, sa.Text, nullable=False, server_default=""))
    labels = op.create_table(
        "labels",
        *(sa.Column(name, sa.Text, nullable=False) for name in ("ils", "kind", "label", "id")),
        sa.Column("batch", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("ils", "kind", "label", "id", "batch"),
        sqlite_with_rowid=False,
    )
    connection = op.get_bind()
    stored = sa.text("SELECT ils, kind, barcode, id, batch FROM ids ORDER BY ils, kind, barcode")
    for rows in connection.execute(stored.execution_options(yield_per=_CHUNK)).partitions():
        connection.execute(
            sa.insert(labels),
            [
                {"ils": ils, "kind": kind, "label": _plain(barcode), "id": id, "batch": batch}
                for ils, kind, barcode, id, batch in rows
            ],
        )


def _plain(label: str) -> str:
    return "".join(label.split()).casefold()
