"""Looking up the ids by which brokers name an ILS's items and patrons."""

from __future__ import annotations

import base64
import secrets
from collections.abc import Collection

from sqlalchemy import Connection, bindparam, insert, select

from storage.database import Database
from storage.records import IdRow
from storage.schema import ids, imports

_PUBLISHED = (
    select(ids.c.id, ids.c.barcode, ids.c.bib_id)
    .where(ids.c.ils == bindparam("ils"), ids.c.kind == bindparam("kind"))
    .where(ids.c.batch.not_in(select(imports.c.batch)))
)
_BY_ID = _PUBLISHED.where(ids.c.id.in_(bindparam("ids"))).order_by(ids.c.id, ids.c.batch)
_BY_BARCODE = _PUBLISHED.where(ids.c.barcode == bindparam("barcode")).order_by(ids.c.batch.desc())


def by_ids(
    connection: Connection, ils: str, kind: str, wanted: Collection[str]
) -> dict[str, IdRow]:
    rows = connection.execute(_BY_ID, {"ils": ils, "kind": kind, "ids": list(wanted)})
    return {row.id: IdRow(*row) for row in rows}  # the latest batch comes last, and wins


def by_barcode(connection: Connection, ils: str, kind: str, barcode: str) -> IdRow | None:
    rows = connection.execute(_BY_BARCODE, {"ils": ils, "kind": kind, "barcode": barcode}).all()
    # A later import may have given one of these ids to another barcode.
    current = by_ids(connection, ils, kind, [row.id for row in rows]) if rows else {}
    return next((current[row.id] for row in rows if current[row.id].barcode == barcode), None)


def issue(database: Database, ils: str, barcode: str) -> str:
    """The permanent, opaque id of a patron, made on first use."""
    with database.writing(f"issue {ils} {barcode}") as connection:
        if known := by_barcode(connection, ils, "issued", barcode):
            return known.id
        new = base64.b32encode(secrets.token_bytes(16)).decode().rstrip("=").lower()
        row = {"ils": ils, "kind": "issued", "id": new, "barcode": barcode}
        connection.execute(insert(ids).values(**row, batch=0, bib_id=""))
        return new
