"""The catalogue's tables.

A load writes what is offered, and the sender writes `sent`: a digest of what the central last
accepted, or null if it lacks the record. A bib is on offer for as long as one of its items is.
"""

from __future__ import annotations

from hashlib import sha1

from sqlalchemy import Boolean, Column, Double, Index, Integer, LargeBinary, Table, Text

from storage.schema import metadata, sparse

# Two other values of `sent`.
UNKNOWN = "?"  # a call may have gone out, and its answer is not stored
ELSEWHERE = "elsewhere"  # the central may have this item under another bib


def digest(data: bytes) -> str:
    return sha1(data, usedforsecurity=False).hexdigest()[:20]


def lock(central: str) -> str:
    """Loads and the sender change many rows in different orders, so they take turns."""
    return f"catalogue {central}"


bibs = Table(
    "catalogue_bibs",
    metadata,
    Column("central", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("queued", Double),  # when to compare it and its items with what was sent
    Column("attempts", Integer, nullable=False),  # that met a refusal, in a row
    Column("sent", Text),
    Column("refusal", Text),
    Column("digest", Text, nullable=False),
    Column("marc", LargeBinary, nullable=False),
    sparse("catalogue_bibs_queue", "central", "queued", where="queued"),
    sparse("catalogue_bibs_refused", "central", "id", "refusal", where="refusal"),
)

items = Table(
    "catalogue_items",
    metadata,
    Column("central", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("bib_id", Text, nullable=False),
    Column("barcode", Text, nullable=False),
    Column("info", Text, nullable=False),  # JSON, with the export's status
    Column("bound", Boolean, nullable=False),  # other bibs have it too
    Column("withdrawn", Boolean, nullable=False),  # the row goes once the central has let it go
    Column("sent", Text),
    Column("refusal", Text),
    Index("catalogue_items_bib", "central", "bib_id"),
    sparse(
        "catalogue_items_refused", "central", "id", "bib_id", "barcode", "refusal", where="refusal"
    ),
)

# What we last saw of an item. Circulation writes here only, so it never waits for a load's rows.
sightings = Table(
    "catalogue_sightings",
    metadata,
    Column("central", Text, primary_key=True),
    Column("label", Text, primary_key=True),
    Column("status", Text),  # null: the export's status stands
    Column("due", Double),
    Column("at", Double, nullable=False),
    Column("news", Double),  # when the row changed, until the sender has queued its bib
    Column("resend", Boolean, nullable=False),  # even if nothing differs
    sparse("catalogue_sightings_news", "central", "news", where="news"),
    sqlite_with_rowid=False,
)
