"""Sierra's JSON records, put into the words of the ILS interface. No I/O."""

from datetime import tzinfo
from typing import Any

from gateway.ils.interface import Item, Patron, Refused, Status, now, present
from gateway.ils.web.dates import moment
from gateway.ils.web.messages import Garbled, Json
from storage.labels import plain

_STATUSES = {
    "-": Status.AVAILABLE,
    "t": Status.IN_TRANSIT,
    "!": Status.ON_HOLD_SHELF,
    "m": Status.MISSING,
    "z": Status.CLAIMED_RETURNED,
}


def patron(barcode: str, zone: tzinfo, record: Json) -> tuple[str, Patron] | None:
    """The patron and their id, unless the record is deleted or is for another barcode."""
    patron_id = record_id(record["id"])
    if record.get("deleted") or plain(barcode) not in map(plain, record.get("barcodes", [barcode])):
        return None
    name = _first(record.get("names"))
    expires = moment(record.get("expirationDate"), zone)
    blocks = (record.get(name) or {} for name in ("blockInfo", "autoBlockInfo"))
    blocked = any((block.get("code") or "").strip() not in ("", "-") for block in blocks)
    expired = expires is not None and expires < now(zone)
    return patron_id, Patron(
        message="Patron is blocked." if blocked else "Patron card has expired." if expired else "",
        at=now(zone),
        name=name,
        status=("YYYY" if blocked or expired else "").ljust(14),
        category=str(record.get("patronType", "")),
        expires=expires,
        fields=present(AA=barcode, AE=name, BE=_first(record.get("emails"))),
    )


def item(barcode: str, zone: tzinfo, record: Json) -> Item | None:
    if record.get("deleted"):
        return None
    status, place = record.get("status") or {}, record.get("location") or {}
    bib_ids = tuple(map(str, record.get("bibIds") or ()))
    code = _STATUSES.get(status["code"].strip(), Status.OTHER) if status else None
    # Sierra has no status for "on loan": the item stays "available" and gains a due date.
    lent = code is Status.AVAILABLE and status.get("duedate")
    return Item(
        at=now(zone),
        status=Status.CHARGED if lent else code,
        status_text=str(status.get("display", "")),
        due=moment(status.get("duedate"), zone),
        bib_ids=bib_ids,
        item_type=str(record.get("itemType") or ""),
        created_at=moment(record.get("createdDate"), zone),
        updated_at=moment(record.get("updatedDate"), zone),
        fields=present(
            AB=barcode,
            AP=place.get("name"),
            AQ=place.get("code"),
            CS=record.get("callNumber"),
            MA=_first(bib_ids),
            MJ=record["id"],
        ),
    )


def only_item_id(result: Json) -> str | None:
    """The one item that a barcode query found, if any."""
    if result and result.keys().isdisjoint({"total", "entries"}):
        raise Garbled("the reply is not a list of items")
    entries = result.get("entries") or []
    if len(entries) > 1:
        raise Refused("Several items in Sierra have this barcode")
    return record_id(entries[0]["link"]) if entries else None


def record_id(link: object) -> str:
    """The number that ends a link. Links are never followed: they may name another host."""
    number = str(link).rstrip("/").rpartition("/")[2]
    if not (number.isascii() and number.isdigit() and len(number) < 20):
        raise Garbled("a link in the reply does not end in a record number")
    return number


def is_hold_on(entry: Json, item_id: str) -> bool:
    """Bibs, volumes and items are numbered separately. Without `recordType`, the link tells."""
    link = str(entry["record"])
    of_another_kind = link.rstrip("/").split("/")[-2:-1] in (["bibs"], ["volumes"])
    is_item = entry["recordType"] == "i" if entry.get("recordType") else not of_another_kind
    return is_item and links_to(link, item_id)


def links_to(link: str, number: str) -> bool:
    return link.rstrip("/").rpartition("/")[2] == number


def _first(values: Any) -> str:
    return str(values[0]) if values else ""
