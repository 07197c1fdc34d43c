"""The desk's recent scans. A scan is stored under an id, so that one sent twice is taken once."""

from __future__ import annotations

from enum import StrEnum

from msgspec import Struct, json
from msgspec.structs import replace
from sqlalchemy import ColumnElement, Connection, delete, insert, select, true, update

from storage import labels
from storage.records import Key
from storage.schema import scans

KEPT_FOR = 7 * 86400
_MOST_OPEN = 200
_S = scans.c


class Outcome(StrEnum):
    """What became of a scan. Only TAKEN can have changed a request."""

    TAKEN = "taken"
    LOOKED_UP = "looked_up"
    UNKNOWN = "unknown"  # no request fits
    SEVERAL = "several"  # more than one does
    DOUBTED = "doubted"  # staff must first confirm the step
    POSTPONED = "postponed"  # the ILS had to be asked, and could not be
    CUT_OFF = "cut_off"  # only the start of a barcode arrived


class Scan(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """It outlives the erasure of a patron, so nothing here may name one."""

    id: str
    by: str
    station: str = ""  # tells apart the desks of people who share a name
    at: float
    barcode: str
    outcome: Outcome
    key: Key | None = None
    action: str | None = None  # the step that it took, or would have taken
    reason: str = ""  # why it was doubted or postponed
    # Where the book was sent. Until that is settled, the request's present state says.
    route: str = ""
    headline: str = ""
    open: bool = False  # staff still have to deal with it


def get(connection: Connection, id: str) -> Scan | None:
    return next(iter(_newest(connection, 1, _S.id == id)), None)


def recent(connection: Connection, by: str, most: int) -> list[Scan]:
    """A person's last scans, and older ones that are still open. Newest first."""
    last = _newest(connection, most, _S.actor == by)
    still_open = _newest(connection, _MOST_OPEN, _S.actor == by, _S.open == true())
    return last + [scan for scan in still_open if scan not in last]


def add(connection: Connection, scan: Scan) -> None:
    """A new scan of a book takes the place of what was open about it."""
    label = labels.plain(scan.barcode)
    connection.execute(delete(scans).where(_S.at < scan.at - KEPT_FOR))
    if scan.outcome != Outcome.LOOKED_UP:
        same_book = (_S.actor == scan.by, _S.open == true(), _S.label == label)
        connection.execute(update(scans).where(*same_book).values(open=False))
    row = {"id": scan.id, "actor": scan.by, "at": scan.at, "label": label, "open": scan.open}
    connection.execute(insert(scans).values(**row, document=_document(scan)))


def settle(connection: Connection, scan: Scan) -> None:
    """Store its instruction. A scan that was closed meanwhile stays closed."""
    connection.execute(update(scans).where(_S.id == scan.id).values(document=_document(scan)))
    if not scan.open:
        close(connection, scan.id)


def close(connection: Connection, id: str) -> None:
    connection.execute(update(scans).where(_S.id == id).values(open=False))


def _document(scan: Scan) -> str:
    return json.encode(scan).decode()


def _newest(connection: Connection, most: int, *where: ColumnElement[bool]) -> list[Scan]:
    query = select(_S.document, _S.open).where(*where).order_by(_S.at.desc()).limit(most)
    return [
        replace(json.decode(document, type=Scan), open=is_open)
        for document, is_open in connection.execute(query)
    ]
