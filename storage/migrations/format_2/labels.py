"""Format 2 finds an id by any label that it has had, and lets it have several labels and bibs."""

from __future__ import annotations

from itertools import groupby
from operator import itemgetter

import sqlalchemy as sa
from alembic import op

from storage.statements import insert_many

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
    stored = sa.text("SELECT ils, kind, batch, barcode, id FROM ids ORDER BY 1, 2, 3, 4")
    for rows in connection.execute(stored.execution_options(yield_per=_CHUNK)).partitions():
        for (ils, kind, batch), some in groupby(rows, itemgetter(0, 1, 2)):
            common = {"ils": ils, "kind": kind, "batch": batch}
            own = [(plain(barcode), id) for *_, barcode, id in some]
            insert_many(connection, labels, common, ("label", "id"), own)


def plain(label: str) -> str:
    """As format 2 defines it. A migration must not follow later changes to `storage.labels`."""
    return "".join(label.split()).casefold()
