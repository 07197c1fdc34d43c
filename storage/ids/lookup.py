"""Looking up the ids by which brokers name an ILS's items and patrons."""

from __future__ import annotations

import base64
import secrets
from collections.abc import Collection

from sqlalchemy import Connection, bindparam, insert, select

from storage.database import Database
from storage.records import IdRow
from storage.schema import ids, imports
from storage.statements import Query, among

_BY_ID = Query(
    select(ids.c.id, ids.c.barcode, ids.c.bib_id)
    .where(ids.c.ils == bindparam("ils"), ids.c.kind == bindparam("kind"))
    .where(ids.c.batch.not_in(select(imports.c.batch)), among(ids.c.id, "ids"))
    .order_by(ids.c.id, ids.c.batch)
)
# Only columns that the index has, or SQLite prefers to read all of the ILS's rows by their key.
_EVER_OF_BARCODE = (
    select(ids.c.id)
    .where(*(ids.c[name] == bindparam(name) for name in ("ils", "kind", "barcode")))
    .order_by(ids.c.batch.desc())
)


def by_ids(
    connection: Connection, ils: str, kind: str, wanted: Collection[str]
) -> dict[str, IdRow]:
    rows = _BY_ID.rows(connection, {"ils": ils, "kind": kind, "ids": list(wanted)})
    return {row[0]: IdRow(*row) for row in rows}  # the latest batch comes last, and wins


def by_barcode(connection: Connection, ils: str, kind: str, barcode: str) -> IdRow | None:
    given = {"ils": ils, "kind": kind, "barcode": barcode}
    ever = connection.scalars(_EVER_OF_BARCODE, given).all()
    # An import may be unfinished, or a later one may have given the id to another barcode.
    now = by_ids(connection, ils, kind, ever) if ever else {}
    return next((now[id] for id in ever if id in now and now[id].barcode == barcode), None)


def issue(database: Database, ils: str, barcode: str) -> str:
    """The permanent, opaque id of a patron, made on first use."""
    with database.writing(f"issue {ils} {barcode}") as connection:
        if known := by_barcode(connection, ils, "issued", barcode):
            return known.id
        new = base64.b32encode(secrets.token_bytes(16)).decode().rstrip("=").lower()
        row = {"ils": ils, "kind": "issued", "id": new, "barcode": barcode}
        connection.execute(insert(ids).values(**row, batch=0, bib_id=""))
        return new
