"""What an SCSB caller asks for, under the names of either of SCSB's tiers."""

from __future__ import annotations

import re
from datetime import datetime

import orjson
from attrs import frozen

import sip2
from gateway.circulation.vocabulary import StepKind
from gateway.config.model import IlsSettings
from gateway.direct.request import Request
from gateway_http.plumbing.fields import Form, ListOf, Text
from gateway_http.plumbing.routes import HttpCall, Refusal

MAX_BARCODES = 100
_ID = Text(max_bytes=255, numbers=True)
_INSTITUTIONS = ("itemOwningInstitution", "requestingInstitution")
_IDS = ("patronIdentifier", "patronBarcode", "bibId", "pickupLocation", "deliveryLocation")
_WORDS = ("title", "titleIdentifier", "author", "callNumber")
BODY = Form(
    optional={
        "itemBarcodes": ListOf(_ID, MAX_BARCODES),
        **dict.fromkeys((*_INSTITUTIONS, *_IDS, "expirationDate"), _ID),
        "trackingId": Text(max_bytes=128, numbers=True),
        **dict.fromkeys(_WORDS, Text(numbers=True)),
    }
)
_ROUTING = ("callInstitution", "callInstitition")  # the second is older SCSB's spelling
QUERY = Form(optional=dict.fromkeys(_ROUTING, Text(max_bytes=255)))
REFILE_QUERY = Form(
    optional=dict.fromkeys((*_ROUTING, "itemBarcode", "owningInstitution"), Text(max_bytes=255))
)


class CannotAsk(Exception):
    """The request names no usable ILS, patron or date. SCSB answers that with 200."""


@frozen
class ScsbRequest:
    call: HttpCall

    def get(self, *names: str) -> str:
        """The first of these that is not blank."""
        for name in names:
            if value := (self.call.values.get(name) or self.call.body.get(name) or "").strip():
                return str(value)
        return ""

    def ils(self, *order: str) -> IlsSettings:
        name = self.get(*_ROUTING, *order, "owningInstitution", *_INSTITUTIONS)
        configured = self.call.gateway.config.ils
        if not name:
            raise CannotAsk("itemOwningInstitution is required")
        if name not in configured:
            raise CannotAsk(f"Unknown institution: {name}")
        if name not in self.call.caller:
            raise Refusal(403, f"This api_key may not be used for {name}")
        return configured[name]

    def barcodes(self) -> list[str]:
        given = self.call.body.get("itemBarcodes") or [self.get("itemBarcode")]
        barcodes = [barcode.strip() for barcode in given]
        # "string" is what API explorers fill in.
        return [barcode for barcode in barcodes if barcode not in ("", "string")]

    def patron(self) -> str:
        if patron := self.get("patronIdentifier", "patronBarcode"):
            return patron
        raise CannotAsk("patronIdentifier is required")

    def request(self, kind: StepKind, ils: IlsSettings, barcode: str) -> Request:
        words = {
            "title": self.get("title", "titleIdentifier"),
            "author": self.get("author"),
            "callNumber": self.get("callNumber"),
        }
        if kind == StepKind.CREATE_RECORD and not words["title"]:
            raise CannotAsk("titleIdentifier is required")
        asks = kind in (StepKind.HOLD, StepKind.RECALL)
        http = self.call.request
        return Request(
            source="scsb",
            kind=kind,
            ils=ils.name,
            item=barcode,
            patron="" if kind == StepKind.CHECKIN else self._patron_for(kind, ils),
            pickup=self.get("pickupLocation"),
            expires=self._expiry(ils) if asks else None,
            bib_id=self.get("bibId"),
            tracking_id=self.get("trackingId"),
            description={name: value for name, value in words.items() if value},
            call=f"POST {http.path} {orjson.dumps(self.call.body).decode()}",
        )

    def _patron_for(self, kind: StepKind, ils: IlsSettings) -> str:
        needless = kind == StepKind.CREATE_RECORD and not ils.abilities.records_need_patron
        return self.get("patronIdentifier", "patronBarcode") if needless else self.patron()

    def _expiry(self, ils: IlsSettings) -> float | None:
        """SIP2's date, whose four blanks often arrive collapsed to one."""
        if not (text := self.get("expirationDate")):
            return None
        parts = re.fullmatch(r"([0-9]{8})(?: +([A-Z]?)([0-9]{6}))?", text)
        moment: datetime | None = None
        if parts:
            stamp = f"{parts[1]}{parts[2] or '':>4}{parts[3] or '235959'}"
            moment = sip2.parse_date(stamp, ils.timezone)
        if not moment or not 1971 <= moment.year < 9999:
            raise CannotAsk(
                f'expirationDate must be a date such as "20270205 221545", not "{text}"'
            )
        return moment.timestamp()
