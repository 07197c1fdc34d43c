"""SCSB's response bodies: each key, in its published order, with its type and its source."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from attrs import frozen

from gateway.direct.request import Result
from gateway.ils.interface import Answer, Item, Patron
from gateway.ils.sip2.replies import LISTS, number
from gateway_http.plumbing.fields import (
    BOOLEAN,
    INTEGER,
    MAYBE_STRING,
    STRING,
    Schema,
    array,
    record,
)

# Not strftime's %b, which follows the locale.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# fmt: off
# The misspellings are SCSB's own, and its callers depend on them.
_STATUSES = (
    "ITEM_BARCODE_NOT_FOUND", "OTHER", "ON_ORDER", "AVAILABLE", "CHARGED",
    "CHARGED_NOT_TO_BE_RECALLED_UNTIL_EARLIEST_RECALL_DATE", "IN_PROCESS", "RECALLED",
    "WAITING_ON_HOLD_SHELF", "WAITING_TO_BE_RESHELVED", "IN_TRANSIT", "CLAIMED_RETURNED", "LOST",
    "MISSING",
)
_MARKERS = ("OTHER", "NONE", "TATTLE_TAPE_SECURITY_STRIP_3M", "WHISPER_TAPE_3M")
_FEES = (
    "EMPTY", "OTHER_UNKNONW", "ADMINISTRATIVE", "DAMAGE", "OVERDUE", "PROCESSING", "RENTAL",
    "REPLACEMENT", "COMPUTER_ACCESS_CHARGE", "HOLD_FEE",
)
_MEDIA = (
    "OTHER", "BOOK", "MAGAZINE", "BOUND_JOURNAL", "AUDIO_TAPE", "VIDEO_TAPE", "CD_CDROM",
    "DISKETTE", "BOOK_WITH_DISKETTE", "BOOK_WITH_CD", "BOOK_WITH_AUDIO_TAPE",
)
_ALERTS = (
    "UNKNONW", "HOLD_FOR_THIS_LIBRARY", "HOLD_FOR_OTHER_BRANCH", "HOLD_FOR_ILL",
    "SENT_TO_OTHER_BRANCH",
)
# fmt: on
NOT_FOUND = _STATUSES[0]


@frozen
class Key:
    default: Any = None  # until a reply has been read
    read: Callable[[Any], Any] | None = None
    schema: Schema = MAYBE_STRING


@frozen
class Body:
    keys: Mapping[str, Key]
    raw_lines: bool = True  # esipDataIn and esipDataOut

    def fill(self, result: Result, barcode: str | None) -> dict[str, Any]:
        answer = result.answer
        body: dict[str, Any] = {
            "itemBarcode": (answer and answer.fields.get("AB")) or barcode,
            "itemOwningInstitution": "",
            "screenMessage": result.message,
            "success": result.success,
        }
        if self.raw_lines:
            writes = [pair for pair in result.exchanges if not pair[0].startswith(("17", "63"))]
            sent, received = (writes or result.exchanges or [("", "")])[-1]
            frame = sent[:2].isdigit()  # other back ends' calls are not SIP2
            body["esipDataIn"] = sent + "\r" if frame else None
            body["esipDataOut"] = received if frame and received else None
        for name, key in self.keys.items():
            body[name] = key.read(answer) if answer and key.read else key.default
        return body

    def schema(self) -> Schema:
        lines = dict.fromkeys(("esipDataIn", "esipDataOut") * self.raw_lines, MAYBE_STRING)
        keys = HEAD | lines | {name: key.schema for name, key in self.keys.items()}
        schema = record(**keys)
        schema["properties"]["results"] = array(record(**keys))
        return schema


def _field(code: str, absent: str | None = None, default: str | None = None) -> Key:
    """`absent` stands for a field that the reply lacks, and `default` for having no reply."""
    return Key(default, lambda answer: answer.fields.get(code) or absent)


def _flag(name: str) -> Key:
    return Key(False, lambda answer: answer.flags.get(name, False), BOOLEAN)


def _date(attribute: str) -> Key:
    def read(answer: Answer) -> str:
        at: datetime | None = getattr(answer, attribute)
        if not at:
            return ""
        day = f"{at.day:02}-{_MONTHS[at.month - 1]}-{at.year:04}"
        return f"{day} {at.hour:02}:{at.minute:02}:{at.second:02}"

    return Key(None, read)


def _named(names: tuple[str, ...], code: int | None, other: str) -> str:
    return names[code] if code is not None and code < len(names) else other


def _coded(code: str, names: tuple[str, ...]) -> Key:
    def read(answer: Answer) -> str:
        text = answer.fields.get(code)
        return _named(names, number(text), "OTHER") if text else ""

    return Key(None, read)


def _count(name: str) -> Key:
    return Key(0, lambda patron: patron.counts.get(name, 0), INTEGER)


def _limit(code: str) -> Key:
    def read(patron: Patron) -> int:
        limit = number(patron.fields.get(code))
        return -1 if limit is None else limit

    return Key(0, read, INTEGER)


def _first_list(patron: Patron) -> str:
    return next((name for name in LISTS if patron.lists.get(name)), "")


def _status(item: Item) -> str:
    return _named(_STATUSES, item.status, "OTHER")


def _nulls(*names: str) -> dict[str, Key]:
    return dict.fromkeys(names, Key())


HEAD = {
    "itemBarcode": MAYBE_STRING,
    "itemOwningInstitution": STRING,
    "screenMessage": STRING,
    "success": BOOLEAN,
}
_STRINGS: Schema = {"type": ["array", "null"], "items": STRING}
_BLANK = Key(None, lambda _: "")
_FALSE = Key(False, None, BOOLEAN)
_WHO = {"transactionDate": _date("at"), "institutionID": _field("AO", "")}
_QUEUED = {
    "available": _flag("available"),
    **_WHO,
    "patronIdentifier": _field("AA", ""),
    "titleIdentifier": _field("AJ"),
    "expirationDate": _date("expires"),
}
_FEE = _nulls("feeType", "securityInhibit", "currencyType", "feeAmount")
_OWNER = {"itemOwningInstitution": _field("AO", "", "")}

HOLD = Body(
    {
        **_QUEUED,
        **_nulls("pickupLocation"),
        "queuePosition": _field("BR"),
        "bibId": _field("MA"),
        **_nulls("trackingId", "updatedDate", "createdDate"),
        "isbn": _field("MB"),
        "lccn": _field("MC"),
    },
    raw_lines=False,
)
RECALL = Body(
    {
        **_QUEUED,
        "pickupLocation": _field("BS"),
        **_nulls("queuePosition", "bibId", "isbn", "lccn", "jobId"),
    }
)
CHECKOUT = Body(
    {
        **_OWNER,
        **_nulls("esipDataOut"),
        "magneticMedia": _flag("magnetic_media"),
        **_WHO,
        "patronIdentifier": _field("AA", ""),
        "titleIdentifier": _field("AJ", ""),
        "dueDate": _date("due"),
        **_FEE,
        "mediaType": _coded("CK", _MEDIA),
        **_nulls("bibId", "jobId"),
        "processed": _FALSE,
        **_nulls("updatedDate", "createdDate", "isbn", "lccn"),
        "renewal": _flag("renewal"),
        "desensitize": _flag("desensitize"),
    }
)
CHECKIN = Body(
    {
        **_OWNER,
        "alert": _flag("alert"),
        "magneticMedia": _flag("magnetic_media"),
        "resensitize": _flag("resensitize"),
        **_WHO,
        "patronIdentifier": _field("AA"),
        "titleIdentifier": _field("AJ", ""),
        "dueDate": _BLANK,
        **_FEE,
        "mediaType": _coded("CK", _MEDIA),
        **_nulls("bibId"),
        "permanentLocation": _field("AQ", ""),
        "sortBin": _field("CL"),
        "collectionCode": _field("CR"),
        "callNumber": _field("CS"),
        "destinationLocation": _field("CT"),
        "alertType": _coded("CV", _ALERTS),
        "holdPatronId": _field("CY"),
        "holdPatronName": _field("DA"),
        **_nulls("isbn", "lccn", "jobId"),
        "processed": _FALSE,
        **_nulls("updatedDate", "createdDate"),
    }
)
CREATE_BIB = Body({"bibId": _field("MA"), "itemId": _BLANK})
ITEM = Body(
    {
        "expirationDate": _BLANK,
        "titleIdentifier": _field("AJ", ""),
        "dueDate": _date("due"),
        "circulationStatus": Key(None, _status),
        "securityMarker": Key(None, lambda item: _named(_MARKERS, item.security_marker, "OTHER")),
        "feeType": Key(None, lambda item: _named(_FEES, item.fee_type, "EMPTY")),
        "transactionDate": _date("at"),
        "holdQueueLength": _field("CF", default="0"),
        "holdPickupDate": _date("pickup_by"),
        "recallDate": _date("recalled_at"),
        **_nulls("mediaType"),
        "permanentLocation": _field("AQ"),
        "currentLocation": _field("AP"),
        "bibID": _field("MA"),
        "currencyType": _field("BH", ""),
        **_nulls("callNumber", "itemType"),
        "bibIds": Key(schema=_STRINGS),
        **_nulls("source", "createdDate", "updatedDate", "deletedDate"),
        "owner": _field("BG"),
        **_nulls("isbn", "lccn"),
        "deleted": _FALSE,
    }
)
DETAILED_ITEM = Body(
    {
        **ITEM.keys,
        "circulationStatus": Key(None, lambda item: item.status_text or _status(item)),
        **_nulls("securityMarker", "feeType"),
        "callNumber": _field("CS"),
        "itemType": Key(None, lambda item: item.item_type or None),
        "bibIds": Key(None, lambda item: item.bib_ids, _STRINGS),
        "createdDate": _date("created_at"),
        "updatedDate": _date("updated_at"),
    }
)
PATRON = Body(
    {
        "patronIdentifier": _field("AA", default=""),
        "patronName": _field("AE", default=""),
        **_nulls("dueDate"),
        "feeType": _BLANK,
        "feeAmount": _field("BV"),
        **_nulls("expirationDate", "pickupLocation"),
        "itemType": Key(None, lambda patron: _first_list(patron).upper()),
        **_nulls("permanentLocation"),
        "birthDate": _field("PB"),
        "phone": _field("BF"),
        "chargedItemsCount": _count("charged"),
        "chargedItemsLimit": _limit("CB"),
        "feeLimit": _field("CC"),
        "holdItemsCount": _count("hold"),
        "holdItemsLimit": _limit("BZ"),
        "unavailableHoldsCount": _count("unavailable_hold"),
        "fineItemsCount": _count("fine"),
        "homeAddress": _field("BD"),
        "items": Key(None, lambda patron: patron.lists.get(_first_list(patron)), _STRINGS),
        "overdueItemsCount": _count("overdue"),
        "overdueItemsLimit": _limit("CA"),
        "pacAccessType": _field("PA"),
        "patronGroup": _field("PT"),
        "patronType": _field("ZY"),
        "status": Key(None, lambda patron: patron.status),
        "email": _field("BE", default=""),
    }
)
REFILE = Body({})
