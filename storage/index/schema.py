"""The index's tables. All of them can be worked out from the transactions, except `period_sums`."""

from __future__ import annotations

from sqlalchemy import BigInteger, Column, Connection, Index, Integer, Table, Text, event

from storage.schema import metadata


def _id() -> Column[int]:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    return Column("id", row_id, primary_key=True, autoincrement=False)


# See text.py. These seldom change, which spares the text index.
search_texts = Table(
    "search_texts",
    metadata,
    _id(),
    Column("partner", Text, nullable=False),
    Column("card", Text),
    Column("text", Text, nullable=False),
    Column("pieces", Text, nullable=False),
    Index("search_texts_partner", "partner", "id"),
    Index("search_texts_card", "card"),
)

# The reports that a transaction is in, or will be in once enough time has passed since `at`.
report_rows = Table(
    "report_rows",
    metadata,
    _id(),
    Column("report", Text, primary_key=True),
    Column("at", BigInteger, nullable=False),
    Column("type", Text, nullable=False),
    Column("partner", Text, nullable=False),
    Index("report_rows_order", "report", "at", "id", "type", "partner"),
    sqlite_with_rowid=False,
)

FIGURES = ("requests", "filled", "unfilled", "arrived", "seconds")  # from request to arrival

# What each request has added to `period_sums`, so that it can be taken out again when it changes.
counted = Table(
    "counted",
    metadata,
    _id(),
    *(Column(name, Text, nullable=False) for name in ("day", "kind", "partner")),
    *(Column(name, BigInteger, nullable=False) for name in FIGURES),
)

# Sums for each day (2026-03-14), and again for each month (2026-03). They name no patron or book,
# and outlive the transactions.
period_sums = Table(
    "period_sums",
    metadata,
    *(Column(name, Text, primary_key=True) for name in ("span", "period", "kind", "partner")),
    *(Column(name, BigInteger, nullable=False) for name in FIGURES),
    sqlite_with_rowid=False,
)

# Each database's own text index over `pieces`. Neither needs an extension.
PIECES_AS_VECTOR = "array_to_tsvector(string_to_array(pieces, ' '))"
_ADD = "INSERT INTO search_index (rowid, pieces) VALUES (new.id, new.pieces);"
_REMOVE = (
    "INSERT INTO search_index (search_index, rowid, pieces) VALUES ('delete', old.id, old.pieces);"
)
_TEXT_INDEX = {
    "sqlite": (
        "CREATE VIRTUAL TABLE search_index USING"
        " fts5(pieces, content=search_texts, content_rowid=id, tokenize=ascii, detail=none,"
        " columnsize=0)",
        f"CREATE TRIGGER search_insert AFTER INSERT ON search_texts BEGIN {_ADD} END",
        f"CREATE TRIGGER search_delete AFTER DELETE ON search_texts BEGIN {_REMOVE} END",
    ),
    "postgresql": (
        f"CREATE INDEX search_index ON search_texts USING gin ({PIECES_AS_VECTOR})"
        " WITH (gin_pending_list_limit = 512)",
    ),
}


@event.listens_for(search_texts, "after_create")
def _create_text_index(_table: Table, connection: Connection, **_: object) -> None:
    for statement in _TEXT_INDEX[connection.dialect.name]:
        connection.exec_driver_sql(statement)


@event.listens_for(search_texts, "after_drop")
def _drop_text_index(_table: Table, connection: Connection, **_: object) -> None:
    connection.exec_driver_sql("DROP TABLE IF EXISTS search_index")
