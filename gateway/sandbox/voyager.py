"""A sandbox Voyager's web services (vxws): holds, recalls and patron authentication."""

from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, timedelta
from xml.etree.ElementTree import Element, ParseError, tostring

from aiohttp import web
from aiohttp.typedefs import Handler
from defusedxml.ElementTree import fromstring

from gateway.sandbox.library import Library
from gateway.sandbox.records import Hold, Item, Patron, Reason, Refusal
from gateway.sandbox.web import WebIls

_SERVICE = "http://www.endinfosys.com/Voyager/serviceParameters"
_PATRON = "http://www.endinfosys.com/Voyager/patronAuthentication"
_DB_INFO = "http://www.exlibris.com/Voyager/dbinfo"
_ROOTS = {"hold": "hold-request-parameters", "recall": "recall-parameters"}
_FAILED = "Your request failed."
_NOTES = {
    Reason.NOT_HOLDABLE: "No holdings are available.",
    Reason.NOT_ON_LOAN: "No recall policy is defined for this item.",
    Reason.BAD_PICKUP: _FAILED,
}


class SandboxVoyager(WebIls):
    """vxws over a library. The first of `pickup_locations` is the form's default."""

    base_path = "/vxws"

    def __init__(
        self,
        library: Library,
        *,
        dbkey: str = "1@CULDB",
        pickup_locations: Mapping[str, str] | None = None,
        keep_log: bool = True,
    ) -> None:
        super().__init__(library, keep_log=keep_log)
        self.dbkey = dbkey
        self.pickup_locations = pickup_locations or {"12": "Circulation Desk", "13": "Acquisitions"}

    def _routes(self) -> Iterable[tuple[str, str, Handler]]:
        request = "/record/{bib}/items/{item}/{kind:hold|recall}"
        holds = "/patron/{patron}/circulationActions/requests/holds"
        return [
            ("GET", request, self._form),
            ("PUT", request, self._create),
            ("GET", holds, self._list),
            ("DELETE", holds + "/{key}", self._cancel),
            ("GET", "/dbInfo", self._db_info),
            ("POST", "/AuthenticatePatronService", self._authenticate),
        ]

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except web.HTTPException as error:
            page = f"<html><body><h1>HTTP Status {error.status}</h1><hr></body></html>"
            return web.Response(status=error.status, text=page, content_type="text/html")
        except ParseError:
            return _response(25, "Failed to create request")
        except Refusal as refusal:
            if refusal.reason is Reason.UNKNOWN_ITEM:
                return _response(27, "Item does not exist")
            return _response(2, "Invalid patron ID")

    def _item(self, request: web.Request) -> Item:
        item = self.library.item_by_id(request.match_info["item"])
        if item.bib_id != request.match_info["bib"] and not self.library.invent:
            raise web.HTTPNotFound
        return item

    def _patron(self, request: web.Request) -> Patron:
        patron_id = request.match_info.get("patron") or request.query.get("patron")
        if not patron_id or request.query.get("patron_homedb") != self.dbkey:
            raise Refusal(Reason.UNKNOWN_PATRON)
        return self.library.patron_by_id(patron_id)

    async def _form(self, request: web.Request) -> web.Response:
        kind, item = request.match_info["kind"], self._item(request)
        try:
            patron = self._patron(request)
            self.library.check_hold(patron.barcode, item.barcode, recall=kind == "recall")
        except Refusal as refusal:
            if refusal.reason is Reason.UNKNOWN_PATRON:
                return _response(0, "ok")
            return _response(0, "ok", _tag(kind, _error(refusal), allowed="N"))
        places = [
            _tag("pickup-location", name, code=code, default="N" if position else "Y")
            for position, (code, name) in enumerate(self.pickup_locations.items())
        ]
        last_day = datetime.now(UTC).date() + timedelta(days=90)
        form = _tag(
            kind,
            _tag("pickup-locations", *places, usage="Mandatory"),
            _tag("dbkey", "Sample Library", code=self.dbkey, usage="Mandatory"),
            _tag("instructions", "Please select an item.", usage="read-only"),
            _tag("last-interest-date", last_day.isoformat(), usage="Mandatory"),
            _tag("comment", max_len="100", usage="Optional"),
            allowed="Y",
        )
        return _response(0, "ok", form)

    async def _create(self, request: web.Request) -> web.Response:
        kind, item, patron = request.match_info["kind"], self._item(request), self._patron(request)
        body = fromstring(await request.read())
        pickup, comment = body.findtext("pickup-location", ""), body.findtext("comment", "")
        last_day = _compact_date(body.findtext("last-interest-date", ""))
        note = _tag("note", _FAILED, type="error")
        if (
            body.tag == _ROOTS[kind]
            and body.findtext("dbkey") == self.dbkey
            and pickup in self.pickup_locations
            and last_day
            and len(comment) <= 100
        ):
            try:
                self.library.place_hold(
                    patron.barcode, item.barcode, pickup, last_day, comment, recall=kind == "recall"
                )
            except Refusal as refusal:
                note = _error(refusal)
            else:
                note = _tag("note", "Your request was successful.", type="")
                return _response(0, "ok", _tag(f"create-{kind}", note))
        return _response(25, "Failed to create request", _tag(f"create-{kind}", note))

    async def _list(self, request: web.Request) -> web.Response:
        holds = self.library.holds_of(self._patron(request).barcode)
        if not holds:
            return _response(8, "No requests found")
        entries = [self._entry(hold) for hold in holds]
        return _response(0, "ok", _tag("holds", _tag("institution", *entries, id="LOCAL")))

    def _entry(self, hold: Hold) -> Element:
        item = self.library.items[hold.item]
        values = {
            "itemId": item.id,
            "holdRecallId": hold.id,
            "holdType": "R" if hold.recall else "H",
            "status": "2" if hold.ready else "1",
            "expiredDate": hold.expires.isoformat() if hold.expires else "",
            "itemTitle": item.title,
            "pickupLocation": self.pickup_locations.get(hold.pickup, ""),
            "pickupLocationCode": hold.pickup,
            "dbKey": self._bare_dbkey,
        }
        return _tag("hold", _tag("requestItem", *(_tag(*pair) for pair in values.items())))

    async def _cancel(self, request: web.Request) -> web.Response:
        patron = self._patron(request)
        dbkey, _, hold_id = request.match_info["key"].partition("|")
        hold = self.library.holds.get(hold_id)
        if dbkey != self._bare_dbkey or hold is None or hold.patron != patron.barcode:
            return _response(19, "No such request")
        self.library.cancel_hold_by_id(hold_id)
        return _response(0, "ok")

    async def _authenticate(self, request: web.Request) -> web.Response:
        body = fromstring(await request.read())
        named = body.find(f"{{{_SERVICE}}}patronIdentifier")
        last_name = "" if named is None else named.get("lastName", "")
        try:
            patron = self.library.patron(body.findtext(f".//{{{_SERVICE}}}authFactor", ""))
        except Refusal:
            patron = None
        if patron is None or patron.last_name.casefold() != last_name.casefold():
            message = _tag("ser:message", "Patron not found", type="error", errorCode="notFound")
            content = _tag("ser:messages", message)
        else:
            content = _tag(
                "ser:serviceData",
                _tag("pat:patronIdentifier", patronId=patron.id, patronHomeUbId=self.dbkey),
                _tag("pat:isLocalPatron", "Y"),
                _tag("pat:barcode", patron.barcode),
                _tag("pat:fullName", patron.name),
                _tag("pat:lastName", patron.last_name),
                _tag("pat:patronGroups", _tag("pat:groupIds", _tag("pat:id", "1"))),
            )
        namespaces = {"xmlns:ser": _SERVICE, "xmlns:pat": _PATRON}
        return _xml(_tag("ser:voyagerServiceData", content, **namespaces))

    async def _db_info(self, request: web.Request) -> web.Response:
        return _xml(_tag("dbInfo", _tag("dbKey", self._bare_dbkey), xmlns=_DB_INFO))

    @property
    def _bare_dbkey(self) -> str:
        return self.dbkey.rpartition("@")[2]


def _tag(name: str, /, *content: Element | str, **attributes: str) -> Element:
    element = Element(name, attributes)
    for part in content:
        if isinstance(part, str):
            element.text = part
        else:
            element.append(part)
    return element


def _error(refusal: Refusal) -> Element:
    return _tag("note", _NOTES.get(refusal.reason, str(refusal)), type="error")


def _response(code: int, text: str, *content: Element) -> web.Response:
    return _xml(_tag("response", _tag("reply-text", text), _tag("reply-code", str(code)), *content))


def _xml(root: Element) -> web.Response:
    body = tostring(root, encoding="UTF-8", xml_declaration=True)
    return web.Response(body=body, content_type="text/xml")


def _compact_date(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if text.isdigit() else None
    except ValueError:
        return None
