"""The fields of D2IR's calls."""

from __future__ import annotations

from typing import Any

from attrs import frozen

from gateway.circulation.dates import LAST_SECOND
from gateway_http.plumbing.fields import Form, Integer, Kind, Schema, Text
from storage.ids.nameable import NAMEABLE
from storage.text import cut

_PART_BYTES = 512


@frozen
class Pickup:
    """`code:displayName:printName[:deliveryStop]`. Only localhold is strict about the count."""

    strict: bool

    def parse(self, value: Any) -> str:
        if type(value) is not str:
            raise ValueError("must be a string")
        parts = value.split(":")
        if self.strict and len(parts) not in (3, 4):
            raise ValueError("must be code:displayName:printName, with an optional :deliveryStop")
        if any(len(part.encode()) > _PART_BYTES for part in parts):
            raise ValueError(f"must have no part over {_PART_BYTES} bytes of UTF-8")
        return cut(value, 4 * (_PART_BYTES + 1))

    def schema(self) -> Schema:
        pattern = {"pattern": "^[^:]*(:[^:]*){2,3}$"} if self.strict else {}
        return {"type": "string", "examples": ["main:Main Library:MAIN:14"], **pattern}


TRACKING_ID = Text(max_bytes=128, pattern=r"[^\x00-\x1f\x7f]+")
CENTRAL_CODE = Text(pattern="[a-z0-9]{3,5}")
RECORD_ID = Text(pattern=NAMEABLE.pattern)
BARCODE = Text(max_bytes=255)
TIME = Integer(0, LAST_SECOND)
CLAIM_TIME = Integer(-1, LAST_SECOND)
_AGENCY = Text(pattern="[a-z0-9]{5}")
_DESCRIPTION = ("title", "author", "callNumber")
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("transactionTime", "needBefore", "dueDateTime"), TIME),
    **dict.fromkeys(("patronId", "itemId", "newItemId"), RECORD_ID),
    **dict.fromkeys(("patronAgencyCode", "itemAgencyCode"), _AGENCY),
    **dict.fromkeys(("centralItemType", "centralPatronType"), Integer(0, 255)),
    **dict.fromkeys((*_DESCRIPTION, "patronName", "itemLocation", "reason"), Text()),
    **dict.fromkeys(("patronHomeLibrary", "patronPhone"), Text()),
    "claimsReturnedDate": CLAIM_TIME,
    "reasonCode": Integer(7, 7),
    "itemBarcode": BARCODE,
    "pickupLocation": Pickup(strict=False),
}
_EXACT_KINDS = (
    _KINDS | dict.fromkeys(_DESCRIPTION, Text(max_bytes=256)) | {"pickupLocation": Pickup(True)}
)
_WHO = ("patronId", "patronAgencyCode", "itemAgencyCode", "itemId")
_BASE = ("transactionTime", *_WHO)
_REQUEST = ("needBefore", "centralPatronType", "patronName")


def _exact(required: tuple[str, ...], optional: tuple[str, ...]) -> Form:
    """Three calls are specified field by field."""
    needed = {name: _EXACT_KINDS[name] for name in (*_BASE, *required)}
    return Form(needed, {name: _EXACT_KINDS[name] for name in optional})


def _tolerant(required: tuple[str, ...] = (), optional: tuple[str, ...] = ()) -> Form:
    """Centrals omit documented fields, so the other calls require only what we act on."""
    others = {name: _KINDS[name] for name in (*_BASE, *optional) if name not in required}
    return Form({name: _KINDS[name] for name in required}, others)


BODIES = {
    "localhold": _exact(
        ("pickupLocation", "centralItemType"),
        (*_DESCRIPTION, *_REQUEST, "patronHomeLibrary", "patronPhone"),
    ),
    "itemreceived": _exact(
        ("centralItemType", "centralPatronType"), ("itemBarcode", *_DESCRIPTION)
    ),
    "cancelrequest": _exact(("reasonCode",), ("reason",)),
    "patronhold": _tolerant(
        (*_WHO, "pickupLocation"), ("centralItemType", *_DESCRIPTION, *_REQUEST)
    ),
    "itemhold": _tolerant((*_WHO, "pickupLocation"), ("centralItemType", *_DESCRIPTION, *_REQUEST)),
    "itemshipped": _tolerant(
        (),
        (
            *("pickupLocation", "centralItemType", "itemBarcode", "itemLocation", "needBefore"),
            *_DESCRIPTION,
        ),
    ),
    "transferrequest": _tolerant(("itemId", "itemAgencyCode", "newItemId")),
    **dict.fromkeys(("recall", "borrowerrenew", "ownerrenew"), _tolerant(("dueDateTime",))),
    "claimsreturned": _tolerant(("claimsReturnedDate",)),
    "returnuncirculated": _tolerant((), ("title", "author")),
    **dict.fromkeys(
        ("receiveunshipped", "intransit", "cancelitemhold", "finalcheckin"), _tolerant()
    ),
}
VERIFY_PATRON = Form(
    {
        "visiblePatronId": Text(max_characters=32),
        "patronAgencyCode": _AGENCY,
        "patronName": Text(max_characters=128),
    },
    {"passcode": Text(max_bytes=255)},
)
