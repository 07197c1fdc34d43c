"""Sierra's JSON records, put into the words of the ILS interface. No I/O."""

from datetime import datetime, time, tzinfo
from typing import Any

from gateway.ils.interface import Item, Patron, Refused, Status, now, present
from gateway.ils.web.messages import Garbled

Json = dict[str, Any]

_STATUSES = {
    "-": Status.AVAILABLE,
    "t": Status.IN_TRANSIT,
    "!": Status.ON_HOLD_SHELF,
    "m": Status.MISSING,
}


def patron(barcode: str, zone: tzinfo, record: Json) -> tuple[str, Patron] | None:
    """The patron and their id, unless the record is for another barcode."""
    patron_id = record_id(record["id"])
    if _bare(barcode) not in map(_bare, record.get("barcodes", [barcode])):
        return None
    name = _first(record.get("names"))
    expires = moment(record.get("expirationDate"), zone)
    blocked = (record.get("blockInfo") or {}).get("code", "").strip() not in ("", "-")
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


def links_to(link: str, number: str) -> bool:
    return link.rstrip("/").rpartition("/")[2] == number


def moment(text: Any, zone: tzinfo) -> datetime | None:
    """A time on the ILS's clock. A bare day lasts to its end."""
    try:
        read = datetime.fromisoformat(text)
        if len(text) <= len("yyyy-mm-dd"):
            read = datetime.combine(read, time(23, 59, 59))
        return read.astimezone(zone) if read.tzinfo else read.replace(tzinfo=zone)
    except (TypeError, ValueError, OverflowError):
        return None


def _bare(barcode: str) -> str:
    return barcode.replace(" ", "").casefold()


def _first(values: Any) -> str:
    return str(values[0]) if values else ""
