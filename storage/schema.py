"""Today's tables. `migrations/` builds them, and a test holds the two together."""

from __future__ import annotations

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData()


def sparse(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    """An index of only the rows where one column is set, so finished work costs nothing."""
    clause = text(f"{where} IS NOT NULL")
    return Index(name, *columns, unique=unique, sqlite_where=clause, postgresql_where=clause)


# `document` is the record. The other columns repeat parts of it, to find it by (see rows.py).
transactions = Table(
    "transactions",
    metadata,
    Column(
        "id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False
    ),
    Column("source", Text, nullable=False),
    Column("tracking_id", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("ils", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("live", Boolean, nullable=False),
    Column("barcode", Text),  # this and the next in their plain form (see labels.py)
    Column("placeholder", Text),
    Column("unindexed", BigInteger),  # differs with each change, until `index/` has caught up
    Column("cause", Text),
    Column("lane", Text),
    Column("due_at", Double),
    Column("lease", Text),
    Column("watch_at", Double),
    Column("closed_at", Double),
    Column("document", Text, nullable=False),
    Column("call_due_at", Double),  # `lane` and `due_at` are for the ILS; this is for the central
    Column("watch_rank", Integer),
    Index("transactions_key", "tracking_id", "source", unique=True),
    Index("transactions_barcode", "barcode", "live"),
    Index("transactions_state", "state", "id"),
    sparse("transactions_placeholder", "placeholder", "ils", where="placeholder", unique=True),
    sparse("transactions_attention", "id", "cause", where="cause"),
    sparse("transactions_jobs", "lane", "due_at", where="lane"),
    sparse("transactions_calls", "source", "call_due_at", where="call_due_at"),
    sparse("transactions_watch", "ils", "watch_rank", "watch_at", where="watch_at"),
    sparse("transactions_closed", "closed_at", where="closed_at"),
    sparse("transactions_unindexed", "id", where="unindexed"),
)

history = Table(
    "history",
    metadata,
    Column("transaction_id", BigInteger, primary_key=True, autoincrement=False),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("at", Double, nullable=False),
    Column("event", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("trace", Boolean, nullable=False),
    Column("detail", Text),  # JSON [note, exchanges]; null once the patron is erased
    sqlite_with_rowid=False,
)

# For each id, the row of the highest batch that is not listed in `imports` counts.
ids = Table(
    "ids",
    metadata,
    Column("ils", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("batch", BigInteger, primary_key=True, autoincrement=False),
    Column("barcode", Text, nullable=False),
    Column("bib_id", Text, nullable=False),
    Column("more_barcodes", Text, nullable=False, server_default=""),
    Column("more_bib_ids", Text, nullable=False, server_default=""),
    sqlite_with_rowid=False,
)

# Every label that an id has had, in its plain form, with the batch that brought it.
labels = Table(
    "labels",
    metadata,
    Column("ils", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("label", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("batch", BigInteger, primary_key=True, autoincrement=False),
    sqlite_with_rowid=False,
)

# Imports that have not finished. Deleting the row publishes the whole batch at once.
imports = Table(
    "imports",
    metadata,
    Column("batch", BigInteger, primary_key=True, autoincrement=False),
    Column("ils", Text, nullable=False),
    Column("kind", Text, nullable=False),
)

# `document` is the scan (see desk/scans.py), and `label` its barcode in the form that is compared.
scans = Table(
    "scans",
    metadata,
    Column("id", Text, primary_key=True),
    Column("actor", Text, nullable=False),
    Column("at", Double, nullable=False),
    Column("label", Text, nullable=False),
    Column("open", Boolean, nullable=False),
    Column("document", Text, nullable=False),
    Index("scans_actor", "actor", "at"),
    Index("scans_at", "at"),
)

ended_sessions = Table(
    "ended_sessions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("until", Double, nullable=False),
)

# See ids/unknown.py.
unknown_ids = Table(
    "unknown_ids",
    metadata,
    *(Column(name, Text, primary_key=True) for name in ("source", "tracking_id", "kind", "id")),
    Column("ils", Text, nullable=False),
    Column("at", Double, nullable=False),
    Column("reason", Text, nullable=False),
)

settings = Table(
    "settings",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)
