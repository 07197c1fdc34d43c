"""Format 2 has an index for search, reports and statistics. The daemon fills it when it starts."""

from __future__ import annotations

import sqlalchemy as sa
from alembic import op

_FIGURES = ("requests", "filled", "unfilled", "arrived", "seconds")
_SQLITE = (
    "CREATE VIRTUAL TABLE search_index USING"
    " fts5(pieces, content=search_texts, content_rowid=id, tokenize=ascii, detail=none,"
    " columnsize=0)",
    "CREATE TRIGGER search_insert AFTER INSERT ON search_texts BEGIN"
    " INSERT INTO search_index (rowid, pieces) VALUES (new.id, new.pieces); END",
    "CREATE TRIGGER search_delete AFTER DELETE ON search_texts BEGIN"
    " INSERT INTO search_index (search_index, rowid, pieces)"
    " VALUES ('delete', old.id, old.pieces); END",
)
_POSTGRESQL = (
    "CREATE INDEX search_index ON search_texts"
    " USING gin (array_to_tsvector(string_to_array(pieces, ' ')))"
    " WITH (gin_pending_list_limit = 512)",
)


def upgrade() -> None:
    _mark_every_transaction()
    op.create_table(
        "search_texts",
        _id(),
        *_required(sa.Text, "partner"),
        sa.Column("card", sa.Text),
        *_required(sa.Text, "text", "pieces"),
    )
    op.create_index("search_texts_partner", "search_texts", ["partner", "id"])
    op.create_index("search_texts_card", "search_texts", ["card"])
    for statement in _SQLITE if op.get_bind().dialect.name == "sqlite" else _POSTGRESQL:
        op.execute(statement)
    op.create_table(
        "report_rows",
        _id(),
        sa.Column("report", sa.Text, primary_key=True),
        *_required(sa.BigInteger, "at"),
        *_required(sa.Text, "type", "partner"),
        sqlite_with_rowid=False,
    )
    op.create_index("report_rows_order", "report_rows", ["report", "at", "id", "type", "partner"])
    op.create_table(
        "counted",
        _id(),
        *_required(sa.Text, "day", "kind", "partner"),
        *_required(sa.BigInteger, *_FIGURES),
    )
    op.create_table(
        "period_sums",
        *_required(sa.Text, "span", "period", "kind", "partner"),
        *_required(sa.BigInteger, *_FIGURES),
        sa.PrimaryKeyConstraint("span", "period", "kind", "partner"),
        sqlite_with_rowid=False,
    )


def _mark_every_transaction() -> None:
    """The column that search used to read becomes the mark. Any title casts to some number."""
    with op.batch_alter_table("transactions") as table:
        table.alter_column(
            "title",
            new_column_name="unindexed",
            type_=sa.BigInteger,
            nullable=True,
            postgresql_using="0",
        )
    marked = sa.text("unindexed IS NOT NULL")
    op.create_index(
        "transactions_unindexed",
        "transactions",
        ["id"],
        sqlite_where=marked,
        postgresql_where=marked,
    )


def _id() -> sa.Column[int]:
    row_id = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    return sa.Column("id", row_id, primary_key=True, autoincrement=False)


def _required(kind: type, *names: str) -> list[sa.Column[object]]:
    return [sa.Column(name, kind, nullable=False) for name in names]
