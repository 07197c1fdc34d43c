"""Store format 1."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    row_id = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "transactions",
        sa.Column("id", row_id, primary_key=True, autoincrement=False),
        *_required(sa.Text, "source", "tracking_id", "type", "ils", "state"),
        *_required(sa.Boolean, "live"),
        sa.Column("barcode", sa.Text),
        sa.Column("placeholder", sa.Text),
        *_required(sa.Text, "title"),
        sa.Column("cause", sa.Text),
        sa.Column("lane", sa.Text),
        sa.Column("due_at", sa.Double),
        sa.Column("lease", sa.Text),
        sa.Column("watch_at", sa.Double),
        sa.Column("closed_at", sa.Double),
        *_required(sa.Text, "document"),
    )
    op.create_index("transactions_key", "transactions", ["tracking_id", "source"], unique=True)
    op.create_index("transactions_barcode", "transactions", ["barcode", "live"])
    op.create_index("transactions_state", "transactions", ["state", "id"])
    for name, columns, where in [
        ("placeholder", ["placeholder", "ils"], "placeholder"),
        ("attention", ["id", "cause"], "cause"),
        ("jobs", ["lane", "due_at"], "lane"),
        ("watch", ["ils", "watch_at"], "watch_at"),
        ("closed", ["closed_at"], "closed_at"),
    ]:
        clause = sa.text(f"{where} IS NOT NULL")
        op.create_index(
            f"transactions_{name}",
            "transactions",
            columns,
            unique=name == "placeholder",
            sqlite_where=clause,
            postgresql_where=clause,
        )
    op.create_table(
        "history",
        *_required(sa.BigInteger, "transaction_id"),
        *_required(sa.Integer, "number"),
        *_required(sa.Double, "at"),
        *_required(sa.Text, "event", "actor", "state"),
        *_required(sa.Boolean, "trace"),
        sa.Column("detail", sa.Text),
        sa.PrimaryKeyConstraint("transaction_id", "number"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "ids",
        *_required(sa.Text, "ils", "kind", "id"),
        *_required(sa.BigInteger, "batch"),
        *_required(sa.Text, "barcode", "bib_id"),
        sa.PrimaryKeyConstraint("ils", "kind", "id", "batch"),
        sqlite_with_rowid=False,
    )
    op.create_index("ids_barcode", "ids", ["barcode", "ils", "kind"])
    op.create_table(
        "imports",
        sa.Column("batch", sa.BigInteger, primary_key=True, autoincrement=False),
        *_required(sa.Text, "ils", "kind"),
    )
    settings = op.create_table(
        "settings", sa.Column("name", sa.Text, primary_key=True), *_required(sa.Text, "value")
    )
    op.bulk_insert(settings, [{"name": "signing_key", "value": secrets.token_hex(32)}])


def _required(kind: type, *names: str) -> list[sa.Column[object]]:
    return [sa.Column(name, kind, nullable=False) for name in names]
