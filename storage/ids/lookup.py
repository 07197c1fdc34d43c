"""Looking up items and patrons, by the ids that brokers use or by their labels."""

from __future__ import annotations

import base64
import secrets
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, insert, select

from storage.database import Database
from storage.ids.sierra import record_id
from storage.labels import plain
from storage.records import IdRow
from storage.schema import ids, imports, labels, settings
from storage.statements import Query, among

ISSUED = "issued"  # the kind of the patron ids that we made up
LABELS_CHANGED_AT = "labels_changed_at"
AND = "\n"  # between the values of one column; no id or label can hold it

_UNFINISHED = select(imports.c.batch)
_BY_ID = Query(
    select(ids.c.id, ids.c.barcode, ids.c.bib_id, ids.c.more_barcodes, ids.c.more_bib_ids)
    .where(ids.c.ils == bindparam("ils"), ids.c.kind == bindparam("kind"))
    .where(ids.c.batch.not_in(_UNFINISHED), among(ids.c.id, "ids"))
    .order_by(ids.c.id, ids.c.batch)
)
_BY_LABEL = Query(
    select(labels.c.label, labels.c.id)
    .where(labels.c.ils == bindparam("ils"), labels.c.kind == bindparam("kind"))
    .where(labels.c.batch.not_in(_UNFINISHED), among(labels.c.label, "labels"))
    .order_by(labels.c.label, labels.c.batch.desc(), labels.c.id)
)


class IdRecord(NamedTuple):
    """All that is stored about an id today. `barcode` is the one that we send to the ILS."""

    id: str
    barcode: str
    bib_id: str = ""
    more_barcodes: str = ""
    more_bib_ids: str = ""  # of an item in which several works are bound together

    @property
    def row(self) -> IdRow:
        return IdRow(*self[:3])

    @property
    def labels(self) -> list[str]:
        return [plain(each) for each in (self.barcode, *self.more_barcodes.split(AND)) if each]

    def is_on(self, bib_id: str) -> bool:
        """An item that was loaded without a bib id may be on any bib."""
        bibs = (self.bib_id, *self.more_bib_ids.split(AND))
        return not self.bib_id or record_id(bib_id) in map(record_id, bibs)


def records(
    connection: Connection, ils: str, kind: str, wanted: Collection[str]
) -> dict[str, IdRecord]:
    rows = _BY_ID.rows(connection, {"ils": ils, "kind": kind, "ids": list(wanted)})
    return {row[0]: IdRecord(*row) for row in rows}  # the latest batch comes last, and wins


def by_ids(
    connection: Connection, ils: str, kind: str, wanted: Collection[str]
) -> dict[str, IdRow]:
    return {id: record.row for id, record in records(connection, ils, kind, wanted).items()}


def ever_labelled(
    connection: Connection, ils: str, kind: str, wanted: Collection[str]
) -> dict[str, list[IdRecord]]:
    """For each plain label, the records that have it or had it. The last to get it is first."""
    rows = _BY_LABEL.rows(connection, {"ils": ils, "kind": kind, "labels": list(wanted)})
    today = records(connection, ils, kind, {id for _, id in rows}) if rows else {}
    found = defaultdict(list)
    for label, id in rows:
        found[label].append(today[id])
    return found


def by_barcode(connection: Connection, ils: str, kind: str, barcode: str) -> IdRow | None:
    """The record that has this barcode today, with its barcode as it was imported."""
    record = _best(connection, ils, kind, barcode)
    return record.row if record and plain(barcode) in record.labels else None


def present_label(connection: Connection, ils: str, kind: str, barcode: str) -> str:
    """Today's barcode of the item or patron that has this one, or else last had it.

    A barcode that no import has named stays as it is.
    """
    record = _best(connection, ils, kind, barcode)
    return record.barcode if record else barcode


def sample(connection: Connection, ils: str, kind: str, most: int) -> list[IdRow]:
    """A few records, spread evenly over all the ids."""
    these = (ids.c.ils == ils, ids.c.kind == kind, ids.c.batch.not_in(_UNFINISHED))
    count = connection.scalar(select(func.count()).where(*these)) or 0
    one = select(ids.c.id).where(*these).order_by(ids.c.id).limit(1)
    places = {count * n // most for n in range(most)}
    found = [id for place in places for id in connection.scalars(one.offset(place))]
    return list(by_ids(connection, ils, kind, found).values())


def labels_changed_at(connection: Connection) -> float:
    """When an import last changed the barcode of a known id, or 0 if none has."""
    query = select(settings.c.value).where(settings.c.name == LABELS_CHANGED_AT)
    return float(connection.scalar(query) or 0)


def issue(database: Database, ils: str, barcode: str) -> str:
    """The permanent, opaque id of a patron, made on first use."""
    with database.writing(f"issue {ils} {plain(barcode)}") as connection:
        if known := by_barcode(connection, ils, ISSUED, barcode):
            return known.id
        new = base64.b32encode(secrets.token_bytes(16)).decode().rstrip("=").lower()
        row = {"ils": ils, "kind": ISSUED, "id": new, "batch": 0}
        connection.execute(insert(ids).values(**row, barcode=barcode, bib_id=""))
        connection.execute(insert(labels).values(**row, label=plain(barcode)))
        return new


def _best(connection: Connection, ils: str, kind: str, barcode: str) -> IdRecord | None:
    label = plain(barcode)
    return max(
        ever_labelled(connection, ils, kind, [label]).get(label, []),
        key=lambda record: (record.barcode == barcode, label in record.labels),
        default=None,
    )
